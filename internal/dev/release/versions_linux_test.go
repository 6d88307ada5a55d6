//go:build long

package release

import (
	"os"
	"os/exec"
	"path"
	"testing"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
)

// version is one build of the programs ftmp and kv.
type version string

const (
	old     version = "release"
	current version = "today"
	// planted is the release with plantedBreaks.
	planted version = "planted"
)

func (v version) ftmp() string { return scratch(string(v), "ftmp") }
func (v version) kv() string   { return scratch(string(v), "kv") }

// plantedBreaks takes away or changes something of each kind that the commands promise.
var plantedBreaks = []edit{
	{"cmd/ftmp/main.go", " iorCommand(),", ""},
	{"cmd/ftmp/node.go", `"allow-forced-view"`, `"allow-force"`},
	{"cmd/ftmp/bench.go", `"size", 100,`, `"size", 64,`},
	{"cmd/ftmp/bench.go", `Uint32("first-sender"`, `Uint64("first-sender"`},
	{"cmd/ftmp/events.go", `"in_doubt,omitzero"`, `"doubt,omitzero"`},
	{"internal/workload/workload.go", `"allocs_per_msg"`, `"allocs_per_msg,string"`},
	{"monitor/monitor.go", `"views_total"`, `"installed_total"`},
	{"monitor/monitor.go", `s.with("cause", cause)`, `s.with("reason", cause)`},
	{"examples/kv/server.go", `"POST /kv/{key}/incr"`, `"POST /kv/{key}/increment"`},
}

// build makes the binaries that an earlier test has not made.
func build(t *testing.T, versions ...version) {
	t.Helper()
	released, today := trees(t)
	shared.Lock()
	defer shared.Unlock()
	for _, v := range versions {
		// Linking takes half the time without debugging data.
		tree, flags := released, []string{"-ldflags=-w"}
		switch v {
		case old:
		case current:
			tree = today
		case planted:
			flags = append(flags, overlay(t, released, plantedBreaks...))
		}
		for _, program := range []string{"./cmd/ftmp", "./examples/kv"} {
			binary := scratch(string(v), path.Base(program))
			if _, err := os.Stat(binary); err != nil {
				must(t, tree.Build(t.Context(), program, binary, flags...))
			}
		}
	}
}

// onHosts builds the versions, and runs a test with hosts that it reaches over
// their bridge. The building comes first, since it may need to fetch modules.
func onHosts(t *testing.T, n int, versions []version, test func(*testing.T, []netns.Host)) {
	t.Helper()
	if !netns.Confined() {
		build(t, versions...)
	}
	netnstest.Run(t, func(t *testing.T) {
		hosts, err := netns.Hosts(n)
		must(t, err)
		_, err = output(exec.CommandContext(t.Context(), "ip", "addr", "add", netns.Host(254).IP()+"/24", "dev", "br0"))
		must(t, err)
		test(t, hosts)
	}, "nft")
}
