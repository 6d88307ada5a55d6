// Package netnstest puts a test in a network namespace of its own.
package netnstest

import (
	"bytes"
	"os"
	"os/exec"
	"regexp"
	"testing"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

// Missing skips a test for want of something, or fails it under CI=true.
func Missing(t *testing.T, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("this test needs %s", what)
	}
	t.Skipf("this test needs %s", what)
}

// Need checks that programs are installed.
func Need(t *testing.T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			Missing(t, "the program "+program)
		}
	}
}

// Run runs the body of a top-level test in a copy of the test binary that is
// confined to new namespaces, so that its multicast cannot reach a real network.
func Run(t *testing.T, body func(*testing.T), programs ...string) {
	t.Helper()
	if netns.Confined() {
		body(t)
		return
	}
	Need(t, append(programs, "unshare", "ip")...)
	if netns.Confine(t.Context(), "true").Run() != nil {
		Missing(t, "root on Linux, to make network namespaces")
	}
	t.Parallel()
	name := "-test.run=^" + regexp.QuoteMeta(t.Name()) + "$"
	output, err := netns.Confine(t.Context(), os.Args[0], name, "-test.v", "-test.timeout=3m").CombinedOutput()
	if err != nil || !bytes.Contains(output, []byte("--- PASS: "+t.Name()+" ")) {
		t.Fatalf("in its namespace: %v\n%s", err, output)
	}
}
