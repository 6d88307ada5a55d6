package conformance

import (
	"context"
	"fmt"
	"hash/crc32"
	"strings"
	"sync"
	"time"
)

// trial is one case of TestSystem. After a failure its steps do nothing, so
// that a case reads as a plain script.
type trial struct {
	ctx     context.Context
	fail    context.CancelCauseFunc
	system  System
	readers sync.WaitGroup

	mu      sync.Mutex
	changed chan struct{} // closed and replaced with each event
	trace   []Event
	players map[uint32]*player // those that run
	starts  int
}

// player is a Member, and what it has sent and been told.
type player struct {
	Member
	id        uint32
	process   string
	stop      context.CancelFunc
	sent      int
	pending   int
	state     Kind
	view      Event
	delivered int // in that view
}

var founders = []uint32{1, 2, 3}

func runTrial(ctx context.Context, system System, play func(*trial)) error {
	ctx, cancel := context.WithTimeout(ctx, caseTimeout)
	defer cancel()
	t := &trial{system: system, changed: make(chan struct{}), players: map[uint32]*player{}}
	t.ctx, t.fail = context.WithCancelCause(ctx)

	var starting sync.WaitGroup
	for _, id := range founders {
		starting.Go(func() { t.start(id) })
	}
	starting.Wait()
	play(t)
	t.await("the group to settle", t.settled)
	t.traffic(1, 0, t.running()...)
	t.await("the last messages", t.settled)
	failure := context.Cause(t.ctx)

	t.mu.Lock()
	trace := t.trace[:len(t.trace):len(t.trace)]
	t.mu.Unlock()
	for _, id := range t.running() {
		if failure == nil {
			trace = append(trace, Event{Kind: Settled, Process: t.player(id).process})
		}
		t.crash(id)
	}
	t.readers.Wait()
	if err := Check(trace); err != nil {
		return err
	}
	return failure
}

func (t *trial) running() (ids []uint32) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id := range t.players {
		ids = append(ids, id)
	}
	return ids
}

func (t *trial) player(id uint32) *player {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.players[id]
}

func (t *trial) start(id uint32) {
	starting, cancel := context.WithTimeout(t.ctx, caseTimeout/2)
	defer cancel()
	member, err := t.system.Start(starting, id, founders)
	if err != nil {
		t.fail(fmt.Errorf("starting processor %d: %w", id, err))
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.starts++
	ctx, stop := context.WithCancel(t.ctx)
	p := &player{Member: member, id: id, process: fmt.Sprintf("p%d.%d", id, t.starts), stop: stop}
	t.players[id] = p
	t.trace = append(t.trace, Event{Kind: Join, Process: p.process, ID: id})
	t.readers.Go(func() {
		for {
			e, err := p.Next(ctx)
			if ctx.Err() != nil {
				return
			}
			if err != nil {
				t.fail(fmt.Errorf("reading the events of %s: %w", p.process, err))
				return
			}
			if t.record(p, e); e.Kind == Left {
				return
			}
		}
	})
}

func (t *trial) record(p *player, e Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch e.Process, e.Group = p.process, ""; e.Kind {
	case Message:
		e.Message, _, _ = strings.Cut(e.Data, " ")
		e.Data = digest(e.Data)
		if p.delivered++; e.From == p.id && strings.HasPrefix(e.Message, p.process+"#") {
			p.pending--
		}
	case View:
		p.state, p.view, p.delivered = View, e, 0
	case NoQuorum, Excluded, Left:
		p.state, p.pending = e.Kind, p.pending-e.InDoubt
	default:
	}
	t.trace = append(t.trace, e)
	close(t.changed)
	t.changed = make(chan struct{})
}

func digest(data string) string {
	return fmt.Sprintf("%dB/%08x", len(data), crc32.ChecksumIEEE([]byte(data)))
}

// send records the message first, since it may be delivered before Send returns.
func (t *trial) send(p *player, size int) error {
	t.mu.Lock()
	p.sent++
	p.pending++
	name, at := fmt.Sprintf("%s#%d", p.process, p.sent), len(t.trace)
	data := name + " " + strings.Repeat(name, size/len(name))
	t.trace = append(t.trace, Event{Kind: Send, Process: p.process, Message: name, Data: digest(data)})
	t.mu.Unlock()
	err := p.Send(t.ctx, data)
	if err != nil {
		t.mu.Lock()
		p.pending--
		t.trace[at] = Event{Kind: Note, Process: p.process, Text: "refused: " + name}
		t.mu.Unlock()
	}
	return err
}

// each runs f for some of the running processors at once, and returns a way to wait for them.
func (t *trial) each(ids []uint32, f func(*player)) (wait func()) {
	var all sync.WaitGroup
	for _, id := range ids {
		if p := t.player(id); p != nil && t.ctx.Err() == nil {
			all.Go(func() { f(p) })
		}
	}
	return all.Wait
}

// traffic sends messages that a healthy group must take.
func (t *trial) traffic(count, size int, ids ...uint32) {
	t.each(ids, func(p *player) {
		for range count {
			if err := t.send(p, size); err != nil {
				t.fail(fmt.Errorf("%s cannot send: %w", p.process, err))
				return
			}
		}
	})()
}

// during keeps some processors sending, as far as they can, while fault runs.
func (t *trial) during(fault func(), ids ...uint32) {
	ctx, stop := context.WithCancel(t.ctx)
	wait := t.each(ids, func(p *player) {
		for tick := time.Tick(2 * time.Millisecond); ctx.Err() == nil; <-tick {
			_ = t.send(p, 100) // a refusal is in the trace
		}
	})
	if t.ctx.Err() == nil {
		fault()
	}
	stop()
	wait()
}

func (t *trial) leave(id uint32) {
	t.each([]uint32{id}, func(p *player) {
		if err := p.Leave(t.ctx); err != nil {
			t.fail(fmt.Errorf("%s cannot leave: %w", p.process, err))
		}
		t.await("the leaver's last event", func() bool { return p.state == Left })
	})()
	t.crash(id)
}

func (t *trial) crash(id uint32) {
	t.mu.Lock()
	p := t.players[id]
	delete(t.players, id)
	t.mu.Unlock()
	if p != nil {
		p.stop()
		p.Crash()
	}
}

// await waits for a condition, which it calls with the lock held.
func (t *trial) await(what string, condition func() bool) {
	for t.ctx.Err() == nil {
		t.mu.Lock()
		met, changed := condition(), t.changed
		t.mu.Unlock()
		if met {
			return
		}
		select {
		case <-changed:
		case <-time.After(caseTimeout / 2):
			t.fail(&Violation{Property: Liveness, Reason: "nothing happens, while waiting for " + what})
		case <-t.ctx.Done():
		}
	}
}

func (t *trial) settled() bool {
	var first *player
	for _, p := range t.players {
		if first == nil {
			first = p
		}
		if p.state != View || p.pending > 0 || len(p.view.Members) != len(t.players) ||
			p.view.View != first.view.View || p.delivered != first.delivered {
			return false
		}
	}
	return true
}
