package layout

import (
	"errors"
	"fmt"
	"go/parser"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// bothPaths passes values between the released import path and the present one.
const bothPaths = `package main

import (
	"errors"

	old "` + module + `"
	"` + module + `/ftmp"
	"` + module + `/transport"
)

func main() {
	var node *ftmp.Node
	node, err := old.Start(ftmp.Config{ID: 1, Transport: new(transport.Memory).Attach()})
	if err != nil {
		panic(err)
	}
	defer node.Close()
	if _, err := node.StartJoin(old.LAN("")); !errors.Is(err, old.ErrConfig) {
		panic(err)
	}
}
`

// releasedPath is a program as it was written against the release.
const releasedPath = `package main

import ftmp "` + module + `"

func main() {
	node, err := ftmp.Start(ftmp.Config{ID: 1})
	if err != nil {
		panic(err)
	}
	defer node.Close()
	cfg := ftmp.LAN("hello")
	cfg.Delivery = ftmp.Agreed
	if _, err := node.StartJoin(cfg); err != nil {
		panic(err)
	}
}
`

// otherModule makes a module that depends on this one, as a user's does, and returns a way to run the go command in it.
func otherModule(t *testing.T) (dir string, run func(args ...string)) {
	t.Helper()
	dir = t.TempDir()
	here, err := filepath.Abs(root)
	requirements, modErr := os.ReadFile(root + "/go.mod")
	sums, sumErr := os.ReadFile(root + "/go.sum")
	mod := strings.Replace(string(requirements), module, "user.example/program", 1) + fmt.Sprintf("require %s v0.0.0\nreplace %[1]s => %q\n", module, here)
	if err := errors.Join(err, modErr, sumErr, os.WriteFile(dir+"/go.mod", []byte(mod), 0o600), os.WriteFile(dir+"/go.sum", sums, 0o600)); err != nil {
		t.Fatal(err)
	}
	return dir, func(args ...string) {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off")
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%v: %v\n%s", cmd, err, output)
		}
	}
}

func TestACopyOfEachExampleBuildsInAnotherModule(t *testing.T) {
	dir, run := otherModule(t)
	if err := os.CopyFS(dir, os.DirFS(root+"/examples")); err != nil {
		t.Fatal(err)
	}
	if programs, _ := filepath.Glob(dir + "/*/main.go"); len(programs) < 3 {
		t.Fatalf("only %q were copied", programs)
	}
	run("build", "./...")
}

func TestTheReleasedImportPathMixesWithThePresentOne(t *testing.T) {
	dir, run := otherModule(t)
	if err := os.WriteFile(dir+"/main.go", []byte(bothPaths), 0o600); err != nil {
		t.Fatal(err)
	}
	run("run", ".")
}

// Fixes that conflict make "go fix" fail, and drop all its other fixes to the package too.
func TestGoFixSucceedsOnAProgramThatUsesTheReleasedImportPath(t *testing.T) {
	dir, run := otherModule(t)
	if err := os.WriteFile(dir+"/main.go", []byte(releasedPath), 0o600); err != nil {
		t.Fatal(err)
	}
	run("fix", ".")
	run("vet", ".")
}

func TestOurOwnCodeUsesThePresentImportPath(t *testing.T) {
	checked := 0
	err := filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || filepath.Ext(path) != ".go" {
			return err
		}
		file, err := parser.ParseFile(positions, path, nil, parser.ImportsOnly)
		if checked++; err == nil && slices.Contains(imports(file), module) {
			t.Errorf("%s imports the forwarding package", path)
		}
		return err
	})
	if err != nil || checked < 100 {
		t.Errorf("%d files were checked: %v", checked, err)
	}
}
