package layout

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// trespasses lists where the Node shell reaches into the pure core: by a field
// that is not exported, or by such a method from outside driver.go.
func trespasses(files map[string]*ast.File) (found []string, allowed int) {
	// Only the package's own types matter here, so imports are left unresolved.
	info := &types.Info{Selections: map[*ast.SelectorExpr]*types.Selection{}}
	_, _ = (&types.Config{Error: func(error) {}}).Check("ftmp", positions, slices.Collect(maps.Values(files)), info)
	fileOf := func(at token.Pos) string { return "ftmp/" + filepath.Base(positions.Position(at).Filename) }
	for use, selection := range info.Selections {
		switch used := selection.Obj(); {
		case !isShell(fileOf(use.Pos())) || used.Exported() || isShell(fileOf(used.Pos())):
		case selection.Kind() != types.FieldVal && fileOf(used.Pos()) == "ftmp/driver.go":
			allowed++
		default:
			found = append(found, fmt.Sprintf("%v uses %s", positions.Position(use.Pos()), used.Name()))
		}
	}
	return found, allowed
}

func TestTheShellUsesOnlyNamedMethodsOfTheCore(t *testing.T) {
	files := sources(t, "ftmp")
	found, allowed := trespasses(files)
	if len(found) > 0 || allowed < 20 {
		t.Errorf("%d calls go through driver.go, and these do not:\n%s", allowed, strings.Join(found, "\n"))
	}
	const intruder = "package ftmp; func (g *Group) intrude() { g.participant.drain(); _ = g.participant.epoch }"
	var err error
	if files["ftmp/node_intruder.go"], err = parser.ParseFile(positions, "node_intruder.go", intruder, 0); err != nil {
		t.Fatal(err)
	}
	if more, _ := trespasses(files); len(more) != len(found)+2 {
		t.Errorf("of a method and a field that the shell may not use, the check finds %q", more)
	}
}
