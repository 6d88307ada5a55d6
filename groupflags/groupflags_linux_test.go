package groupflags_test

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/groupflags"
	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
)

func parse(t *testing.T, line string) *groupflags.Flags {
	t.Helper()
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags := groupflags.Add(set, "")
	if err := set.Parse(strings.Fields(line)); err != nil {
		t.Fatal(err)
	}
	return flags
}

func start(t *testing.T, flags *groupflags.Flags) *groupflags.Node {
	t.Helper()
	node, err := flags.Start(slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	return node
}

func TestOwnRoutesStandBesideTheNodesAlsoAfterASecondStart(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		flags := parse(t, "--id 1 --http 127.0.0.1:8101")
		flags.Routes.HandleFunc("GET /{key}", func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, "mine: "+r.PathValue("key")) })
		client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
		for range 2 {
			node := start(t, flags)
			for path, want := range map[string]string{"/colour": "mine: colour", "/status": `"id":1`, "/metrics": "ftmp_log_lines_dropped_total 0"} {
				response, err := client.Get("http://127.0.0.1:8101" + path)
				if err != nil {
					t.Fatal(err)
				}
				if body, err := io.ReadAll(response.Body); errors.Join(err, response.Body.Close()) != nil || !strings.Contains(string(body), want) {
					t.Errorf("%s gives %v and %.80s", path, err, body)
				}
			}
			if err := errors.Join(node.Close(), node.Close()); err != nil {
				t.Error(err)
			}
		}
	})
}

func TestStartMayComeBeforeGroup(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		if err := exec.Command("sh", "-ec", "ip link add v0 type veth peer name v1; ip addr add fd77::1/64 dev v0 nodad; ip link set v0 up; ip link set v1 up").Run(); err != nil {
			t.Fatal(err)
		}
		flags := parse(t, "--id 1 --members 1 --addr [ff15::7084]:7084 --iface v0 --insecure")
		node := start(t, flags)
		cfg, err := flags.Group()
		if err == nil {
			_, err = node.StartJoin(cfg)
		}
		if err := errors.Join(err, node.Close()); err != nil {
			t.Error(err)
		}
	})
}

func TestAMistakeMatchesErrConfigAndNamesItsFlag(t *testing.T) {
	for line, flag := range map[string]string{"": "--id", "--id 1 --order x": "--order", "--id 1 --peers a:1": "--peers", "--id 1 --members x": "--members"} {
		if _, err := parse(t, line).Group(); !errors.Is(err, ftmp.ErrConfig) || !strings.Contains(err.Error(), flag) {
			t.Errorf("%q gives %v", line, err)
		}
	}
}
