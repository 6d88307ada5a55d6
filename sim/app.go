package sim

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/ftmp"
)

// App is an application on one simulated processor, from one start to its crash.
// For runs to replay, it takes time and randomness only from its [Member].
type App interface {
	// Deliver is given each event of the processor's groups, and may keep it.
	// Of the messages, it is given only those that Apps sent.
	Deliver(ftmp.Event)
}

// Member is an App's handle on its processor.
type Member struct {
	process *process
}

// ID returns the processor's id.
func (m *Member) ID() ftmp.ProcessorID { return m.process.host.id() }

// Now returns the time on the processor's clock.
func (m *Member) Now() time.Duration { return m.process.now() }

// Rand returns the run's source of randomness.
func (m *Member) Rand() *rand.Rand { return m.process.world.rand }

// Alive reports whether this start of the processor is still running.
func (m *Member) Alive() bool { return m.process.host.process == m.process }

// Send is [ftmp.Participant.Send] on one of the processor's groups.
func (m *Member) Send(group string, message []byte) error {
	s := m.process.seat(group)
	if s == nil || !m.Alive() {
		return fmt.Errorf("processor %d is not in group %q: %w", m.ID(), group, ftmp.ErrClosed)
	}
	m.process.poke()
	return s.send(message, true)
}

// Post is Send for a message that must go: it is offered again until the group
// takes it, in order, as by a goroutine that blocks in [ftmp.Group.Send] and
// retries. It is dropped if the processor leaves the group first. If the run has no such group, the run fails.
func (m *Member) Post(group string, message []byte) {
	if s := m.process.seat(group); s != nil && !s.leaving {
		s.wanted = append(s.wanted, wanted{payload: bytes.Clone(message), fromApp: true})
		m.process.poke()
	} else if !m.process.world.knows(group) {
		m.Fail(fmt.Errorf("a message is posted to %q, and there is no such group; the names in a scenario file are read in lower case", group))
	}
}

func (w *world) knows(group string) bool {
	return slices.ContainsFunc(w.plans, func(g groupPlan) bool { return g.name == group }) ||
		slices.ContainsFunc(w.seats, func(s *seat) bool { return s.cfg.Name == group })
}

// Timeout returns the scenario's suspicion timeout, by which its faults are timed.
func (m *Member) Timeout() time.Duration { return m.process.world.scenario.unit() }

// After calls f when d has passed and the processor is not paused, unless it
// has crashed. So that a run can come to rest, no timer fires once the
// scenario's script has run out.
func (m *Member) After(d time.Duration, f func()) {
	p, w := m.process, m.process.world
	w.after(max(d, 1), func() {
		switch {
		case !m.Alive() || w.now > w.calmAt:
		case w.now < p.pausedUntil:
			m.After(p.pausedUntil-w.now, f)
		default:
			f()
		}
	})
}

// Record adds an event of this process to the trace, for package conformance to judge.
func (m *Member) Record(e conformance.Event) {
	w := m.process.world
	e.Process, e.Time = m.process.name, w.now
	w.trace = append(w.trace, e)
}

// Fail ends the run with an error, which [Shrink] then seeks to reproduce.
func (m *Member) Fail(err error) { m.process.world.fail("%s: %w", m.process.name, err) }

// Crash kills this start of the processor as soon as the present step is over,
// and starts the processor again after some time.
func (m *Member) Crash(downFor time.Duration) {
	w := m.process.world
	w.restarts++ // so that the run does not come to rest first
	w.after(0, func() {
		if w.restarts--; m.Alive() {
			w.perform(step{verb: verbKill, who: 1 << m.process.host.index, lasts: max(downFor, 1)})
		}
	})
}
