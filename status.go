package ftmp

import (
	"errors"

	"github.com/goftmp/go-ftmp/pgmp"
	"github.com/goftmp/go-ftmp/rmp"
	"github.com/goftmp/go-ftmp/wire"
)

// Traffic counts a processor's datagrams.
type Traffic struct {
	Sent, Received uint64
	Dropped        Drops
}

// Drops counts the datagrams that were received and not used, by cause.
type Drops struct {
	Foreign     uint64 // not FTMP at all
	Truncated   uint64
	Corrupt     uint64 // the checksum was wrong
	Version     uint64 // another version of the wire format
	Unknown     uint64 // a type of message from a later release
	Malformed   uint64 // intact, but made no sense
	Unauthentic uint64 // not sealed with one of our keys, or replayed
	OtherGroup  uint64 // for a group that this processor is not in
	Stranger    uint64 // names our view, but comes from no member of it
}

func (d *Drops) count(err error) {
	switch {
	case errors.Is(err, wire.ErrForeign):
		d.Foreign++
	case errors.Is(err, wire.ErrTruncated):
		d.Truncated++
	case errors.Is(err, wire.ErrCorrupt):
		d.Corrupt++
	case errors.Is(err, wire.ErrVersion):
		d.Version++
	case errors.Is(err, wire.ErrSealed):
		d.Unauthentic++
	case errors.Is(err, wire.ErrUnknown):
		d.Unknown++
	default:
		d.Malformed++
	}
}

// Status is a member's state in a group at one moment. It runs ahead of the
// events that have been read.
type Status struct {
	Phase pgmp.Phase
	// View is the latest view, or nil before the first.
	View *View
	// Obstacle, while the member is joining, is what keeps it out of a view.
	Obstacle error
	// Incarnation changes each time that this processor asks to be admitted.
	Incarnation wire.Incarnation
	// Laggards are the members whose full buffers hold back the group's senders.
	Laggards []ProcessorID
	// Window is how many datagrams this member may have in flight, and
	// DatagramSize how large each may be.
	Window, DatagramSize int
	// Buffered is the bytes that wait to be sent, acknowledged or read.
	Buffered int
	RMP      rmp.Counters
	PGMP     pgmp.Counters
}

// Status returns the member's present state.
func (p *Participant) Status() Status {
	s := Status{
		Phase:        p.pgmp.Phase(),
		View:         p.view,
		Incarnation:  p.pgmp.Incarnation(),
		DatagramSize: p.datagramSize,
		Buffered:     p.outbox.size() + p.staged.size + p.stream.inbox.size,
		RMP:          p.shared.Counters,
		PGMP:         p.pgmp.Counters(),
	}
	if e := p.epoch; e != nil {
		s.Laggards = e.view.IDs(e.busy.With(e.self, p.flow.flags&wire.Busy != 0))
		s.Window = e.rmp.Window()
		s.Buffered += e.rmp.Retained()
	}
	if s.Phase == pgmp.Joining {
		s.Obstacle = p.pgmp.Obstacle(p.processor.flushedAt)
	}
	if p.previous != nil {
		s.Buffered += p.previous.rmp.Retained()
	}
	return s
}
