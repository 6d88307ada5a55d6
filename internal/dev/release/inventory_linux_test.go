//go:build long

package release

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

// inventory is the set of facts observed of one version's programs. Each fact
// is a line of text whose first word is its kind, as in "flag kv --ttl: int, default 1".
type inventory map[string]bool

func (inv inventory) add(format string, args ...any) { inv[fmt.Sprintf(format, args...)] = true }

func (inv inventory) count(prefix string) (n int) {
	for fact := range inv {
		if strings.HasPrefix(fact, prefix) {
			n++
		}
	}
	return n
}

// wantAtLeast keeps an observation that has gone blind from passing.
func (inv inventory) wantAtLeast(t *testing.T, least map[string]int) {
	t.Helper()
	for _, prefix := range slices.Sorted(maps.Keys(least)) {
		n := inv.count(prefix)
		if t.Logf("%d facts begin with %q", n, prefix); n < least[prefix] {
			t.Errorf("want at least %d facts that begin with %q", least[prefix], prefix)
		}
	}
}

// wantLost checks that a later inventory lacks exactly the facts given. What it adds is not judged.
func (inv inventory) wantLost(t *testing.T, later inventory, want ...string) {
	t.Helper()
	for _, fact := range slices.Sorted(maps.Keys(inv)) {
		if !later[fact] && !slices.Contains(want, fact) {
			t.Errorf("the release has this, which is now gone or changed: %s", fact)
		}
	}
	for _, fact := range want {
		if !inv[fact] || later[fact] {
			t.Errorf("the guard misses the loss of this: %s", fact)
		}
	}
}
