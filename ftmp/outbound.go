package ftmp

import (
	"fmt"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// Within a burst, how often a Regular message repeats our acknowledgments, and
// how often it asks for the others'.
const (
	acksEvery   = 16
	answerEvery = 128
	// minAnnouncements is how many may be in flight whatever the window.
	minAnnouncements = 64
)

// stamp returns a header for the present view that tells how far we have come.
func (p *Participant) stamp() wire.Header {
	e := p.epoch
	h := p.header(e.view.Identity, e.view.Number, e.view.Members[e.self].Incarnation)
	h.Sequence, h.AckTimestamp, h.Flags = e.rmp.Held()[e.self], e.romp.AckTimestamp(), p.flow.Flags()
	if e.frozen {
		h.Flags |= wire.Frozen
	}
	if p.punctuality.Starved() {
		h.Flags |= wire.Starved
	}
	return h
}

// order multicasts a reliable message.
func (p *Participant) order(now time.Duration, body wire.Body, flags wire.Flags) {
	e, out := p.epoch, &p.processor.out
	h := p.stamp()
	h.Sequence, h.Flags = h.Sequence+1, h.Flags|flags
	// Where members keep quiet, they must be asked before the window is full.
	if e.romp.Quiet() && flags&wire.More == 0 {
		if 2*e.rmp.InFlight()+1 >= e.rmp.Window() {
			h.Flags |= wire.Poll
		} else {
			defer e.rmp.Untime()
		}
	}
	start := len(out.arena)
	out.arena = p.processor.encoder.Append(out.arena, &h, body)
	e.rmp.Send(now, e.reliable(e.self, h.Timestamp, body, out.arena[start:]))
	p.post(p.downstream(e.self), start)
}

func (p *Participant) mayTransmit() bool {
	e := p.epoch
	return !p.outbox.Drained() && !e.frozen && e.busy == 0 && !p.flow.Busy() && e.rmp.Room() > 0
}

// fitPath follows what RMP has found out about the size that the path carries.
func (p *Participant) fitPath(now time.Duration) {
	size := min(p.shared.PathLimit(now), p.processor.cfg.Limits.MaxDatagram)
	if size < p.datagramSize {
		p.report(fmt.Errorf("%w: datagrams of %d bytes are lost while small ones pass; now sending at most %d; set the MTU to the path's",
			ErrMTU, p.datagramSize, size))
	}
	p.datagramSize = size
}

// transmit slices what is waiting into datagrams, as far as the window allows.
// It never waits for more in order to fill one.
func (p *Participant) transmit(now time.Duration) {
	e := p.epoch
	if p.mayTransmit() {
		p.transmitData(now)
	}
	// An announcement waits for no Busy member: that may be waiting for it.
	if e.romp.Unannounced() && !e.frozen && (e.rmp.Room() > 0 || e.rmp.InFlight() < minAnnouncements) {
		e.regular.Acks = e.romp.Acks()
		p.order(now, &e.regular, 0)
	}
}

func (p *Participant) transmitData(now time.Duration) {
	e := p.epoch
	for n := 0; p.mayTransmit(); n++ {
		e.regular.Acks = nil
		if n%acksEvery == 0 && wire.RegularOverhead(e.romp.Acks()) <= p.datagramSize/2 {
			// What goes by relays may not arrive, and so stands for no heartbeat.
			if e.regular.Acks = e.romp.Acks(); e.relay == nil {
				e.romp.Spoke(now)
			}
		}
		e.regular.Payload = p.outbox.Slice(p.datagramSize - wire.RegularOverhead(e.regular.Acks))
		var flags wire.Flags
		if !p.outbox.Drained() && e.rmp.Room() > 1 && (n+1)%answerEvery != 0 {
			flags = wire.More
		}
		p.order(now, &e.regular, flags)
	}
	e.regular.Payload = nil
	p.outbox.Settle(4 * p.cfg.SendBuffer)
}
