package sim

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/conformance"
)

// Whatever one member does short of lying, the rest deliver again within a few
// timeouts, and the logs on both sides name the cause and the remedy.

var transports = []carriage{multicast, unicast, tree}

func (o outcome) wantNote(process string, texts ...string) {
	o.t.Helper()
	for _, text := range texts {
		if len(o.notes(process, text)) == 0 {
			o.t.Errorf("the log of %s does not say %q: %v", process, text, o.notes(process, ""))
		}
	}
}

// others returns a scenario's list of the three members but one, and the name of the first of them.
func others(id int) (list, first string) {
	rest := slices.DeleteFunc([]int{1, 2, 3}, func(other int) bool { return other == id })
	return fmt.Sprint(rest[0], ",", rest[1]), fmt.Sprintf("p%d.1", rest[0])
}

func TestStoredScenariosPassOnEverySeed(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob("testdata/faults/*.scenario")
	if err != nil || len(files) == 0 {
		t.Fatalf("there are no scenarios: %v", err)
	}
	for _, file := range files {
		text, err := os.ReadFile(file)
		if err != nil {
			t.Fatal(err)
		}
		s := mustParse(t, string(text))
		for seed := range uint64(max(1, 30/s.members)) {
			if r := Run(s.WithSeed(seed), Options{}); r.Err != nil || r.QuorumLost {
				t.Errorf("%s, seed %d: %v; the quorum is lost: %v", file, seed, r.Err, r.QuorumLost)
				break
			}
		}
	}
}

func TestAMemberThatRestartsAtAnUnreachableAddressIsNotAdmitted(t *testing.T) {
	for _, transport := range transports[1:] {
		o := play(t, `transport %s
			ports fixed
			at 1s loss 100%% of aliased for 12s
			at 1s leave 3
			at 1.1s alias 3
			at 1.1s kill 3 for 1ms
			at 2s steady 10s`, transport)
		o.wantViews("p1.1", "[1 2 3] [1 2] [1 2 3]")
		o.wantNote("p1.1", "processor 3", "127.0.1.3:1", "advertise")
		o.wantNote("p3.2", "127.0.1.3:1", "advertise")
	}
}

func TestAFounderAtAnUnreachableAddressIsPutOut(t *testing.T) {
	for _, transport := range transports[1:] {
		for id := 1; id <= 3; id++ {
			rest, first := others(id)
			o := play(t, `transport %s
				at 0s alias %d
				at 0s loss 100%% of aliased for 12s
				at 1s serve %s within 2s
				at 3s steady 9s`, transport, id, rest)
			o.wantViews(first, fmt.Sprintf("[1 2 3] [%s] [1 2 3]", strings.ReplaceAll(rest, ",", " ")))
			address := fmt.Sprintf("127.0.1.%d:1", id)
			o.wantNote(first, address)
			o.wantNote(fmt.Sprintf("p%d.1", id), address, "advertise")
		}
	}
}

func TestNobodyJoinsASponsorThatItCannotReach(t *testing.T) {
	o := play(t, `transport unicast
		members 2
		group a founders 1 joiners 2
		at 0s alias 1
		at 0s loss 100%% of aliased for 9s
		at 1s steady 8s`)
	o.wantNote("p2.1", "127.0.1.1:1", "advertise")
}

func TestAMemberThatIsHeardButGetsOrGivesNoDataIsPutOut(t *testing.T) {
	t.Parallel()
	for _, transport := range transports {
		for _, order := range []string{"lamport", "sequencer"} {
			for _, way := range []string{"to", "from"} {
				for id := 1; id <= 3; id++ {
					rest, first := others(id)
					o := play(t, `transport %s order %s
						at 1s loss 100%% of regular %s %d for 12s
						at 1s loss 100%% of repair %[3]s %[4]d for 12s
						at 1s send 1-3 count 60 every 200ms
						at 1s serve %s within 4.5s
						at 6s steady 5s`, transport, order, way, id, rest)
					o.wantNote(first, "acknowledge", "firewall")
					o.wantNote(fmt.Sprintf("p%d.1", id), "acknowledge", "kept out")
				}
			}
		}
	}
}

// The accuser may learn that another member is frozen before it is frozen itself.
func TestAnAccusationOfStallingOutlastsTheStartOfTheBallot(t *testing.T) {
	for seed := range 20 {
		play(t, `seed %d
			timeout 100ms heartbeat 10ms latency 500us jitter 500us turnaround 250us
			at 196ms loss 100%% of regular from 2
			at 196ms loss 100%% of repair from 2
			at 196ms send 2
			at 197ms serve 1,3 within 730ms`, seed)
	}
}

func TestAMemberThatHoldsUpEveryBallotIsPutOut(t *testing.T) {
	for _, fault := range []string{"prepare to", "promise from"} {
		for id := 1; id <= 3; id++ {
			rest, _ := others(id)
			play(t, "members 4\nat 1s loss 100%% of %s %d for 12s\nat 1s leave 4\nat 1.1s serve %s within 6s", fault, id, rest)
		}
	}
	// The view ends before anyone has noticed that 3's messages reach nobody, and only 3 can hold the cut.
	play(t, `members 4
		at 1s loss 100%% of regular from 3 for 12s
		at 1s loss 100%% of repair from 3 for 12s
		at 1s send 3
		at 1.1s kill 4
		at 1.2s serve 1,2 within 6s`)
}

func TestAJoinerThatNeverLearnsOfItsAdmissionIsKeptOut(t *testing.T) {
	play(t, `members 4
		group a founders 1-3
		at 1s loss 100%% of decide to 4 for 12s
		at 1s join 4 in a
		at 5s steady 5s`)
}

func TestANonVoterDoesNotKeepItsOnlyVoterFromBeginningAgain(t *testing.T) {
	for _, transport := range transports {
		for _, end := range []string{"kill 1 for 1s", "partition 1 for 7s\nat 2s leave 1\nat 8s join 1"} {
			o := play(t, "transport %s\nmembers 2\nnonvoters 2\nat 2s %s\nat 15s steady 1s", transport, end)
			o.wantCount("p2.1", conformance.Excluded, 1)
		}
	}
	o := playLosing(t, "members 2\nnonvoters 2\nat 2s loss 100%% of decide for 5ms\nat 2s leave 1")
	if told := o.between("p2.1", conformance.Excluded, 2*second, 2200*time.Millisecond); len(told) != 1 {
		t.Errorf("the non-voter is not told that the group has ended: %v", o.notes("p2.1", ""))
	}
}

func TestALargeJoinCrossesANarrowPath(t *testing.T) {
	t.Parallel()
	o := play(t, `members 40
		transport unicast
		heartbeat 125ms
		group a founders 1-39
		at 1s mtu 480 to 40 for 2s
		at 1s join 40 in a`)
	if got := o.between("p40.1", conformance.View, second, 2*second); len(got) != 1 {
		t.Errorf("the joiner is not in a view within a second: %v", o.notes("p40.1", ""))
	}
}

func TestAKilledMemberOfABusyGroupIsFoundQuickly(t *testing.T) {
	for _, transport := range transports {
		for id := 1; id <= 3; id++ {
			rest, _ := others(id)
			play(t, "transport %s\nat 1.9s send 1-3 count 2000 every 100us\nat 2s kill %d\nat 2.001s serve %s within 250ms", transport, id, rest)
		}
	}
}

func TestRefusalsOfAFirewallCountForNothing(t *testing.T) {
	for _, from := range []string{"0s", "1s"} {
		o := play(t, "at %s reject 1-3\nat 3s pause 3 for 400ms\nat 4s wait 1s", from)
		o.wantViews("p1.1", "[1 2 3]")
		o.wantNote("p1.1", "member 3", "firewall")
	}
}

func TestAStarvedMemberIsNamedInEveryLog(t *testing.T) {
	for _, transport := range transports {
		o := play(t, "transport %s\nat 1s send 1 count 400 every 10ms\nat 1s starve 3 running 5ms every 100ms for 4s", transport)
		o.wantViews("p1.1", "[1 2 3]")
		for _, process := range []string{"p1.1", "p2.1", "p3.1"} {
			if got := o.notes(process, "holds the group back"); len(got) != 1 {
				t.Errorf("%s logs %v", process, got)
			}
			o.wantNote(process, "member 3 holds the group back", "CPU")
		}
	}
	if got := play(t, "at 1s send 1-3 count 400 every 10ms\nat 2s pause 3 for 600ms").notes("", "holds the group back"); len(got) > 0 {
		t.Errorf("one pause is taken for starvation: %v", got)
	}
}

func TestASlowReaderIsNamedOnBothSides(t *testing.T) {
	o := play(t, "receive-buffer 2000\nat 1s stall 3 for 3s\nat 1s send 1 count 50 size 1000")
	o.wantNote("p1.1", "member 3 holds the group back", "MaxReaderStall")
	o.wantNote("p3.1", "member 3 holds the group back", "MaxReaderStall")
}

func TestAStuckGroupNamesTheMissingVotersAndTheRemedy(t *testing.T) {
	for _, transport := range transports {
		o := playLosing(t, "transport %s\nat 1s kill 1,2 for 1s\nat 2s wait 4s", transport)
		for _, process := range []string{"p1.2", "p2.2", "p3.1"} {
			o.wantNote(process, "voters [1 2]", "force a view")
		}
		o = playLosing(t, "transport %s\nat 1s leave 1\nat 2s kill 2\nat 3s join 1\nat 3s wait 4s", transport)
		for _, process := range []string{"p1.1", "p3.1"} {
			o.wantNote(process, "voters [2]", "force a view")
		}
	}
}

func TestOldAddressesAreForgotten(t *testing.T) {
	idle := func(restarts int) uint64 {
		script := "transport unicast\n"
		for i := range restarts {
			script += fmt.Sprintf("at %ds kill 3 for 10ms\n", 2+2*i)
		}
		return play(t, "%sat 50s wait 10s", script).Datagrams - play(t, "%sat 50s wait 1ms", script).Datagrams
	}
	if fresh, worn := idle(0), idle(20); worn > fresh+fresh/20 {
		t.Errorf("an idle group sends %d datagrams in ten seconds, and %d after twenty restarts", fresh, worn)
	}
}

func TestServeFailsWhenAListedMemberIsNotServed(t *testing.T) {
	for within, fails := range map[string]bool{"500ms": true, "2s": false} {
		if err := Run(mustParse(t, "at 1s crash 3\nat 1s serve 1,2 within "+within), Options{}).Err; (err != nil) != fails {
			t.Errorf("within %s: %v", within, err)
		}
	}
}

func TestASeniorThatHoldsUpBallotsInTwoWaysIsPutOut(t *testing.T) {
	for _, pair := range [][2]string{{"promise from", "accept from"}, {"prepare to", "accept from"}, {"prepare to", "prepare from"}, {"promise from", "prepare from"}} {
		play(t, "members 5\nat 1s loss 100%% of %s 1 for 20s\nat 1s loss 100%% of %s 1 for 20s\nat 2s leave 5\nat 2.1s serve 2-4 within 10s", pair[0], pair[1])
	}
}

// It may be of a release that accuses nobody of stalling, or have a longer timeout, or be unable to send its accusation.
func TestASourceWhoseDataReachesNobodyNeedNotAccuseItself(t *testing.T) {
	for id := 1; id <= 3; id++ {
		rest, first := others(id)
		o := play(t, `at 1s loss 100%% of regular from %d for 9s
			at 1s loss 100%% of repair from %[1]d for 9s
			at 1s loss 100%% of suspect from %[1]d for 9s
			at 1s send %[1]d
			at 1.1s serve %s within 4s`, id, rest)
		o.wantNote(first, fmt.Sprintf("member %d holds the group back: it is heard, but its data does not arrive", id))
	}
}

func TestASlowLinkIsNoStall(t *testing.T) {
	t.Parallel()
	play(t, "transport unicast\nuplink 100000\nat 1s send 1 size 1000000\nat 1s steady 100s")
	play(t, "transport unicast\nmembers 5\nuplink 200000\nat 1s send 1-5 size 500000\nat 1s steady 100s")
}

func TestALossySeniorDoesNotGetTheHealthyPutOut(t *testing.T) {
	t.Parallel()
	for _, transport := range transports {
		for _, way := range []string{"to", "from"} {
			for seed := range 8 {
				o := play(t, "seed %d\ntransport %s\nat 1s loss 95%% %s 1 for 15s\nat 1s send 2,3 count 75 every 200ms", seed, transport, way)
				if out := slices.Concat(o.events("p2.1", conformance.Excluded), o.events("p3.1", conformance.Excluded)); len(out) > 0 {
					t.Errorf("%s, loss %s 1, seed %d: %v", transport, way, seed, out)
				}
			}
		}
	}
}

func TestAMemberThatFailsAgainAfterEachAdmissionIsKeptOut(t *testing.T) {
	o := play(t, "at 1s starve 3 running 60ms every 1200ms for 30s\nat 1s send 1,2 count 150 every 200ms")
	if views := o.between("p1.1", conformance.View, 0, 31*second); len(views) > 14 {
		t.Errorf("there are %d views in 30s", len(views))
	}
	o.wantNote("p1.1", "processor 3 is kept out")
	o.wantNote("p3.1", "kept out")
}

func TestMembersWithUnequalTimeoutsKeepTheirView(t *testing.T) {
	for _, transport := range transports {
		for _, timeout := range []string{"40ms", "30s"} {
			play(t, "transport %s\nat 1s tune 3 timeout %s\nat 1s kill 3 for 500ms\nat 5s steady 10s", transport, timeout)
		}
	}
}

func TestAGroupThatWaitsForAMergedGroupNamesIt(t *testing.T) {
	o := play(t, `members 4
		merge on
		receive-buffer 20000
		group a founders 1-3
		group b founders 4
		at 1s partition 4 for 9s
		at 1s join 3 in b
		at 1s send 1 in a count 50 size 1000 every 20ms`)
	o.wantNote("p3.1", "member 3 holds the group back", `merged group "b"`)
	o.wantNote("p1.1", "member 3 holds the group back", "merged")
	if got := o.notes("p3.1", "make its reader faster"); len(got) > 0 {
		t.Errorf("its reader is blamed: %v", got)
	}
}
