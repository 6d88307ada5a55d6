package layout

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// prelude has what a snippet may take for granted.
const prelude = `package snippet
import ("context"; "fmt"; "io"; "log"; "log/slog"; "net/netip"; "testing"; %s)
type store interface { replica.StateMachine; Get(string) string }
var (
	ctx context.Context; node *ftmp.Node; groupConfig ftmp.GroupConfig; keyFile io.Reader; addr netip.AddrPort
	r *replica.Replica; state store; command, request []byte; key, value string; index uint64
	host *connection.Host; server *connection.Server; tellers connection.Name
	work func(context.Context, uint64); openMyTransport func(ftmp.ProcessorID) (transport.Transport, error)
)
`

var (
	goBlock = regexp.MustCompile("(?s)```go\n(.*?)```")
	link    = regexp.MustCompile(`\]\(([^):#]*)(#[^)]*)?\)`)
	heading = regexp.MustCompile(`(?m)^#+ (.*)$`)
	// A fragment need not use what it declares.
	harmless = regexp.MustCompile(`^#|^$|and not used`)
)

func pages(t *testing.T) map[string]string {
	t.Helper()
	paths, err := filepath.Glob(root + "/docs/*.md")
	if err != nil || len(paths) == 0 {
		t.Fatal("there are no pages: ", err)
	}
	all := map[string]string{}
	for _, path := range append(paths, root+"/README.md", root+"/CONTRIBUTING.md") {
		text, err := os.ReadFile(path)
		if all[filepath.Clean(path)] = string(text); err != nil {
			t.Fatal(err)
		}
	}
	return all
}

// fragment makes a file of a snippet that is none.
func fragment(page, code string) string {
	imports := ""
	for _, name := range []string{"ftmp", "replica", "connection", "transport", "ftmptest"} {
		imports += fmt.Sprintf("%q; ", module+"/"+name)
	}
	more := ""
	if strings.Contains(code, "raftfsm.") {
		imports, more = imports+fmt.Sprintf(`%q; "github.com/hashicorp/raft"`, module+"/raftfsm"), "var fsm raft.FSM\n"
	}
	if !strings.HasPrefix(code, "func ") {
		code = "func _() error {\n" + code + "return nil\n}\n"
	}
	return fmt.Sprintf(prelude, imports) + more + "//line " + filepath.Base(page) + ":1\n" + code
}

func TestTheGoFragmentsInTheDocsCompile(t *testing.T) {
	scratch, count := t.TempDir(), 0
	here, err := filepath.Abs(root)
	if err != nil {
		t.Fatal(err)
	}
	// The snippets are laid over the modules, and nothing is written there.
	overlay, packages := map[string]string{}, map[string][]string{}
	for page, text := range pages(t) {
		for _, block := range goBlock.FindAllStringSubmatch(text, -1) {
			if strings.HasPrefix(block[1], "package ") {
				continue
			}
			count++
			name, dir := fmt.Sprint("snippet", count), here
			if strings.Contains(block[1], "raftfsm.") {
				dir += "/raftfsm"
			}
			overlay[filepath.Join(dir, name, "snippet.go")], packages[dir] = filepath.Join(scratch, name), append(packages[dir], "./"+name)
			if err := os.WriteFile(filepath.Join(scratch, name), []byte(fragment(page, block[1])), 0o600); err != nil {
				t.Fatal(err)
			}
		}
	}
	list, err := json.Marshal(map[string]map[string]string{"Replace": overlay})
	if err != nil || count < 10 || os.WriteFile(scratch+"/overlay", list, 0o600) != nil {
		t.Fatalf("there are %d snippets: %v", count, err)
	}
	for dir, names := range packages {
		output, _ := exec.CommandContext(t.Context(), "go", append([]string{"build", "-C", dir, "-overlay", scratch + "/overlay", "-gcflags=-e"}, names...)...).CombinedOutput()
		for line := range strings.Lines(string(output)) {
			if line = strings.TrimSpace(line); !harmless.MatchString(line) && !strings.HasPrefix(line, "go: downloading") {
				t.Error(line)
			}
		}
	}
}

func TestTheRecipeForAServiceBuildsAndPassesItsTest(t *testing.T) {
	dir, run := otherModule(t)
	files := regexp.MustCompile("(?s)Put this in `(\\S+)`.*?```go\n(.*?)```").FindAllStringSubmatch(pages(t)[filepath.Clean(root+"/docs/service.md")], -1)
	for _, file := range files {
		if err := os.WriteFile(filepath.Join(dir, file[1]), []byte(file[2]), 0o600); err != nil || len(files) != 3 {
			t.Fatalf("the recipe has %d files: %v", len(files), err)
		}
	}
	run("test", ".")
}

func TestTheLinksInTheDocsLeadSomewhere(t *testing.T) {
	all, punctuation := pages(t), regexp.MustCompile(`[^a-z0-9 -]`)
	for page, text := range all {
		for _, parts := range link.FindAllStringSubmatch(goBlock.ReplaceAllString(text, ""), -1) {
			target := page
			if parts[1] != "" {
				target = filepath.Join(filepath.Dir(page), parts[1])
			}
			found := parts[2] == ""
			for _, h := range heading.FindAllStringSubmatch(all[target], -1) {
				found = found || "#"+strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-") == parts[2]
			}
			if _, err := os.Stat(target); err != nil || !found {
				t.Errorf("%s has a link to %s%s", filepath.Base(page), parts[1], parts[2])
			}
		}
	}
}
