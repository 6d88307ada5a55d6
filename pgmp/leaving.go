package pgmp

import (
	"fmt"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// lingerTimeouts is how many timeouts a leaver waits on members that are silent.
const lingerTimeouts = 5

// Leave starts to leave in good order. The caller has transmitted its last message.
func (m *Machine) Leave(now time.Duration) {
	if m.leaving {
		return
	}
	m.leaving = true
	if m.phase.Current() == Joining {
		m.phase.Fire(depart)
	}
	m.wake(now)
}

// Abandon stops at once, which to the group is a crash. End reports err.
func (m *Machine) Abandon(err error) {
	if m.term != nil {
		m.phase.Fire(exclude)
		m.emit(Exclude{})
	}
	if m.phase.Try(end) {
		m.term, m.previous = nil, nil
		m.emit(End{Err: err})
	}
}

// requestRemoval sends RemoveProcessor, in each view until one ends with our leaving.
func (m *Machine) requestRemoval() {
	if c := &m.term.changes; m.leaving && !c.removalSent && m.phase.Current() == Active {
		c.removalSent = true
		m.emit(Order{Body: &wire.RemoveProcessor{Leaver: m.cfg.ID}})
	}
}

// mayDepart reports whether we have left in good order, however many views have followed without us.
func (t *term) mayDepart(held []uint64) bool {
	return t.decided != nil && t.decided.proposal.Leave.Has(t.self) && holds(held, t.decided.proposal.Cut)
}

// linger ends a leaver's part once nobody needs it. Those who stay may be
// unable to learn the decision, or fetch the cut, from anyone else.
func (m *Machine) linger(now time.Duration) {
	c := m.previous
	if c == nil || c.behind == 0 {
		m.Abandon(m.farewell)
		return
	}
	switch staying, silence := c.behind&c.proposal.Stay, now-c.heardAt; {
	case staying == 0 && (silence >= m.cfg.Timeout/2 || now-c.decidedAt >= lingerTimeouts*m.cfg.Timeout):
		m.Abandon(m.farewell)
	case silence >= lingerTimeouts*m.cfg.Timeout:
		m.Abandon(fmt.Errorf("%w: left, but members %v never confirmed the view that follows", ErrNoQuorum, c.IDs(staying)))
	}
}
