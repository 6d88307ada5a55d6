package ftmp

import (
	"time"

	"github.com/goftmp/go-ftmp/lamport"
	"github.com/goftmp/go-ftmp/rmp"
	"github.com/goftmp/go-ftmp/transport"
	"github.com/goftmp/go-ftmp/wire"
)

// receive takes a message up through the layers.
func (p *Participant) receive(now time.Duration, msg *wire.Message, d transport.Datagram) {
	e, dropped := p.epoch, &p.processor.traffic.Dropped
	switch {
	case msg.Flags&(wire.Probe|wire.Echo) != 0:
		p.receiveProbe(now, msg, d.Addr)
		return
	case e == nil || !e.view.Names(&msg.Header):
		if e != nil {
			e.overheard(msg)
		}
		if old := p.previous; old != nil && old.view.Names(&msg.Header) {
			if rank := old.view.Rank(msg.Source, msg.Incarnation); rank >= 0 {
				old.receiveReliable(now, rank, msg, d.Data)
			}
		}
	default:
		rank := e.view.Rank(msg.Source, msg.Incarnation)
		if rank >= 0 && !e.receiveReliable(now, rank, msg, d.Data) {
			dropped.Malformed++
			return
		}
		if rank >= 0 && rank != e.self {
			p.receiveProgress(now, rank, msg, d)
		}
		switch msg.Body.(type) {
		case *wire.Regular, *wire.Heartbeat, *wire.RetransmitRequest:
			if rank < 0 {
				dropped.Stranger++
			}
			return
		}
	}
	p.pgmp.Receive(now, msg, p.held())
	p.apply(now)
}

// receiveReliable gives RMP its part of a member's message, and reports
// whether the message makes sense in the view.
func (e *epoch) receiveReliable(now time.Duration, rank int, msg *wire.Message, datagram []byte) bool {
	members := len(e.view.Members)
	switch body := msg.Body.(type) {
	case *wire.RetransmitRequest:
		if int(body.Rank) >= members {
			return false
		}
		if rank != e.self {
			e.rmp.Requested(now, body)
		}
		return true
	case *wire.Heartbeat:
		return len(body.Acks) == members
	case *wire.Regular:
		if len(body.Acks) != members && len(body.Acks) != 0 {
			return false
		}
	case *wire.AddProcessor, *wire.RemoveProcessor:
	default:
		return true
	}
	if held := e.rmp.Held(); rank != e.self {
		before := held[rank]
		e.rmp.Receive(now, rank, msg.Sequence, e.reliable(msg.Timestamp, msg.Body, datagram))
		// Within a burst, only some messages ask for an answer. One that fills a gap always gets one.
		if held[rank] > before+1 || held[rank] > before && (msg.Flags&wire.More == 0 || msg.Retransmission) {
			e.romp.Prompt()
		}
	}
	return true
}

// reliable returns a datagram as RMP takes it. The result is good until the next call.
func (e *epoch) reliable(ts lamport.Timestamp, body wire.Body, datagram []byte) *rmp.Message {
	m, end := &e.message, len(datagram)-wire.ChecksumSize
	m.Timestamp, m.Head, m.Payload, m.Body = ts, datagram[:end], nil, body
	if regular, ok := body.(*wire.Regular); ok {
		start := end - len(regular.Payload)
		m.Head, m.Payload, m.Body = datagram[:start], datagram[start:end], nil
	}
	return m
}

// hold takes a source's next message up from RMP to ROMP.
func (p *Participant) hold(rank int, msg *rmp.Message) []byte {
	p.epoch.romp.Hold(rank, msg.Timestamp)
	s := &p.epoch.peers[rank].spool
	kept := s.add(&p.processor.chunks, msg.Payload, p.cfg.MaxMessage)
	if s.broken {
		p.processor.traffic.Dropped.Malformed++
	}
	return kept
}

// receiveProgress gives ROMP and PGMP what any message of another member tells
// of its progress and health.
func (p *Participant) receiveProgress(now time.Duration, rank int, msg *wire.Message, d transport.Datagram) {
	e := p.epoch
	peer := &e.peers[rank]
	// Only the newest message speaks for its source's present state. A repair
	// may be anyone's, a duplicate may be old, and a source that is out of the
	// view by now has no progress in it to tell of.
	if msg.Timestamp <= peer.latest || msg.Retransmission || msg.AckTimestamp == 0 {
		return
	}
	peer.latest = msg.Timestamp
	peer.contact.heard(now, d.Addr)
	e.busy = e.busy.With(rank, msg.Flags&wire.Busy != 0)
	e.backlogged = e.backlogged.With(rank, msg.Flags&wire.Backlogged != 0)

	var acks []uint64
	switch body := msg.Body.(type) {
	case *wire.Regular:
		acks = body.Acks
	case *wire.Heartbeat:
		acks = body.Acks
	}
	e.rmp.Expect(now, rank, msg.Sequence)
	// The next view's timestamp is above only the clock with which a member froze.
	// Its later ones would lead the merged stream of a straggler past that view.
	if msg.Flags&wire.Frozen == 0 {
		e.romp.Reach(rank, msg.Sequence, msg.Timestamp)
	}
	e.romp.Acknowledge(rank, msg.AckTimestamp, acks)
	if msg.Flags&wire.Poll != 0 {
		e.romp.Prompt()
	}
	p.pgmp.Heard(now, rank, msg.Flags)
}

// deliver hands on what ROMP has ordered, and frees what all members hold.
func (p *Participant) deliver(now time.Duration) {
	e := p.epoch
	e.unfinished = false
	for rank, seq, ok := e.romp.Next(); ok; rank, seq, ok = e.romp.Next() {
		if body := e.rmp.Message(rank, seq).Body; body != nil {
			p.pgmp.Ordered(now, body)
		}
		p.deliverSlice(rank, seq)
	}
	for rank := range e.peers {
		settled := e.romp.Settled(rank)
		e.rmp.Release(rank, settled)
		e.peers[rank].spool.release(&p.processor.chunks, settled)
	}
	e.rmp.Acknowledged(now, min(e.romp.Stable(e.self), e.rmp.Held()[e.self]))
}

// drain delivers the rest of a decided cut. Nothing is freed, since others may
// lack it, and requests for a new view are moot.
func (p *Participant) drain() {
	e := p.epoch
	for rank, seq, ok := e.romp.Next(); ok; rank, seq, ok = e.romp.Next() {
		p.deliverSlice(rank, seq)
	}
}

// deliverSlice delivers the application messages whose last byte is in a reliable one.
func (p *Participant) deliverSlice(rank int, seq uint64) {
	e := p.epoch
	entry := e.peers[rank].spool.entry(seq)
	if entry.count == 0 {
		return
	}
	p.destination().push(run{
		frames: entry.whole, chunk: entry.chunk.use(), view: p.view,
		from: e.view.Members[rank].ID, at: e.rmp.Message(rank, seq).Timestamp,
	})
	if rank == e.self {
		p.settled += uint64(entry.count)
	}
}
