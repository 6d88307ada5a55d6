package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/conformance"
)

// Faults that systems like this one meet in the field. play has already checked
// all nine properties; each test adds what is right for its fault. Unless a
// scenario says otherwise, three founders are in a view by 0.6s, a heartbeat is
// 50ms and the timeout 1s.

const second = time.Second

func TestFieldLastMessageLost(t *testing.T) {
	const lose = "at 1s loss 100%% of regular for 1ms\nat 1s loss 100%% of heartbeat for 60ms\nat 1s send 1\n"
	o := play(t, lose+"at 1s wait 2s")
	if got := o.between("", conformance.Message, 0, second+150*time.Millisecond); len(got) != 3 {
		t.Errorf("%d members had it within three heartbeats, want 3", len(got))
	}
	o = play(t, lose+"at 1.0001s leave 1")
	o.wantCount("p1.1", conformance.Message, 1)
	if v := o.events("p2.1", conformance.View); len(v) != 2 || !slices.Equal(v[1].Left, []uint32{1}) {
		t.Errorf("the leaver did not leave in good order: %v", v)
	}
}

func TestFieldRestartSameID(t *testing.T) {
	for _, death := range []string{"crash", "kill"} {
		o := play(t, `at 0s duplicate 100%% by 8s from 3 for 2s
			at 1s send 1-3 count 50 every 20ms
			at 2s %s 3 for 10ms
			at 10s wait 1s`, death)
		o.wantViews("p1.1", "[1 2 3] [1 2] [1 2 3]")
		o.wantViews("p3.2", "[1 2 3]")
	}
}

func TestFieldKilledProcessIsFoundLongBeforeTheTimeout(t *testing.T) {
	for death, limit := range map[string]time.Duration{"kill": 250 * time.Millisecond, "crash": 1100 * time.Millisecond} {
		for id := 1; id <= 2; id++ {
			o := play(t, "at 2s %s %d", death, id)
			if v := o.between("p3.1", conformance.View, 2*second, 2*second+limit); len(v) != 1 {
				t.Errorf("%s %d: no new view within %v", death, id, limit)
			}
		}
	}
}

func TestFieldSimultaneousStart(t *testing.T) {
	for n := 2; n <= 16; n++ {
		o := play(t, "seed %d\nmembers %[1]d\nat 0s loss 100%% for 600ms\nat 600ms loss 20%% for 1s", n)
		views := o.events("", conformance.View)
		if len(views) != n || slices.ContainsFunc(views, func(v conformance.Event) bool { return v.Identity != views[0].Identity }) {
			t.Errorf("%d founders installed %v", n, views)
		}
	}
}

func TestFieldOneWayOrPartialLink(t *testing.T) {
	for _, n := range []int{3, 4} {
		for pair := range n * n {
			a, b := pair/n+1, pair%n+1
			if a == b {
				continue
			}
			oneWay := fmt.Sprintf("at 2s loss 100%% from %d to %d for 20s\n", a, b)
			for _, cut := range []string{oneWay, oneWay + fmt.Sprintf("at 2s loss 100%% from %d to %d for 20s\n", b, a)} {
				o := play(t, "members %d\nat 1s send 1-%[1]d count 100 every 200ms\n%s", n, cut)
				if got := o.between("", conformance.View, 2*second, 5*second); len(got) != n-1 || len(got[0].Members) != n-1 {
					t.Errorf("%s: want one member removed within 3s, got %v", cut, got)
				}
				if got := o.between("", conformance.View, 5*second, 22*second); len(got) > 0 {
					t.Errorf("%s: the view churns: %v", cut, got)
				}
			}
		}
	}
}

func TestFieldLongPartition(t *testing.T) {
	for n, minority := range map[int]string{3: "3", 4: "3,4"} {
		o := play(t, "members %d\nat 1s send 1-%[1]d count 70 every 1s\nat 2.5s partition %s for 60s", n, minority)
		if len(o.between("p1.1", conformance.Message, 5*second, 62*second)) < 100 {
			t.Error("the quorum does not deliver")
		}
		if got := o.between("p3.1", conformance.Message, 3*second, 62*second); len(got) > 0 {
			t.Errorf("the minority delivers %v", got)
		}
		o.wantCount("p3.1", conformance.NoQuorum, 1)
		o.wantCount("p3.1", conformance.Excluded, 1)
		for _, v := range o.between("", conformance.View, 62*second, time.Hour) {
			if len(v.Failed) > 0 {
				t.Errorf("an old suspicion fires after healing: %v", v)
			}
		}
	}
}

func TestFieldFrozenByALostBallot(t *testing.T) {
	o := play(t, `at 2s partition 3 for 6s
		at 2s trap prepare reaching 2 then partition for 5s
		at 9s send 1-3`)
	o.wantCount("", conformance.NoQuorum, 3)
	o.wantCount("", conformance.Excluded, 0)
	o.wantViews("p3.1", "[1 2 3] [1 2 3]")
}

func TestFieldPause(t *testing.T) {
	for id := 1; id <= 3; id++ {
		paused := fmt.Sprintf("p%d.1", id)
		for pause, exclusions := range map[string][]int{"500ms": {0}, "1s": {0, 1}, "5s": {1}} {
			o := play(t, "at 1s send 1-3 count 80 every 100ms\nat 2.01s pause %d for %s", id, pause)
			if n := len(o.events(paused, conformance.Excluded)); !slices.Contains(exclusions, n) || len(o.events("", conformance.View)) != 3+5*n {
				t.Errorf("%s paused for %s: %d exclusions, and views %v", paused, pause, n, o.events("", conformance.View))
			}
			o.wantCount("", conformance.NoQuorum, 0)
			for _, v := range o.events("", conformance.View) {
				if len(v.Failed) > 0 && !slices.Equal(v.Failed, []uint32{uint32(id)}) {
					t.Errorf("%s paused for %s, and another is put out: %v", paused, pause, v)
				}
			}
		}
	}
}

func TestFieldLeaderDiesMidChange(t *testing.T) {
	reach := []string{"", "reaching 3", "reaching 2,3", "reaching 2-4", "reaching 2-5", "reaching 2-7"}
	adoptions := uint64(0)
	for _, step := range []string{"prepare", "accept", "decide"} {
		for _, first := range reach {
			for _, next := range reach {
				o := play(t, `members 7
					timeout 200ms
					at 1s send 1-7 count 3 every 100us
					at 1s leave 7
					at 1s trap %s from 1 %s then crash
					at 1s trap %[1]s from 2-7 %[3]s then crash
					at 1s wait 2s`, step, first, next)
				if o.Marks["trap sprung"] != 2 {
					t.Errorf("%s, %q, %q: %d leaders died, want 2", step, first, next, o.Marks["trap sprung"])
				}
				adoptions += o.Marks["accepted proposal adopted"]
			}
		}
	}
	if adoptions == 0 {
		t.Error("no successor had a proposal to adopt")
	}
}

func TestFieldJoinerDiesMidJoin(t *testing.T) {
	for _, founders := range []string{"1", "1,2", "1-3"} {
		admitted := 0
		for packets := range 6 {
			o := play(t, `members 4
				group a founders %s
				at 1s trap multicast from 4 skip %d reaching 1-3 then crash
				at 1s join 4 in a
				at 1s wait 1s`, founders, packets)
			views := o.events("p1.1", conformance.View)
			if last := views[len(views)-1]; o.Marks["trap sprung"] != 1 || !slices.Equal(last.Members, views[0].Members) {
				t.Errorf("founders %s, after %d packets: the group ends as %v", founders, packets, last)
			}
			admitted += len(views) / 3
		}
		if admitted == 0 || admitted == 6 {
			t.Errorf("founders %s: the joiner got in %d times of 6, so the deaths miss part of the join", founders, admitted)
		}
	}
}

func TestFieldNACKStorm(t *testing.T) {
	requests := uint64(0)
	for seed := range 10 {
		o := play(t, `seed %d
			members 16
			jitter 20us
			at 1s send 1 count 20 size 1300
			at 1s loss 100%% of regular for 1ms`, seed)
		requests += o.Marks["repair requested"]
		if repairs := o.Marks["repair sent"]; repairs > 2*19 {
			t.Errorf("%d repairs for a burst of 19", repairs)
		}
	}
	if requests > 10*7 {
		t.Errorf("%d requests for 10 bursts that 15 members lost", requests)
	}

	o := play(t, "members 16\nat 1s loss 30%% to 16 for 3s\nat 1s send 1-4 count 250 size 1300 every 4ms")
	o.wantCount("", conformance.View, 16)
	if got := o.between("p16.1", conformance.Message, 0, 2200*time.Millisecond); len(got) != 1000 {
		t.Errorf("the lossy member has %d of 1,000 messages 0.2s after the last", len(got))
	}
	if repairs := o.Marks["repair sent"]; repairs > 3*300 {
		t.Errorf("%d repairs for some 300 losses", repairs)
	}
}

func TestFieldHugeMessage(t *testing.T) {
	o := play(t, `at 1s bandwidth 12500000 queue 1000000 for 4s
		at 1s send 1 size %d
		at 1s send 1-3 count 100 every 20ms`, maxMessage)
	o.wantCount("", conformance.View, 3)
	if got := o.between("p2.1", conformance.Message, 0, 2*second); len(got) < 80 {
		t.Errorf("only %d small messages pass the huge one in a second", len(got))
	}
}

func TestFieldSmallSocketBuffer(t *testing.T) {
	o := play(t, "socket-buffer 212992\nturnaround 2ms\nat 1s send 1-3 count 3000 size 1000")
	if overflows := o.Marks["socket buffer overflowed"]; overflows > 0 {
		t.Errorf("the windows overflow the buffer %d times", overflows)
	}
}

func TestFieldMTUBlackHole(t *testing.T) {
	for mtu, steps := range map[int]int{1400: 1, 576: 2} {
		o := play(t, "at 1s mtu %d for 10s\nat 1s send 1-3 count 200 size 1000", mtu)
		o.wantCount("", conformance.View, 3)
		if got := o.between("", conformance.Message, 0, 4*second); len(got) != 1800 {
			t.Errorf("MTU %d: %d of 1,800 deliveries within 3s", mtu, len(got))
		}
		if got := o.notes("p1.1", "MTU"); len(got) != steps {
			t.Errorf("MTU %d is reported as %v", mtu, got)
		}
	}
}

func TestFieldMulticastDies(t *testing.T) {
	o := play(t, "at 1s loss 100%% of multicast for 10s")
	if got := o.notes("p1.1", "answers by unicast"); len(got) != 2 {
		t.Errorf("want one report for each peer, got %v", got)
	}
	o.wantViews("p3.1", "[1 2 3] [1 2 3]")

	o = play(t, "at 1s partition 1 for 10s\nat 1s partition 2 for 10s")
	if got := o.notes("", "answers by unicast"); len(got) > 0 {
		t.Errorf("a partition is taken for dead multicast: %v", got)
	}
}

func TestNonVotersCannotCostTheQuorum(t *testing.T) {
	o := play(t, "members 6\nnonvoters 3-6\nat 2s crash 2-6")
	o.wantCount("", conformance.NoQuorum, 0)
}

func TestHalfIsAQuorumOnlyWithTheSenior(t *testing.T) {
	if playLosing(t, "members 4\nat 2s crash 3,4").QuorumLost || !playLosing(t, "members 4\nat 2s crash 1,2").QuorumLost {
		t.Error("the wrong half goes on")
	}
}

func TestAllFoundersRestartedOutOfContactMakeASecondGroupAndSaySo(t *testing.T) {
	o := playLosing(t, `group a founders 1 joiners 2,3
		at 2s kill 1 for 1s
		at 2.9s partition 1 for 2s`)
	if len(o.notes("p1.2", "two groups share one name")) != 1 || len(o.notes("p2.1", "two groups share one name")) != 1 {
		t.Errorf("the reports are %v", o.notes("", "two groups"))
	}
}

func TestTwoProcessorsJoinEachOthersMergedGroupsAtOnce(t *testing.T) {
	for seed := range 20 {
		o := play(t, `seed %d
			members 2
			merge on
			jitter 1ms
			receive-buffer 2000
			group a founders 1
			group b founders 2
			at 0.9s send 1,2 count 200 size 500 every 1ms
			at 1s join 1 in b
			at 1s join 2 in a`, seed)
		o.wantCount("", conformance.View, 6)
	}
}

func TestAnIdleGroupDoesNotSlowAMergedStream(t *testing.T) {
	o := play(t, "merge on\ngroup a founders 1,2\ngroup b founders 1,3\nat 1.01s send 2 in a\nat 1s wait 1s")
	if got := o.between("p1.1", conformance.Message, 0, 1011*time.Millisecond); len(got) != 1 {
		t.Errorf("the message waits for a heartbeat timer: %v", o.events("p1.1", conformance.Message))
	}
}

func TestAnAbandonedJoinReleasesTheMergedStream(t *testing.T) {
	o := play(t, `members 2
		merge on
		group a founders 1
		group b founders 2
		at 1s partition 1 for 3s
		at 1s join 1 in b
		at 1.1s send 1 in a
		at 2s abandon 1 in b`)
	if got := o.events("p1.1", conformance.Message)[0].Time; got != 2*second {
		t.Errorf("the message behind the join is delivered at %v, want 2s", got)
	}
}

func TestSixtyFourMembers(t *testing.T) {
	t.Parallel()
	o := play(t, `members 64
		timeout 400ms
		heartbeat 50ms
		turnaround 100us
		group a founders 1-56 joiners 57-64
		at 1s send 1-64 count 2 size 700
		at 1s loss 2%% for 100ms
		at 1.0003s kill 1,30 for 1s`)
	if views := o.events("p2.1", conformance.View); len(views[len(views)-1].Members) != 64 {
		t.Errorf("the last view is %v", views[len(views)-1])
	}
}

// Member 3 is voted out of a without hearing of it. The others' heartbeats go on
// while they are frozen, and must not lead its merged stream past the new view.
func TestAStragglersMergedStreamStopsWhereItsViewEnded(t *testing.T) {
	o := play(t, `merge on
		group a founders 1,2,3
		group b founders 2,3
		at 1s loss 100%% from 3 to 1 for 3s
		at 1s loss 100%% of prepare to 3 for 3s
		at 1s loss 100%% of accept to 3 for 3s
		at 1s loss 100%% of decide to 3 for 3s
		at 1s loss 100%% of accepted for 2500ms
		at 1s send 2 count 150 every 20ms in b`)
	o.wantCount("p3.1", conformance.Excluded, 1)
}
