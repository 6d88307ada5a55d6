package replica

import (
	"encoding/binary"
	"slices"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/phase"
)

// host carries out what a machine decides, before the call returns.
type host interface {
	// announce sends a message, sooner or later. A later one of the same kind,
	// or a Have or Lack after either, may replace it.
	announce(message)
	// apply runs a command. call is its number if it is this replica's, or zero.
	apply(command []byte, call uint64)
	// barrier says that this replica's barrier has been reached.
	barrier(call uint64)
	// donate takes a snapshot now, and sends it in the background until stopped.
	donate(transferID) (stop func())
	// restore starts to replace the state.
	restore() restoration
}

// restoration is a snapshot on its way into the state machine.
type restoration interface {
	write(chunk []byte)
	// finish reports whether the state is now the snapshot's.
	finish() bool
	abort()
}

// machine keeps one replica in step with its group. It is pure, and the
// simulator drives the same code as [Replica].
//
// In every view each member says whether it has the state. One that lacks it
// picks one that has. The pick is an ordered message, so donor and joiner agree
// on its place: the donor takes its snapshot exactly there, and the joiner
// keeps every command after it.
type machine struct {
	id     ftmp.ProcessorID
	host   host
	limits limits
	phase  phase.Machine[syncPhase, event]
	// current says that the state was up to date in the last view that we were
	// in, or is the initial one and we have been in none.
	current bool

	view       *ftmp.View
	have, lack []ftmp.ProcessorID // who has said so; lack only in this view
	picks      uint64             // ordered in this view
	transfers  []*transfer        // that are under way, to any member
	intake     intake
}

// limits bound the commands that are ordered during a transfer, in bytes.
type limits struct {
	backlog int // beyond this, members send no more
	command int // the largest
}

// unanswered is what one member may have on its way, and one command more.
func (l limits) unanswered() int { return l.backlog/4 + 1 }

// transfer is a snapshot on its way from one member to another.
type transfer struct {
	id            transferID
	donor, joiner ftmp.ProcessorID
	backlog       int    // the bytes of commands ordered since the pick
	stop          func() // if we are the donor
}

// intake is this replica's own catching up.
type intake struct {
	attempt  uint64
	donor    ftmp.ProcessorID
	transfer *transfer
	into     restoration
	offset   uint64
	backlog  [][]byte
}

// commandCost is what a kept command takes besides its bytes.
const commandCost = 32

func newMachine(id ftmp.ProcessorID, h host, l limits) *machine {
	return &machine{id: id, host: h, limits: l, phase: phases.Start(), current: true}
}

func (m *machine) serving() bool { return m.phase.Current() == serving }

// lost reports whether every member has said that it lacks the state.
func (m *machine) lost() bool {
	return m.view != nil && m.phase.Current() == lacking && len(m.lack) == len(m.view.Members)
}

// throttled reports whether new commands must wait for a transfer to end, so
// that its joiner's backlog stays bounded.
func (m *machine) throttled() bool {
	return slices.ContainsFunc(m.transfers, func(t *transfer) bool { return t.backlog >= m.limits.backlog })
}

func (m *machine) handle(e *ftmp.Event) {
	switch e.Kind {
	case ftmp.EventMessage:
		if msg, ok := parse(e.Data); ok {
			m.onMessage(e.From, msg)
		}
	case ftmp.EventView:
		m.onView(e.View)
	case ftmp.EventExcluded, ftmp.EventLeft:
		m.dropTransfers(func(*transfer) bool { return true })
		m.giveUp()
		m.phase.Try(exclude)
		m.view, m.have = nil, nil
	default:
	}
}

func (m *machine) onView(v *ftmp.View) {
	gone := func(id ftmp.ProcessorID) bool { return !slices.Contains(v.Members, id) }
	m.view, m.picks, m.lack, m.have = v, 0, nil, slices.DeleteFunc(m.have, gone)
	m.dropTransfers(func(t *transfer) bool { return gone(t.donor) || gone(t.joiner) })
	if gone(m.intake.donor) {
		m.giveUp()
	}
	// A first view is a founding, from the initial state, or is forced, from ours.
	if v.Number == 1 && m.current {
		m.phase.Fire(found)
	}
	m.current = m.serving()
	m.sayState()
	m.pick()
}

func (m *machine) sayState() {
	if m.serving() {
		m.host.announce(message{kind: kindHave, number: m.view.Number})
	} else {
		m.host.announce(message{kind: kindLack, number: m.view.Number})
	}
}

func (m *machine) onMessage(from ftmp.ProcessorID, msg message) {
	switch msg.kind {
	case kindCommand:
		m.onCommand(from, msg)
	case kindBarrier:
		if from == m.id && m.serving() {
			m.host.barrier(msg.number)
		}
	case kindHave, kindLack:
		m.onState(from, msg.kind == kindHave, msg.number)
	case kindPick:
		if len(msg.body) >= 4 {
			m.onPick(from, ftmp.ProcessorID(binary.BigEndian.Uint32(msg.body)), msg.number)
		}
	case kindChunk, kindEnd:
		if size := len(transferID{}); len(msg.body) >= size {
			m.onSnapshot(transferID(msg.body), msg.number, msg.body[size:], msg.kind == kindEnd)
		}
	}
}

func (m *machine) onCommand(from ftmp.ProcessorID, msg message) {
	for _, t := range m.transfers {
		t.backlog += len(msg.body) + commandCost
	}
	switch in := &m.intake; m.phase.Current() {
	case serving:
		if from != m.id {
			msg.number = 0
		}
		m.host.apply(msg.body, msg.number)
	case restoring:
		// Members stop at the limit, and what they have on its way still comes. But
		// one that joined after the pick knows nothing of it, until we pick again.
		if l := m.limits; in.transfer.backlog > l.backlog+len(m.view.Members)*(l.unanswered()+l.command+commandCost) {
			m.giveUp()
			m.pick()
			return
		}
		in.backlog = append(in.backlog, slices.Clone(msg.body))
	default:
	}
}

func (m *machine) onState(from ftmp.ProcessorID, has bool, view uint64) {
	is := func(id ftmp.ProcessorID) bool { return id == from }
	m.have, m.lack = slices.DeleteFunc(m.have, is), slices.DeleteFunc(m.lack, is)
	if has {
		m.have = append(m.have, from)
	} else {
		if view == m.view.Number { // or else it may have caught up since
			m.lack = append(m.lack, from)
		}
		m.dropTransfers(func(t *transfer) bool { return t.donor == from })
		if from == m.intake.donor {
			m.giveUp()
		}
	}
	m.pick()
}

// pick asks the member that last said it has the state, if we need one.
func (m *machine) pick() {
	m.have = slices.DeleteFunc(m.have, func(id ftmp.ProcessorID) bool { return id == m.id })
	if m.phase.Current() != lacking || len(m.have) == 0 {
		return
	}
	m.phase.Fire(pickDonor)
	in := &m.intake
	in.attempt, in.donor = in.attempt+1, m.have[len(m.have)-1]
	m.host.announce(message{kindPick, in.attempt, binary.BigEndian.AppendUint32(nil, uint32(in.donor))})
}

func (m *machine) onPick(joiner, donor ftmp.ProcessorID, attempt uint64) {
	m.picks++
	m.dropTransfers(func(t *transfer) bool { return t.joiner == joiner })
	if !slices.Contains(m.view.Members, donor) {
		return
	}
	t := &transfer{id: newTransferID(m.view, m.picks), donor: donor, joiner: joiner}
	m.transfers = append(m.transfers, t)
	switch in := &m.intake; {
	case donor == m.id && m.serving():
		t.stop = m.host.donate(t.id)
	case donor == m.id:
		m.sayState() // the joiner went by something that we said before an exclusion
	case joiner == m.id && attempt == in.attempt && m.phase.Current() == asking:
		m.phase.Fire(pickOrdered)
		in.transfer, in.into = t, m.host.restore()
	}
}

func (m *machine) onSnapshot(id transferID, offset uint64, chunk []byte, last bool) {
	if last {
		m.dropTransfers(func(t *transfer) bool { return t.id == id })
	}
	in := &m.intake
	switch {
	case m.phase.Current() != restoring || id != in.transfer.id:
	case offset != in.offset:
		m.giveUp()
		m.pick()
	case !last:
		in.into.write(chunk)
		in.offset += uint64(len(chunk))
	case in.into.finish():
		for _, command := range in.backlog {
			m.host.apply(command, 0)
		}
		m.phase.Fire(restored)
		m.current, m.intake = true, intake{attempt: in.attempt}
		m.sayState()
	}
}

// giveUp abandons our catching up, if it has begun.
func (m *machine) giveUp() {
	if m.phase.Current() == restoring {
		m.intake.into.abort()
	}
	m.phase.Try(loseDonor)
	m.intake = intake{attempt: m.intake.attempt}
}

func (m *machine) dropTransfers(over func(*transfer) bool) {
	m.transfers = slices.DeleteFunc(m.transfers, func(t *transfer) bool {
		if over(t) && t.stop != nil {
			t.stop()
		}
		return over(t)
	})
}
