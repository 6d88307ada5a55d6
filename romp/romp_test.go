package romp

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/goftmp/go-ftmp/lamport"
)

const heartbeat = 50 * time.Millisecond

// newMachine returns rank 2 of three.
func newMachine(agreed bool) *Machine {
	return New(Config{Self: 2, Members: 3, Agreed: agreed, Heartbeat: heartbeat, Clock: &lamport.Clock{}})
}

func (m *Machine) deliveries() (got string) {
	for rank, seq, ok := m.Next(); ok; rank, seq, ok = m.Next() {
		got += fmt.Sprintf("%d.%d ", rank, seq)
	}
	return got
}

func (m *Machine) wantDeliveries(t *testing.T, when, want string) {
	t.Helper()
	if got := m.deliveries(); got != want {
		t.Errorf("%s: delivered %q, want %q", when, got, want)
	}
}

func TestAnyInterleavingGivesTheSortedOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type sent struct {
			ts        lamport.Timestamp
			rank, seq int
		}
		m := newMachine(true)
		var all []sent
		var last [2]sent
		var got, want string
		for range rapid.IntRange(0, 50).Draw(t, "messages") {
			rank := rapid.IntRange(0, 1).Draw(t, "rank")
			last[rank] = sent{last[rank].ts + lamport.Timestamp(rapid.IntRange(1, 3).Draw(t, "step")), rank, last[rank].seq + 1}
			all = append(all, last[rank])
			m.Hold(rank, last[rank].ts)
			got += m.deliveries()
		}
		for rank := range last {
			m.Reach(rank, uint64(last[rank].seq), 1000)
		}
		slices.SortFunc(all, func(a, b sent) int { return cmp.Or(cmp.Compare(a.ts, b.ts), a.rank-b.rank) })
		for _, s := range all {
			want += fmt.Sprintf("%d.%d ", s.rank, s.seq)
		}
		if got += m.deliveries(); got != want {
			t.Fatalf("delivered %s, want %s", got, want)
		}
	})
}

func TestSafeDeliveryWaitsUntilAllHoldIt(t *testing.T) {
	for name, acknowledge := range map[string]func(*Machine){
		"by sequence number": func(m *Machine) { m.Acknowledge(1, 0, []uint64{1, 0, 0}) },
		"by timestamp":       func(m *Machine) { m.Acknowledge(0, 6, nil); m.Acknowledge(1, 6, nil) },
	} {
		m := newMachine(false)
		m.Hold(0, 5)
		m.Reach(1, 0, 9)
		m.Acknowledge(0, 5, nil)
		m.Acknowledge(1, 5, nil)
		m.wantDeliveries(t, "unacknowledged", "")
		acknowledge(m)
		m.wantDeliveries(t, name, "0.1 ")
		if m.Settled(0) != 1 {
			t.Errorf("%s: its buffer cannot be freed", name)
		}
	}
}

func TestAgreedDeliveryDoesNotWaitButKeepsTheBuffer(t *testing.T) {
	m := newMachine(true)
	m.Hold(0, 5)
	m.Reach(1, 0, 9)
	m.wantDeliveries(t, "ordered", "0.1 ")
	if m.Settled(0) != 0 {
		t.Error("a message that a member may lack can be freed")
	}
}

func TestAHeartbeatOverAGapCountsOnceTheGapIsFilled(t *testing.T) {
	m := newMachine(true)
	m.Hold(0, 5)
	m.Reach(1, 1, 9)
	m.wantDeliveries(t, "over the gap", "")
	m.Hold(1, 3)
	m.wantDeliveries(t, "after repair", "1.1 0.1 ")
}

func TestAFrozenMemberAcknowledgesNothingAndThenDeliversTheCut(t *testing.T) {
	m := newMachine(true)
	m.Hold(0, 5)
	m.Freeze()
	before := fmt.Sprint(m.Acks(), m.AckTimestamp(), m.Frontier())
	m.Hold(1, 3)
	m.Hold(1, 7)
	m.Hold(0, 8)
	m.wantDeliveries(t, "frozen", "")
	if after := fmt.Sprint(m.Acks(), m.AckTimestamp(), m.Frontier()); after != before {
		t.Errorf("acknowledgments and frontier went from %s to %s", before, after)
	}
	m.Drain([]uint64{2, 1, 0})
	m.wantDeliveries(t, "draining", "1.1 0.1 0.2 ")
}

func TestHeartbeatsArePromptAndAnIdleMemberIsQuiet(t *testing.T) {
	const retry = time.Millisecond
	m := newMachine(false)
	check := func(when string, now time.Duration, wantDue, wantPoll bool) {
		t.Helper()
		if due, poll := m.Heartbeat(now, retry, false); due != wantDue || poll != wantPoll {
			t.Errorf("%s: due %v and poll %v", when, due, poll)
		} else if due {
			m.Spoke(now)
		}
	}
	check("at the start of a view", 0, true, false)
	check("idle", heartbeat-1, false, false)
	check("on the timer", heartbeat, true, false)
	m.Hold(0, 5)
	m.Prompt()
	check("after input", heartbeat+1, true, false)
	check("waiting", heartbeat+2, false, false)
	check("still waiting", m.Deadline(), true, true)
}
