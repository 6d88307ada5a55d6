package ftmp

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/transport"
)

const module = "github.com/goftmp/go-ftmp"

// sources yields the parsed files of a package, less its tests.
func sources(t *testing.T, dir string) map[string]*ast.File {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "*.go"))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no sources in %s: %v", dir, err)
	}
	files := map[string]*ast.File{}
	for _, path := range paths {
		if strings.HasSuffix(path, "_test.go") {
			continue
		}
		if files[path], err = parser.ParseFile(token.NewFileSet(), path, nil, 0); err != nil {
			t.Fatal(err)
		}
	}
	return files
}

func imports(file *ast.File) (paths []string) {
	for _, spec := range file.Imports {
		path, _ := strconv.Unquote(spec.Path.Value)
		paths = append(paths, path)
	}
	return paths
}

func TestPackagesImportOnlyWhatLiesBelowThem(t *testing.T) {
	layer := []string{"/wire", "/lamport", "/internal/phase", "/internal/ring"}
	for dir, allowed := range map[string][]string{
		"lamport":       nil,
		"wire":          {"/lamport"},
		"rmp":           layer,
		"romp":          layer,
		"pgmp":          layer,
		"transport":     {"/wire", "/internal/textfile"},
		"replica":       {"", "/connection"},
		"connection":    {"", "/wire", "/internal/bell", "/internal/pack", "/internal/phase", "/internal/ring"},
		"directory":     {"", "/replica", "/wire", "/internal/pack", "/internal/ring"},
		"corba/miop":    {"/corba/giop", "/corba/internal/cdr", "/rmp", "/wire", "/transport", "/internal/ring"},
		"monitor":       {"", "/pgmp"},
		"corba/giop":    {"/corba/internal/cdr"},
		"corba/gateway": {"", "/connection", "/corba/giop", "/corba/internal/cdr", "/internal/pack"},
		"conformance":   {"/internal/textfile"},
		".":             {"/rmp", "/romp", "/pgmp", "/transport", "/wire", "/lamport", "/internal/ring", "/internal/bell", "/internal/tree"},
	} {
		for path, file := range sources(t, dir) {
			for _, imported := range imports(file) {
				if ours, ok := strings.CutPrefix(imported, module); ok && !slices.Contains(allowed, ours) || strings.Contains(imported, "spf13") || strings.Contains(imported, "prometheus") && dir != "monitor" {
					t.Errorf("%s imports %s", path, imported)
				}
			}
		}
	}
}

// impurities lists what a file does that a pure state machine may not.
func impurities(file *ast.File) (found []string) {
	for _, path := range imports(file) {
		if slices.Contains([]string{"os", "sync", "sync/atomic", "crypto/rand", "math/rand", "syscall", "runtime"}, path) {
			found = append(found, "imports "+path)
		}
	}
	allowed := map[string][]string{
		"time": {"Duration", "Nanosecond", "Microsecond", "Millisecond", "Second", "Minute", "Hour"},
		"rand": {"Rand"},
		"net":  {"ErrClosed"},
	}
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.GoStmt, *ast.ChanType:
			found = append(found, "uses goroutines")
		case *ast.MapType:
			found = append(found, "has a map, whose order could reach an output")
		case *ast.SelectorExpr:
			if pkg, ok := node.X.(*ast.Ident); ok && allowed[pkg.Name] != nil && !slices.Contains(allowed[pkg.Name], node.Sel.Name) {
				found = append(found, "uses "+pkg.Name+"."+node.Sel.Name)
			}
		}
		return true
	})
	return found
}

func TestTheCoreIsPure(t *testing.T) {
	for _, dir := range []string{"lamport", "wire", "rmp", "romp", "pgmp", "connection", "directory", "internal/pack", "internal/phase", "internal/ring", "internal/tree", "."} {
		for path, file := range sources(t, dir) {
			shell := strings.HasPrefix(path, "node") || strings.HasPrefix(filepath.Base(path), "host")
			if found := impurities(file); len(found) > 0 && !shell {
				t.Errorf("%s: %q", path, found)
			}
		}
	}
	if len(impurities(sources(t, ".")["node.go"])) == 0 {
		t.Error("the check finds even node.go pure")
	}
}

// Stepping the wall clock would disturb the whole machine. So this shows that
// it could not matter: the core reads no clock, and the shell only the time since
// an instant that has a monotonic reading.
func TestFieldClockJump(t *testing.T) {
	node, err := Start(Config{ID: 1, Transport: new(transport.Memory).Attach()})
	if err != nil {
		t.Fatal(err)
	}
	if err := node.Close(); err != nil || node.epoch == node.epoch.Round(0) || node.now() > time.Minute { //nolint:staticcheck // == sees the monotonic reading
		t.Errorf("the epoch %v has no monotonic reading (or Close failed: %v)", node.epoch, err)
	}
	var reads []string
	for _, file := range sources(t, ".") {
		reads = append(reads, slices.DeleteFunc(impurities(file), func(use string) bool {
			return !slices.Contains([]string{"uses time.Now", "uses time.Since", "uses time.Until"}, use)
		})...)
	}
	if slices.Sort(reads); !slices.Equal(reads, []string{"uses time.Now", "uses time.Since"}) {
		t.Errorf("the clock is read by %q, and not only for the epoch and the time since", reads)
	}
}
