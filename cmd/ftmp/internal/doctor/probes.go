package doctor

import (
	"errors"
	"fmt"
	"strings"

	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/transport"
)

// probeMark is not mark, so that a doctor that knows no probes ignores them.
const probeMark = "ftmp doctor probe 1\n"

// probe is sent as members send theirs, from a new port each time. A stateful
// firewall stops it although it passes the hellos, which look like answers to each other.
type probe struct {
	from, to uint64
	answer   bool
}

func (p *probe) fields(c *pack.Codec) {
	pack.Uint(c, &p.from)
	pack.Uint(c, &p.to)
	c.Bool(&p.answer)
}

func (p probe) bytes() []byte { return pack.Append([]byte(probeMark), p.fields) }

// probing is what has become of the probes between this doctor and another.
type probing struct {
	known                      bool // the other sends probes, and answers them
	arrived, answered, refused bool
}

// receiveProbe takes a probe, its answer or its refusal, and ignores all else.
func (d *doctor) receiveProbe(datagram transport.Datagram) {
	if errors.Is(datagram.Err, transport.ErrRefused) {
		for _, p := range d.peers {
			p.probes.refused = p.probes.refused || p.addr == datagram.Addr
		}
		return
	}
	var got probe
	if !strings.HasPrefix(string(datagram.Data), probeMark) || !pack.Read(datagram.Data[len(probeMark):], got.fields) || got.to != d.id {
		return
	}
	switch p := d.peers[got.from]; {
	case p == nil:
	case got.answer:
		p.probes.answered = true
	default:
		p.probes.arrived, p.probedFrom = true, datagram.Addr
	}
}

func (p *peer) judgeProbes() (found []Finding) {
	const (
		remedy = "let UDP in from the other members' hosts on all ephemeral ports (on Linux, net.ipv4.ip_local_port_range), " +
			"or use --transport unicast, which probes the port that it listens on"
		late = "is found only after the timeout"
	)
	switch host := p.addr.Addr(); {
	case !p.probes.known:
		return nil
	case p.probes.answered:
		found = append(found, Finding{Text: fmt.Sprintf("probes to %v are answered", host)})
	case p.probes.refused:
		found = append(found, Finding{Text: fmt.Sprintf("a firewall rejects probes to %v, so that a live process there looks like a dead one", host), Remedy: remedy})
	default:
		found = append(found, Finding{
			Text:   fmt.Sprintf("probes to %v get no answer: a firewall drops or rejects them, so a dead process there %s", host, late),
			Remedy: remedy, Slow: true,
		})
	}
	if !p.probes.arrived {
		found = append(found, Finding{
			Text:   fmt.Sprintf("probes from %v do not arrive here: a firewall drops or rejects them, so a dead process here %s", p.addr.Addr(), late),
			Remedy: remedy, Slow: true,
		})
	}
	return found
}
