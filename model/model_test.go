//go:build long

package model

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
)

// verify has spin search the whole state space, and returns its report.
func verify(t *testing.T, macro string) string {
	t.Helper()
	netnstest.Need(t, "spin", "gcc")
	dir := t.TempDir()
	model, err := os.ReadFile("closing.pml")
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, "closing.pml"), model, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	cmd := exec.CommandContext(t.Context(), "sh", "-ec", "spin -D"+macro+" -a closing.pml; gcc -O1 -w -DSAFETY -o pan pan.c; ./pan -w22")
	cmd.Dir = dir
	report, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, report)
	}
	return string(report)
}

func TestClosingAViewIsSafeInEveryState(t *testing.T) {
	report := verify(t, "NO_BUG")
	if !strings.Contains(report, "errors: 0") || strings.Contains(report, "not completed") || strings.Contains(report, "too small") {
		t.Error("the search failed or was not exhaustive")
	}
	t.Log(report)
}

func TestSpinRejectsEachBrokenRule(t *testing.T) {
	for macro, assertion := range map[string]string{
		"BUG_IGNORE_ACCEPTED":         "decided==",
		"BUG_ACKNOWLEDGE_WHEN_FROZEN": "delivered",
		"BUG_ACCEPT_WITHOUT_CUT":      "holders",
	} {
		report := verify(t, macro)
		if first, _, _ := strings.Cut(report, "\n"); !strings.Contains(first, "assertion violated") || !strings.Contains(first, assertion) {
			t.Errorf("%s: want the assertion on %q to fail, got\n%s", macro, assertion, report)
		}
	}
}
