package ftmp

import (
	"net/netip"
	"slices"

	"github.com/goftmp/go-ftmp/wire"
)

// maxLetters is how many letters may wait for their reader before more are dropped.
const maxLetters = 1024

// Letter is a message that belongs to no group, such as a ConnectRequest. It is
// sealed like any other, and may be lost, duplicated or overtaken.
type Letter struct {
	From ProcessorID
	// Addr is where it came from, and where an answer can be sent.
	Addr netip.AddrPort
	// Unicast says that this processor has no multicast, so that Addr is the only place to answer.
	Unicast bool
	Body    wire.Body
}

// Post sends a letter of up to 8 KiB, to a multicast address or to the Addr of
// another. Without multicast, the first goes to the processor's peers and fellow
// members. A Query also reaches this processor, and then has no Addr.
func (p *Processor) Post(to netip.AddrPort, body wire.Body) {
	if _, query := body.(*wire.Query); query && to.Addr().IsMulticast() || !to.IsValid() {
		p.receiveLetter(&wire.Message{Header: wire.Header{Source: p.cfg.ID}, Body: body}, netip.AddrPort{})
	}
	if to.IsValid() {
		p.post(to, body)
	}
}

func (p *Processor) post(to netip.AddrPort, body wire.Body) {
	start := len(p.out.arena)
	p.out.arena = p.encoder.Append(p.out.arena, &wire.Header{LittleEndian: true, Source: p.cfg.ID}, body)
	whole := p.out.arena[start:]
	if len(whole) <= p.cfg.Limits.MaxDatagram {
		p.address(to, start)
	}
	if parcel, ok := body.(*wire.Parcel); ok && parcel.Whole {
		return
	}
	// Nothing tells a letter's sender of a narrow path, so one that a path might drop also goes in pieces.
	if len(whole) > wire.MinDatagram && len(whole) <= wire.MaxDatagram {
		for _, piece := range wire.Split(whole) {
			p.post(to, &piece)
		}
	}
}

// address sends the letter at the end of the arena.
func (p *Processor) address(to netip.AddrPort, start int) {
	if !p.unicast() || !to.Addr().IsMulticast() {
		p.out.add(start, to)
		return
	}
	all := p.peers.All()
	for _, g := range p.groups {
		all = g.appendAddresses(all)
	}
	slices.SortFunc(all, netip.AddrPort.Compare)
	for _, addr := range slices.Compact(all) {
		if addr != p.cfg.Address {
			p.out.add(start, addr)
		}
	}
}

func (p *Processor) receiveLetter(msg *wire.Message, from netip.AddrPort) {
	switch body := msg.Body.(type) {
	case *wire.ConnectRequest:
	case *wire.Query:
		body.Payload = slices.Clone(body.Payload)
	case *wire.Answer:
		body.Payload = slices.Clone(body.Payload)
	case *wire.Parcel:
		if body.To != p.cfg.ID && body.To != 0 {
			return
		}
		// Whoever writes to all may name a group that we are to join.
		if body.To == 0 && p.unicast() {
			p.peers.Correspond(from)
		}
		body.Payload = slices.Clone(body.Payload)
	case *wire.Connect:
		// Whoever answers is in the group that we are about to join.
		if p.unicast() {
			p.peers.Correspond(from)
		}
	default:
		p.traffic.Dropped.Malformed++
		return
	}
	if len(p.out.Letters) < maxLetters {
		p.out.Letters = append(p.out.Letters, Letter{From: msg.Source, Addr: from, Unicast: p.unicast(), Body: msg.Body})
	}
}
