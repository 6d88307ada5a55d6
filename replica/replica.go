// Package replica keeps copies of a state machine identical across a group.
//
// Write Apply, Snapshot and Restore, and [Start] a replica on each member. All
// apply the same commands in the same order. One that joins, restarts or comes
// back from exclusion is sent a snapshot while the others keep serving.
//
// State lives in memory only. It lasts for as long as a quorum runs and one
// member of it is up to date. If every member stops, the state is gone, and the
// founders begin again from the initial one.
package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	ftmp "github.com/goftmp/go-ftmp"
)

// StateMachine is the state that is replicated. Its methods, and the functions
// passed to [Replica.Read], are called one at a time, so it needs no lock. None
// of them may call the Replica.
type StateMachine interface {
	// Apply runs a command and returns its result, which then belongs to the
	// caller. It must be deterministic, and must neither change nor keep command.
	Apply(command []byte) []byte
	// Snapshot captures the state as it is now, and should be quick: the group
	// waits for it. WriteTo then runs alongside later calls of Apply, and must
	// not see their effects. If the result is an io.Closer, it is closed after that.
	Snapshot() (io.WriterTo, error)
	// Restore replaces the whole state with a snapshot as it streams in. If
	// reading fails, it may leave the state in any condition: nothing else is
	// called until another Restore has succeeded.
	Restore(snapshot io.Reader) error
}

// Errors from this package match these, or those of package ftmp.
var (
	// ErrCatchingUp means that this replica is waiting for a snapshot.
	ErrCatchingUp = errors.New("replica is catching up")
	// ErrStateLost means that no member has the state: all that had it stopped
	// before any other had caught up. Stop every member to begin again.
	ErrStateLost = errors.New("no replica has the state")
)

const (
	defaultBacklog = 16 << 20
	chunkSize      = 60 << 10
	minMessage     = 1 << 10
)

// Config describes a replica.
type Config struct {
	// Group is the group to join, which carries nothing else. It must use safe
	// delivery, and is not merged. Commands can be up to 35 bytes shorter than its MaxMessage.
	Group ftmp.GroupConfig
	// MaxBacklog is how many bytes of commands may be ordered during a transfer,
	// since its receiver must keep them. Beyond that, Apply waits for the
	// transfer to end. Members should agree on it. The default is 16 MiB.
	MaxBacklog int
}

// Replica is one member's copy of a state machine. It is safe for concurrent use.
type Replica struct {
	group *ftmp.Group
	state StateMachine
	chunk int
	// ctx ends, with the cause, when the replica stops.
	ctx        context.Context
	stop       context.CancelCauseFunc
	running    sync.WaitGroup
	machine    *machine // the loop's own
	outbox     outbox
	spareCalls sync.Pool

	mu      sync.Mutex
	gate    gate
	changed chan struct{} // closed and replaced when a waiting call may be able to go on
	calls   map[uint64]*call
	called  uint64
	// unanswered is the bytes of commands in calls.
	unanswered int
}

// gate is whether calls can be made.
type gate struct {
	err       error // why not
	throttled bool
	current   bool // the machine's
}

// Start joins the group, and returns once state is up to date. state must be in
// its initial condition, which is the same on all members.
func Start(ctx context.Context, node *ftmp.Node, cfg Config, state StateMachine) (*Replica, error) {
	maxMessage := cmp.Or(cfg.Group.MaxMessage, ftmp.DefaultMaxMessage)
	problem := ""
	switch {
	case cfg.Group.Delivery != ftmp.Safe:
		problem = "Group.Delivery must be Safe, or an answered command could be lost"
	case cfg.Group.Merge != "":
		problem = "Group.Merge must be empty"
	case maxMessage < minMessage:
		problem = fmt.Sprintf("Group.MaxMessage must be at least %d", minMessage)
	case cfg.MaxBacklog < 0 || cfg.MaxBacklog > 1<<28:
		problem = "MaxBacklog must be from 1 byte to 256 MiB"
	}
	if problem != "" {
		return nil, fmt.Errorf("replica: %w: Config.%s", ftmp.ErrConfig, problem)
	}
	group, err := node.Join(ctx, cfg.Group)
	if err != nil {
		return nil, err
	}
	r := &Replica{
		group: group, state: state, chunk: min(chunkSize, maxMessage-overhead), outbox: outbox{filled: make(chan struct{}, 1)},
		gate: gate{err: ErrCatchingUp}, changed: make(chan struct{}), calls: map[uint64]*call{},
	}
	r.spareCalls.New = func() any { return &call{done: make(chan outcome, 1)} }
	r.ctx, r.stop = context.WithCancelCause(context.Background())
	r.machine = newMachine(node.ID(), shell{r}, limits{cmp.Or(cfg.MaxBacklog, defaultBacklog), maxMessage})
	r.running.Go(r.loop)
	r.running.Go(r.announce)
	if err := r.Wait(ctx); err != nil {
		_ = r.Close(ctx) // err says more
		return nil, fmt.Errorf("replica: %w", err)
	}
	return r, nil
}

// loop feeds the machine until the group ends, and leaves it if the replica fails.
func (r *Replica) loop() {
	events, reported := make([]ftmp.Event, 256), r.gate
	var outage error
	for r.ctx.Err() == nil {
		n, err := r.group.ReadBatch(r.ctx, events)
		if errors.Is(err, io.EOF) {
			err = ftmp.ErrClosed
		}
		if err != nil {
			r.stop(err)
		}
		for i := 0; i < n && r.ctx.Err() == nil; i++ {
			e := &events[i]
			switch e.Kind {
			case ftmp.EventNoQuorum:
				outage = ftmp.ErrNoQuorum
			case ftmp.EventExcluded:
				outage = ftmp.ErrExcluded
			case ftmp.EventView:
				outage = nil
			default:
			}
			r.machine.handle(e)
			if now := r.machine.gate(outage); now != reported {
				reported = now
				r.setGate(now)
			}
		}
	}
	r.machine.handle(&ftmp.Event{Kind: ftmp.EventLeft})
	r.setGate(gate{err: context.Cause(r.ctx)})
	_ = r.group.Leave(r.ctx) // at once; if the replica did not fail, it has left already
}

func (m *machine) gate(outage error) gate {
	g := gate{current: m.current}
	switch {
	case outage != nil:
		g.err = outage
	case m.serving():
		g.throttled = m.throttled()
	case m.lost():
		g.err = ErrStateLost
	default:
		g.err = ErrCatchingUp
	}
	return g
}

// setGate also answers the calls that cannot now expect to be delivered here.
func (r *Replica) setGate(g gate) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.gate = g
	r.wake()
	if g.err != nil {
		for _, c := range r.calls {
			c.done <- outcome{err: g.err}
		}
		clear(r.calls)
		r.unanswered = 0
	}
}

func (r *Replica) wake() {
	close(r.changed)
	r.changed = make(chan struct{})
}

// await waits for the gate to be as wanted. It is called, and returns, with the lock held.
func (r *Replica) await(ctx context.Context, wanted func(gate) bool) error {
	for !wanted(r.gate) {
		changed := r.changed
		r.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		if r.mu.Lock(); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// Wait returns once the replica can serve, as after an exclusion or a loss of
// quorum. It fails if the replica has stopped, or with ErrStateLost.
func (r *Replica) Wait(ctx context.Context) error {
	if r.ctx.Err() != nil {
		return context.Cause(r.ctx)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.await(ctx, func(g gate) bool {
		return g.err == nil || errors.Is(g.err, ErrStateLost) || errors.Is(g.err, context.Cause(r.ctx))
	}); err != nil {
		return fmt.Errorf("%w: %w", r.gate.err, err)
	}
	return r.gate.err
}

// Status returns the state of this member of the group.
func (r *Replica) Status() ftmp.Status { return r.group.Status() }

// ForceViewRiskingSplitBrain is [ftmp.Group.ForceViewRiskingSplitBrain]. The
// group goes on from this replica's state, so commands that other members have
// answered may be lost. It fails with ErrCatchingUp on a replica that has no state.
func (r *Replica) ForceViewRiskingSplitBrain() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.gate.current {
		return fmt.Errorf("%w, so it has no state to go on from; force the view on another member", ErrCatchingUp)
	}
	return r.group.ForceViewRiskingSplitBrain()
}

// Stopped is closed when the replica has stopped for good. Wait then says why.
func (r *Replica) Stopped() <-chan struct{} { return r.ctx.Done() }

// Close leaves the group as [ftmp.Group.Leave] does, and returns once no method
// of the state machine is running. It does not close the node.
func (r *Replica) Close(ctx context.Context) error {
	err := r.group.Leave(ctx)
	r.running.Wait()
	return err
}
