package ftmp

import (
	"time"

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
	members, payload := len(e.view.Members), 0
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
		if payload = len(body.Payload); len(body.Acks) != members && len(body.Acks) != 0 {
			return false
		}
	case *wire.AddProcessor, *wire.RemoveProcessor, *wire.Connect:
	default:
		return true
	}
	if rank != e.self {
		e.rmp.Receive(now, rank, msg.Sequence, rmp.Message{Timestamp: msg.Timestamp, Datagram: datagram, Payload: payload})
	}
	return true
}

// receiveProgress gives ROMP and PGMP what any message of another member tells
// of its progress and health.
func (p *Participant) receiveProgress(now time.Duration, rank int, msg *wire.Message, d transport.Datagram) {
	e := p.epoch
	peer := &e.peers[rank]
	// Within a burst, only some messages ask for an answer. One that fills a gap always gets one.
	held := e.rmp.Held()[rank]
	if held > peer.passed+1 || held > peer.passed && (msg.Flags&wire.More == 0 || msg.Retransmission) {
		e.romp.Prompt()
	}
	for peer.passed < held {
		peer.passed++
		e.romp.Hold(rank, e.rmp.Message(rank, peer.passed).Timestamp)
	}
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
	e.romp.Reach(rank, msg.Sequence, msg.Timestamp)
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
	for {
		rank, seq, ok := e.romp.Next()
		if !ok {
			break
		}
		if msg := e.rmp.Message(rank, seq); msg.Payload > 0 {
			p.deliverSlice(rank, msg)
		} else if decoded, err := p.processor.decoder.Decode(msg.Datagram); err == nil {
			p.pgmp.Ordered(now, decoded.Body)
		}
	}
	for rank := range e.peers {
		e.rmp.Release(rank, e.romp.Settled(rank))
	}
	e.rmp.Acknowledged(now, min(e.romp.Stable(e.self), e.rmp.Held()[e.self]))
}

// drain delivers the rest of a decided cut. Nothing is freed, since others may
// lack it, and requests for a new view are moot.
func (p *Participant) drain() {
	e := p.epoch
	for rank, seq, ok := e.romp.Next(); ok; rank, seq, ok = e.romp.Next() {
		p.deliverSlice(rank, e.rmp.Message(rank, seq))
	}
}

// deliverSlice delivers the application messages whose last byte is in msg.
func (p *Participant) deliverSlice(rank int, msg *rmp.Message) {
	e, to := p.epoch, p.destination()
	end := len(msg.Datagram) - wire.ChecksumSize
	a := &e.peers[rank].assembler
	var count int
	if to.data, count = a.feed(to.data, msg.Datagram[end-msg.Payload:end], p.cfg.MaxMessage); count > 0 {
		to.push(run{view: p.view, from: e.view.Members[rank].ID, at: msg.Timestamp})
	}
	if a.broken {
		p.processor.traffic.Dropped.Malformed++
	}
	if rank == e.self {
		p.settled += uint64(count)
	}
}
