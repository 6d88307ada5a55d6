package ftmp

import (
	"net/netip"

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
	Body wire.Body
}

// Post sends a letter, to a multicast address or to the Addr of another.
func (p *Processor) Post(to netip.AddrPort, body wire.Body) {
	start := len(p.out.arena)
	p.out.arena = p.encoder.Append(p.out.arena, &wire.Header{LittleEndian: true, Source: p.cfg.ID}, body)
	p.out.add(start, to)
}

func (p *Processor) receiveLetter(msg *wire.Message, from netip.AddrPort) {
	switch msg.Body.(type) {
	case *wire.ConnectRequest, *wire.Connect:
		if len(p.out.Letters) < maxLetters {
			p.out.Letters = append(p.out.Letters, Letter{From: msg.Source, Addr: from, Body: msg.Body})
		}
	default:
		p.traffic.Dropped.Malformed++
	}
}
