package main

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

// With this variable set, the test binary is the command itself.
const beCommand = "FTMP_TEST_BE_COMMAND"

func TestMain(m *testing.M) {
	if os.Getenv(beCommand) != "" {
		main()
	}
	os.Exit(m.Run())
}

// wantRun runs the command in this process, and checks its status and all that it prints.
func wantRun(t *testing.T, status int, says, line string) string {
	t.Helper()
	var stdout, stderr bytes.Buffer
	got := run(t.Context(), strings.Fields(line), strings.NewReader(""), &stdout, &stderr)
	if got != status || !strings.Contains(stdout.String()+stderr.String(), says) {
		t.Errorf("ftmp %s: status %d, want %d and %q in\n%s%s", line, got, status, says, &stdout, &stderr)
	}
	return stdout.String()
}

func writeFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestWrongUsageExitsWithTwoAndNamesTheMistake(t *testing.T) {
	for line, says := range map[string]string{
		"dance":                                    `unknown command "dance"`,
		"demo now":                                 `"now"`,
		"node":                                     "--id is required",
		"node --id x":                              `invalid argument "x"`,
		"node --id 1 --members 1;2":                `"1;2" is not one`,
		"node --id 1 --addr 127.0.0.1:9":           "not a multicast address",
		"node --id 1 --delivery fast":              "safe or agreed",
		"node --id 1 --transport pigeon":           "multicast, unicast or tree",
		"node --id 1 --key-file k --insecure":      "contradict",
		"bench --id 1":                             "--members must list",
		"bench --id 1 --members 1 --size -1":       "--size",
		"bench --id 1 --members 1 --duration 0":    "--duration",
		"bench --id 1 --members 1 --senders 2":     "--senders",
		"sim --runs 0":                             "--runs",
		"sim --seed 18446744073709551615 --runs 2": "--runs",
		"check": "at least 1 arg",
	} {
		wantRun(t, 2, says, line)
	}
}

func TestKeygenPrintsAKeyFile(t *testing.T) {
	first, second := wantRun(t, 0, "", "keygen"), wantRun(t, 0, "", "keygen")
	if keys, err := transport.ReadKeys("keys", strings.NewReader(first+second)); err != nil || len(keys) != 2 || keys[0] == keys[1] {
		t.Errorf("two runs give %d keys (%v)", len(keys), err)
	}
	wantRun(t, 1, "file:1: a key starts with", "node --id 1 --key-file "+writeFile(t, "hunter2"))
}

func TestSimWritesATraceThatCheckJudges(t *testing.T) {
	trace, again := writeFile(t, ""), writeFile(t, "")
	wantRun(t, 0, "ok: 5 of 5 seeds from 3 pass", "sim --seed 3 --runs 5 --trace "+trace)
	wantRun(t, 0, "ok: no violation", "check "+trace)
	wantRun(t, 0, "ok: 1 of 1", "sim --trace "+again+" "+writeFile(t, wantRun(t, 0, "seed 7", "sim --seed 7 --print")))
	first, _ := os.ReadFile(trace)
	if second, _ := os.ReadFile(again); !bytes.Equal(first, second) {
		t.Error("seed 7 and its printed scenario give different traces")
	}
	wantRun(t, 1, "property 1", "check "+writeFile(t, strings.ReplaceAll(string(first), `"event":"send"`, `"event":"note"`)))
	wantRun(t, 1, "nothing to judge", "check "+writeFile(t, ""))
	wantRun(t, 2, "named twice", "check "+trace+" "+trace)
}

func TestSimExplainsAFailure(t *testing.T) {
	scenario := writeFile(t, "seed 4\nat 1s send 1 count 5\nat 1s partition 1,2 for 9s\nat 1s steady 500ms")
	output := wantRun(t, 1, "property 9 (liveness)", "sim "+scenario)
	_, smaller, _ := strings.Cut(output, "\n#")
	if !strings.Contains(output, "replay: ftmp sim "+scenario+" --seed 4") || strings.Contains(smaller, "send") {
		t.Errorf("no way to replay it, or no smaller scenario, in\n%s", output)
	}
	wantRun(t, 1, "property 9", "sim --no-shrink "+writeFile(t, "#"+smaller))
	wantRun(t, 1, "file:2: ", "sim "+writeFile(t, "members 3\nat noon crash 1"))
}

func TestEventsArePrintedAsTheContractSays(t *testing.T) {
	none := []ftmp.ProcessorID{}
	view := &ftmp.View{Identity: 0x9f3c51e07ab2d846, Number: 3, Members: []ftmp.ProcessorID{1, 2}, Joined: none, Left: none, Failed: []ftmp.ProcessorID{3}}
	message := func(data string) ftmp.Event {
		return ftmp.Event{Kind: ftmp.EventMessage, View: view, From: 2, Data: []byte(data)}
	}
	for _, c := range []struct {
		event        ftmp.Event
		json, people string
	}{
		{
			ftmp.Event{Kind: ftmp.EventView, View: view},
			`{"event":"view","identity":"9f3c51e07ab2d846","view":3,"members":[1,2],"joined":[],"left":[],"failed":[3]}`,
			"-- view 3: members [1 2], failed [3]",
		},
		{message("the <line>"), `{"event":"message","view":3,"from":2,"data":"the <line>"}`, "2: the <line>"},
		{message(""), `{"event":"message","view":3,"from":2,"data":""}`, "2: "},
		{message("\x1b[2J\n"), `{"event":"message","view":3,"from":2,"data":"\u001b[2J\n"}`, `2: "\x1b[2J\n"`},
		{message("\xff"), `{"event":"message","view":3,"from":2,"data_base64":"/w=="}`, `2: "\xff"`},
		{ftmp.Event{Kind: ftmp.EventNoQuorum}, `{"event":"no-quorum"}`, "-- no quorum: waiting for more voters"},
		{ftmp.Event{Kind: ftmp.EventExcluded}, `{"event":"excluded","in_doubt":0}`, "-- excluded: the last 0 lines sent are in doubt"},
	} {
		for asJSON, want := range map[bool]string{true: c.json, false: c.people} {
			var out bytes.Buffer
			p := newEventPrinter(&out, asJSON)
			if p.print(&c.event, false) != nil || p.out.Flush() != nil || out.String() != want+"\n" {
				t.Errorf("got %s want %s", &out, want)
			}
		}
	}
}

func TestLinesAreTheSameHoweverInputIsCut(t *testing.T) {
	const input = "one\r\n\nfive5\r\nsix666\n" + "far too long a line\nlast"
	rapid.Check(t, func(t *rapid.T) {
		var got []string
		s := lineSplitter{limit: 5, tooLong: func(number int) { got = append(got, "!"+string(rune('0'+number))) }}
		for rest, last := input, false; !last; {
			n := rapid.IntRange(1, max(len(rest), 1)).Draw(t, "n")
			n, last = min(n, len(rest)), rest == ""
			for _, line := range s.split([]byte(rest[:n]), last) {
				got = append(got, string(line))
			}
			rest = rest[n:]
		}
		if slices.Sort(got); strings.Join(got, "|") != "|!4|!5|five5|last|one" {
			t.Fatalf("got %q", got)
		}
	})
}

func TestEveryCommandsHelpHasAnExample(t *testing.T) {
	for _, parent := range commands() {
		for _, cmd := range append(parent.Commands(), parent) {
			wantRun(t, 0, "Examples:", cmd.CommandPath()+" --help")
			if !strings.Contains(cmd.Example, "ftmp "+cmd.CommandPath()) {
				t.Errorf("the example of %s does not show it", cmd.CommandPath())
			}
		}
	}
	wantRun(t, 0, "ftmp ", "version")
}

func TestAVariableStandsForAFlagThatIsNotGiven(t *testing.T) {
	t.Setenv("FTMP_SEED", "12")
	wantRun(t, 0, "seed 12\n", "sim --print")
	wantRun(t, 0, "seed 7\n", "sim --print --seed 7")
	t.Setenv("FTMP_NO_SHRINK", "perhaps")
	wantRun(t, 2, "FTMP_NO_SHRINK", "sim")
}

func TestCheckReadsOutputAsPeopleSaveIt(t *testing.T) {
	const view = `{"event":"view","identity":"a","view":1,"members":[1,2],"joined":[1,2]}` + "\n"
	const message, left = `{"event":"message","view":1,"from":1,"data":"{["}` + "\n", `{"event":"left"}` + "\n"
	plain := " " + writeFile(t, view+message+left)
	var pretty bytes.Buffer
	for _, line := range []string{view, message, left} {
		if err := json.Indent(&pretty, []byte(line), "", "  "); err != nil {
			t.Fatal(err)
		}
	}
	for _, c := range []struct {
		text   string
		status int
		want   string
	}{
		{`time=2026-01-01T00:00:00Z level=INFO msg="view 1"` + "\n" + view + message + left + "ftmp: stopped\n", 0, "2 deliveries"},
		{pretty.String(), 0, "2 deliveries"},
		{pretty.String()[:pretty.Len()-8], 0, "2 deliveries"},
		{view + message + left + view + message + left, 0, "3 deliveries and 3 view events of 3 processes"},
		{view + message + view + message, 1, "put each run in a file of its own"},
		{"", 1, "has no events"},
		{view + "time=1 level=INFO msg=cut" + message, 1, "has run into a line of the log"},
		{"[\n" + view + "]\n", 1, "is a JSON array"},
		{"-- view 1: members [1 2]\n", 1, "must run with --json"},
	} {
		wantRun(t, c.status, c.want, "check "+writeFile(t, c.text)+plain)
	}
}

func TestAScenarioThatWouldNotFitInMemoryIsRefused(t *testing.T) {
	wantRun(t, 1, "at most 4194304 deliveries", "sim "+writeFile(t, "members 64\nat 1s send 1-64 count 10000"))
	wantRun(t, 1, "at most 2 GiB", "sim "+writeFile(t, "members 64\nat 1s send 1-64 size 16000000"))
}
