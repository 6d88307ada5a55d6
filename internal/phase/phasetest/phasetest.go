// Package phasetest keeps the diagrams in the docs equal to the phase tables.
package phasetest

import (
	"flag"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the diagrams in docs/architecture.md")

// Documented checks a layer's diagrams, or with -update rewrites them. layer is
// the directory of the package under test, from the repository's root.
func Documented(t *testing.T, layer string, diagrams ...string) {
	t.Helper()
	diagram := "```mermaid\n" + strings.Join(diagrams, "```\n\n```mermaid\n") + "```\n"
	const end = "<!-- end -->"
	path := strings.Repeat("../", 1+strings.Count(layer, "/")) + "docs/architecture.md"
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	start := "<!-- generated from " + layer + "/states.go -->\n"
	before, rest, found := strings.Cut(strings.ReplaceAll(string(page), "\r\n", "\n"), start)
	drawn, after, _ := strings.Cut(rest, end)
	switch {
	case !found:
		t.Fatalf("%s has no diagram that starts with %q", path, start)
	case drawn == diagram:
	case !*update:
		t.Errorf("the diagram in %s is out of date; run: go test ./%s -run Diagram -update", path, layer)
	default:
		if err := os.WriteFile(path, []byte(before+start+diagram+end+after), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}
