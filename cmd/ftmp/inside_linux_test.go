package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
)

func TestStatusNamesTheMemberThatHoldsTheGroupBack(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		nodes := startGroup(t, hosts, "--insecure --timeout 10s --http 127.0.0.1:9084")
		awaitStatus := func(says string) {
			t.Helper()
			var got string
			for deadline := time.Now().Add(15 * time.Second); !strings.Contains(got, says) && time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
				got = start(t, hosts[0], "status 127.0.0.1:9084").finish("", 0)
			}
			wantSaid(t, got, says, "ROUND TRIP", "voter, this one")
		}
		awaitStatus("no member holds the group back")
		must(t, nodes[2].Process.Signal(syscall.SIGSTOP))
		nodes[0].say("wait\n")
		awaitStatus("member 3 holds the group back: it has been silent")
		must(t, nodes[2].Process.Kill())
		nodes[0].await(&nodes[0].stdout, `"failed":[3]`, 1)
		nodes[0].await(&nodes[0].stderr, "3 is no longer running", 1)
		wantSaid(t, start(t, hosts[0], "status --json --http 127.0.0.1:9084").finish("", 0), `"id":1`)
		wantSaid(t, start(t, hosts[0], "status 127.0.0.1:9085").finish("", 1), "does a member run with --http")
		wantSaid(t, start(t, hosts[0], "node --id 4 --http 127.0.0.1:9084").finish("", 1), "address already in use")
	})
}

func TestTheDoctorFindsEachFault(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		examine := func(status int, says ...string) {
			t.Helper()
			var doctors []*process
			for _, h := range hosts[:2] {
				doctors = append(doctors, start(t, h, "doctor --iface eth0 --duration 3s"))
			}
			for i, p := range doctors {
				wantSaid(t, p.finish("", status), says[i], "socket buffer", "offload")
			}
		}
		examine(0, "passes both ways with 10.77.0.2, at a path MTU of 1500", "passes both ways with 10.77.0.1")
		must(t, hosts[0].Drop("ip length > 1400"))
		examine(1, "remedy: pass --mtu 1400", "remedy: pass --mtu 1400")
		must(t, hosts[0].BlockMulticast())
		examine(1, "from 10.77.0.2 does not arrive here", "from here does not arrive at 10.77.0.1")
		must(t, hosts[1].BlockMulticast())
		examine(1, "no other doctor is heard", "--transport unicast")
	})
}

// render returns a page's document once its script, and then ours, have run.
func render(t *testing.T, page, script string) string {
	t.Helper()
	html, err := os.ReadFile(page)
	must(t, err)
	must(t, os.WriteFile(page, fmt.Appendf(html, "<script>%s</script>", script), 0o600))
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	// The test is root, in a namespace with no network, and Chromium's sandbox refuses root.
	dom, err := exec.CommandContext(ctx, "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking",
		"--user-data-dir="+filepath.Join("/run", "chromium"), "--window-size=1000,700", "--dump-dom", "file://"+page).Output()
	must(t, err)
	visible, _, _ := strings.Cut(string(dom), "<script>")
	return visible
}

func TestTheDiagramWorksInABrowser(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		page, trace := filepath.Join(t.TempDir(), "page.html"), writeFile(t, "")
		scenario := writeFile(t, "members 3\nat 1s loss 20% for 3s\nat 1s send 1,2,3 count 1000 every 2ms\nat 5s kill 3\nat 5s wait 3s")
		wantRun(t, 0, "ok: ", "sim "+scenario+" --html "+page+" --trace "+trace)
		dom := render(t, page, `document.querySelectorAll("label.losses input, label.repairs input").forEach(box => box.click()); next(e => e.k === "repair"); document.title = events.length > 10000 ? "long" : "short"`)
		wantSaid(t, dom, "<title>long</title>", `<g class="messages">`, `<g class="losses">`, `<g class="repairs">`)
		if drawn := strings.Count(dom, "<g "); drawn > 300 {
			t.Errorf("%d events are drawn at once", drawn)
		}

		const hostile = `</script><img src=x onerror=alert(1)><!--`
		view := `{"event":"view","identity":"9f3c51e07ab2d846","view":1,"members":[1,2],"joined":[1,2],"left":[],"failed":[]}` + "\n"
		message := func(from int) string {
			return fmt.Sprintf(`{"event":"message","view":1,"from":%d,"data":%q}`+"\n", from, hostile)
		}
		wantRun(t, 1, "property", "check --html "+page+" "+writeFile(t, view+message(1)+message(2))+" "+writeFile(t, view+message(2)+message(1)))
		dom = render(t, page, "")
		if wantSaid(t, dom, `class="violation"`, "&lt;/script&gt;&lt;img src=x"); strings.Contains(dom, "<img") {
			t.Error("a payload has become markup")
		}
	}, "chromium")
}
