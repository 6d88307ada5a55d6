package layout

import (
	"go/ast"
	"go/parser"
	"go/types"
	"slices"
	"testing"
)

// releasedNames is how many exported names the release had at the module's root.
const releasedNames = 59

// forwards returns the names that a file declares, and those of them that do not
// stand for the same name in package ftmp.
func forwards(file *ast.File) (names, astray []string) {
	note := func(name *ast.Ident, target ast.Expr) {
		names = append(names, name.Name)
		if target == nil || types.ExprString(target) != "ftmp."+name.Name {
			astray = append(astray, name.Name)
		}
	}
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.TypeSpec:
			note(node.Name, node.Type)
		case *ast.ValueSpec:
			for i, name := range node.Names {
				if len(node.Values) == len(node.Names) {
					note(name, node.Values[i])
				} else {
					note(name, nil)
				}
			}
		case *ast.FuncDecl:
			note(node.Name, callee(node.Body))
		}
		return true
	})
	return names, astray
}

// callee returns the function whose results a body returns at once, or nil.
func callee(body *ast.BlockStmt) ast.Expr {
	if len(body.List) == 1 {
		if ret, ok := body.List[0].(*ast.ReturnStmt); ok && len(ret.Results) == 1 {
			if call, ok := ret.Results[0].(*ast.CallExpr); ok {
				return call.Fun
			}
		}
	}
	return nil
}

// The guard on the release compares types, so it cannot tell one error from another, or LAN from WAN.
func TestTheRootForwardsEachReleasedNameToItself(t *testing.T) {
	files := sources(t, ".")
	if len(files) != 1 {
		t.Fatalf("the root has %d files of code, want only forward.go", len(files))
	}
	if names, astray := forwards(files["./forward.go"]); len(names) != releasedNames || len(astray) > 0 {
		t.Errorf("forward.go declares %d names, want %d; these stand for something else: %q", len(names), releasedNames, astray)
	}
	const crossed = "package ftmp; var ErrFull = ftmp.ErrGroupFull; func WAN(name string) ftmp.GroupConfig { return ftmp.LAN(name) }"
	file, err := parser.ParseFile(positions, "crossed.go", crossed, 0)
	if err != nil {
		t.Fatal(err)
	}
	if _, astray := forwards(file); !slices.Equal(astray, []string{"ErrFull", "WAN"}) {
		t.Errorf("of a crossed error and a crossed function, the check finds %q", astray)
	}
}
