package conformance

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// System is one group of an implementation under test, on a network of its own.
// It uses safe delivery, and detects a failure within a few seconds.
type System interface {
	// Start starts a processor, and returns once it is in a view. The founders
	// are started concurrently. A processor that crashed or left may be started again.
	Start(ctx context.Context, id uint32, founders []uint32) (Member, error)
	// Isolate cuts a running processor off from all others, or reconnects it.
	Isolate(id uint32, isolated bool)
}

// Member is one running processor. Next is called alongside the other methods.
type Member interface {
	// Send hands a message to the group. After an error, it is never delivered.
	Send(ctx context.Context, data string) error
	// Next waits for the next View, Message, NoQuorum, Excluded, Left or Note.
	// The event needs no Process, Group or Message, and has a message's content in Data.
	Next(ctx context.Context) (Event, error)
	// Leave takes the processor out of the group in good order. The last event from Next is then a Left.
	Leave(ctx context.Context) error
	// Crash stops the processor without a word to the others, and frees what
	// it uses. It is called exactly once on every Member.
	Crash()
}

// caseTimeout is how long a case may take before the system is said to hang.
const caseTimeout = time.Minute

// TestSystem tests an implementation of group communication, as testing/fstest
// does a file system. For each of several cases it takes a new System, drives
// it through traffic and faults, and judges the trace with [Check].
func TestSystem(ctx context.Context, newSystem func() System) error {
	var failures []error
	for _, c := range []struct {
		name string
		play func(*trial)
	}{
		{"all send at once", func(t *trial) {
			t.traffic(200, 40, 1, 2, 3)
		}},
		{"large messages beside small", func(t *trial) {
			t.traffic(3, 300_000, 1, 2)
			t.traffic(100, 0, 3)
		}},
		{"join under load", func(t *trial) {
			t.during(func() { t.start(4) }, 1, 2, 3)
		}},
		{"leave under load", func(t *trial) {
			t.during(func() {
				t.traffic(50, 2000, 1)
				t.leave(1)
			}, 2, 3)
		}},
		{"crash and restart under load", func(t *trial) {
			t.during(func() {
				t.traffic(50, 2000, 1)
				t.crash(1)
				t.start(1)
			}, 2, 3)
		}},
		{"partition and heal under load", func(t *trial) {
			t.during(func() {
				t.system.Isolate(1, true)
				t.await("the isolated member to report no quorum", func() bool { return t.players[1].state == NoQuorum })
				t.await("the others to go on without it", func() bool { return len(t.players[2].view.Members) == 2 })
				t.system.Isolate(1, false)
			}, 1, 2, 3)
		}},
	} {
		if err := runTrial(ctx, newSystem(), c.play); err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", c.name, err))
		}
	}
	return errors.Join(failures...)
}
