package ftmp

import (
	"log/slog"
	"net/netip"

	"github.com/goftmp/go-ftmp/rmp"
	"github.com/goftmp/go-ftmp/transport"
	"github.com/goftmp/go-ftmp/wire"
)

// Output is what one [Processor.Flush] asks of its caller. It is good until it
// is passed to Flush again, which reuses its memory. The zero value is ready to use.
type Output struct {
	// Datagrams are to be sent, in this order.
	Datagrams []transport.Datagram
	// Letters have arrived, and are the caller's to keep.
	Letters []Letter
	Logs    []Log
	// arena holds the datagrams back to back, as segmentation offload wants them.
	arena []byte
}

// Log is a line for the operator.
type Log struct {
	Level   slog.Level
	Group   string
	Message string
}

func (o *Output) reset() {
	clear(o.Datagrams)
	clear(o.Letters)
	*o = Output{Datagrams: o.Datagrams[:0], Letters: o.Letters[:0], Logs: o.Logs[:0], arena: o.arena[:0]}
}

// add lists what has been appended to the arena since start.
func (o *Output) add(start int, to netip.AddrPort) *transport.Datagram {
	o.Datagrams = append(o.Datagrams, transport.Datagram{Data: o.arena[start:], Addr: to})
	return &o.Datagrams[len(o.Datagrams)-1]
}

func (p *Participant) log(level slog.Level, message string) {
	out := &p.processor.out
	out.Logs = append(out.Logs, Log{Level: level, Group: p.cfg.Name, Message: message})
}

// header returns a header that says who we are and nothing about our progress.
func (p *Participant) header(identity Identity, view uint64, incarnation wire.Incarnation) wire.Header {
	return wire.Header{
		LittleEndian: true,
		Source:       p.processor.cfg.ID,
		Group:        p.id,
		Identity:     identity,
		Incarnation:  incarnation,
		View:         view,
		Timestamp:    p.processor.clock.Tick(),
	}
}

// multicast sends an unreliable message to the group.
func (p *Participant) multicast(h wire.Header, body wire.Body) {
	out := &p.processor.out
	start := len(out.arena)
	out.arena = p.processor.encoder.Append(out.arena, &h, body)
	p.post(start)
}

// retransmit sends a reliable message, ours or another member's, again.
func (p *Participant) retransmit(msg *rmp.Message) {
	out := &p.processor.out
	start := len(out.arena)
	out.arena = wire.AppendRetransmission(out.arena, msg.Head, msg.Payload)
	p.post(start)
}

// post multicasts the datagram at the end of the arena, in pieces if it is too large.
func (p *Participant) post(start int) {
	out := &p.processor.out
	whole := out.arena[start:]
	if len(whole) <= p.datagramSize {
		out.add(start, p.cfg.Address)
		return
	}
	for _, piece := range wire.Split(whole) {
		p.multicast(p.header(0, 0, p.pgmp.Incarnation()), &piece)
	}
}
