package sim

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/conformance"
)

// outcome is a run that passed, to ask further questions of.
type outcome struct {
	*Result
	t *testing.T
}

func mustParse(t *testing.T, text string) *Scenario {
	t.Helper()
	s, err := Parse(t.Name(), strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// play runs a scenario that must keep all properties, and its quorum too.
func play(t *testing.T, format string, args ...any) outcome {
	t.Helper()
	o := playLosing(t, format, args...)
	if o.QuorumLost {
		t.Fatalf("the quorum was lost for good in\n"+format, args...)
	}
	return o
}

func playLosing(t *testing.T, format string, args ...any) outcome {
	t.Helper()
	s := mustParse(t, fmt.Sprintf(format, args...))
	r := Run(s, Options{})
	if r.Err != nil {
		t.Fatalf("%v\nin\n%v", r.Err, s)
	}
	return outcome{r, t}
}

// events returns one process's events of a kind, or everyone's.
func (o outcome) events(process string, kind conformance.Kind) []conformance.Event {
	var events []conformance.Event
	for _, e := range o.Trace {
		if e.Kind == kind && (process == "" || e.Process == process) {
			events = append(events, e)
		}
	}
	return events
}

func (o outcome) between(process string, kind conformance.Kind, from, to time.Duration) []conformance.Event {
	return slices.DeleteFunc(o.events(process, kind), func(e conformance.Event) bool { return e.Time < from || e.Time >= to })
}

// wantViews checks the members of each view that a process installed.
func (o outcome) wantViews(process, want string) {
	o.t.Helper()
	var views []string
	for _, e := range o.events(process, conformance.View) {
		views = append(views, fmt.Sprint(e.Members))
	}
	if got := strings.Join(views, " "); got != want {
		o.t.Errorf("%s installed %s, want %s", process, got, want)
	}
}

func (o outcome) wantCount(process string, kind conformance.Kind, want int) {
	o.t.Helper()
	if got := o.events(process, kind); len(got) != want {
		o.t.Errorf("%q has %d %s events, want %d: %v", process, len(got), kind, want, got)
	}
}

func (o outcome) notes(process, text string) []conformance.Event {
	return slices.DeleteFunc(o.events(process, conformance.Note), func(e conformance.Event) bool { return !strings.Contains(e.Text, text) })
}

func TestPiecesSurviveReordering(t *testing.T) {
	for seed := range 10 {
		o := play(t, `seed %d
			members 2
			latency 10ms
			jitter 20ms
			at 2s mtu 600 for 20s
			at 2s send 1 count 22 size 1400`, seed)
		if got := o.between("p2.1", conformance.Message, 0, 22*time.Second); len(got) != 22 {
			t.Errorf("seed %d: %d of 22 messages came through the narrow path", seed, len(got))
		}
	}
}

// A member that has closed a view no longer knows its last sequence number in
// it. Its Done and Decide must not pass for a promise that nothing is missing.
func TestALeaversLastWordsDoNotHideItsMessages(t *testing.T) {
	playLosing(t, `members 2
		latency 1ms
		at 2s send 2 count 5 every 400us
		at 2.0012s loss 100%% of regular from 1 for 4s
		at 2.0012s loss 100%% of repair for 4s
		at 2.0012s loss 100%% of decide for 4s
		at 2.0012s send 1
		at 2.2s pause 2 for 3s
		at 2.5s leave 1`)
}

func TestACutCrossesANarrowPathAfterItsSourceHasDied(t *testing.T) {
	play(t, `members 4
		at 2s mtu 1400 to 2 for 30s
		at 2s send 4 size 5000
		at 2.001s crash 4
		at 3.5s crash 3
		at 8s steady 2s`)
}

func TestOldJoinsDoNotSpoilAFounding(t *testing.T) {
	for seed := range 6 {
		play(t, `seed %d
			at 0s duplicate 100%% by 9s of join from 1 for 700ms
			at 0s loss 100%% of join to 1 for 700ms
			at 700ms crash 1 for 1ms
			at 710ms trap decide from 1 then partition for 8s
			at 12s wait 1s`, seed)
	}
}

func TestSteadyFailsWhenTheGroupDoesNotDeliver(t *testing.T) {
	err := Run(mustParse(t, "at 1s loss 100% of regular\nat 1s loss 100% of repair\nat 1s steady 200ms"), Options{}).Err
	if err == nil || !strings.Contains(err.Error(), "property 9") {
		t.Errorf("got %v", err)
	}
}
