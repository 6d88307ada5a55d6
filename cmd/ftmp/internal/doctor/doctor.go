// Package doctor finds out what a network does to FTMP's datagrams, with the
// help of other doctors that run on it at the same time.
package doctor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/transport"
)

const (
	mark     = "ftmp doctor 1\n"
	every    = 100 * time.Millisecond
	maxPeers = 64
	// enough is how many rounds a peer must have been heard for, to be judged.
	enough = 8
)

// Finding is one thing that was found. It is a problem if it has a Remedy.
type Finding struct {
	Text   string `json:"finding"`
	Remedy string `json:"remedy,omitempty"`
	// Slow marks a problem that costs only speed.
	Slow bool `json:"slow,omitempty"`
}

// hearing is what one doctor has had from another.
type hearing struct {
	from    uint64
	largest int // of its multicasts, or zero if none has come
	unicast bool
}

// hello is what a doctor sends. Padding follows it, to try the path.
type hello struct {
	id        uint64
	multicast bool
	limit     int // the size of its largest
	heard     []hearing
	probes    bool // it sends probes, and answers them
}

func (h *hello) fields(c *pack.Codec) {
	h.firstFields(c)
	c.Bool(&h.probes)
}

// firstFields are those that every release sends.
func (h *hello) firstFields(c *pack.Codec) {
	pack.Uint(c, &h.id)
	c.Bool(&h.multicast)
	pack.Uint(c, &h.limit)
	pack.List(c, &h.heard, maxPeers, func(c *pack.Codec, h *hearing) {
		pack.Uint(c, &h.from)
		pack.Uint(c, &h.largest)
		c.Bool(&h.unicast)
	})
}

type peer struct {
	addr         netip.AddrPort
	limit        int
	in, out      hearing // what we have had from it, and it from us
	first, round int     // our rounds when it was first and last heard
	probes       probing
	probedFrom   netip.AddrPort // of its latest probe, until that is answered
}

type doctor struct {
	id       uint64
	udp      *transport.UDP
	group    netip.AddrPort
	headers  int // IP's and UDP's
	mu       sync.Mutex
	round    int
	peers    map[uint64]*peer
	warnings []string
}

// Examine talks on a group's address until ctx ends, and returns what it found.
func Examine(ctx context.Context, cfg transport.UDPConfig, group netip.AddrPort) (_ []Finding, err error) {
	d := &doctor{id: rand.Uint64(), group: group, peers: map[uint64]*peer{}, headers: 28}
	if cfg.IPv6, cfg.AlwaysLoop = group.Addr().Is6(), true; cfg.IPv6 {
		d.headers = 48
	}
	cfg.Warn = func(message string) { d.warnings = append(d.warnings, message) }
	if d.udp, err = transport.OpenUDP(cfg); err != nil {
		return nil, err
	}
	d.udp.Start(d.receive)
	var sendErr error
	for err = d.udp.Subscribe(group); err == nil && ctx.Err() == nil; {
		sendErr = d.udp.Send(d.hellos())
		select {
		case <-time.After(every):
		case <-ctx.Done():
		}
	}
	if err := errors.Join(err, d.udp.Close()); err != nil {
		return nil, err
	}
	return slices.Concat(d.judgeHost(sendErr), d.judgePeers()), nil
}

func (d *doctor) hellos() (batch []transport.Datagram) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.round++
	h := hello{id: d.id, limit: d.udp.Limits().MaxDatagram, probes: true}
	for _, p := range d.peers {
		h.heard = append(h.heard, p.in)
	}
	for _, p := range d.peers {
		batch = append(batch, transport.Datagram{Data: pack.Append([]byte(mark), h.fields), Addr: p.addr})
		if p.probes.known && !p.probes.answered && p.round+1 >= d.round {
			batch = append(batch, transport.Datagram{Data: probe{from: d.id, to: p.in.from}.bytes(), Addr: p.addr, Probe: true})
		}
		if p.probedFrom.IsValid() {
			batch = append(batch, transport.Datagram{Data: probe{from: d.id, to: p.in.from, answer: true}.bytes(), Addr: p.probedFrom})
			p.probedFrom = netip.AddrPort{}
		}
	}
	h.multicast = true
	for _, mtu := range []int{0, 576, 1280, 1380, 1400, 1420, 1450, 1480, 1492, 1500, 4000, h.limit + d.headers} {
		if data := pack.Append([]byte(mark), h.fields); mtu-d.headers <= h.limit {
			batch = append(batch, transport.Datagram{Data: append(data, make([]byte, max(0, mtu-d.headers-len(data)))...), Addr: d.group})
		}
	}
	return batch
}

func (d *doctor) receive(batch []transport.Datagram) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, datagram := range batch {
		d.receiveProbe(datagram)
		var h hello
		if !strings.HasPrefix(string(datagram.Data), mark) || !pack.Read(datagram.Data[len(mark):], h.firstFields) || h.id == d.id {
			continue
		}
		pack.Read(datagram.Data[len(mark):], h.fields) // if they are missing, the later fields are zero
		p := d.peers[h.id]
		if p == nil && len(d.peers) == maxPeers {
			continue
		} else if p == nil {
			p = &peer{in: hearing{from: h.id}, first: d.round}
			d.peers[h.id] = p
		}
		p.probes.known = h.probes
		if p.addr, p.limit, p.round = datagram.Addr, h.limit, d.round; h.multicast {
			p.in.largest = max(p.in.largest, len(datagram.Data))
		} else {
			p.in.unicast = true
		}
		if i := slices.IndexFunc(h.heard, func(h hearing) bool { return h.from == d.id }); i >= 0 {
			p.out = h.heard[i]
		}
	}
}

func (d *doctor) judgeHost(sendErr error) (found []Finding) {
	limits := d.udp.Limits()
	found = append(found, Finding{Text: fmt.Sprintf("this host sends from %v, with an MTU of %d", d.udp.Addr().Addr(), limits.MaxDatagram+d.headers)})
	if d.udp.Loopback() {
		found[0].Text += "; that is loopback, so give --iface to reach other hosts"
	}
	if sendErr != nil {
		found = append(found, Finding{Text: "sending fails: " + sendErr.Error(), Remedy: "check this host's firewall, and that the interface is up"})
	}
	if !slices.ContainsFunc(d.warnings, func(warning string) bool { return strings.Contains(warning, "socket buffer") }) {
		found = append(found, Finding{Text: fmt.Sprintf("the socket buffer has %d bytes", limits.Buffer)})
	}
	for _, warning := range d.warnings {
		text, remedy, ok := strings.Cut(warning, "; ")
		if !ok && strings.Contains(text, "offload") {
			remedy = "pass --no-offload"
		}
		found = append(found, Finding{Text: text, Remedy: remedy, Slow: remedy != ""})
	}
	if !d.udp.Offload() {
		return append(found, Finding{Text: "UDP segmentation offload is not available", Remedy: "use Linux 5.0 or later; without it, throughput is about a third", Slow: true})
	}
	return append(found, Finding{Text: "UDP segmentation offload is available"})
}

func (d *doctor) judgePeers() (found []Finding) {
	blocked := fmt.Sprintf("let UDP to %v through the firewalls, give the switch an IGMP querier or turn its snooping off, "+
		"raise --ttl if routers lie between, or use --transport unicast", d.group)
	peers := slices.SortedFunc(maps.Values(d.peers), func(a, b *peer) int { return a.addr.Compare(b.addr) })
	peers = slices.DeleteFunc(peers, func(p *peer) bool { return p.round-p.first < enough })
	if len(peers) == 0 {
		return []Finding{{Text: "no other doctor is heard", Remedy: "run this on the other hosts at the same time, with the same --addr; if you did, multicast is blocked both ways: " + blocked}}
	}
	limit := d.udp.Limits().MaxDatagram
	for _, p := range peers {
		host, narrowest := p.addr.Addr(), min(p.in.largest, p.out.largest)
		switch {
		case p.in.largest == 0:
			found = append(found, Finding{Text: fmt.Sprintf("multicast from %v does not arrive here, although ours arrives there", host), Remedy: blocked})
		case p.out.largest == 0:
			found = append(found, Finding{Text: fmt.Sprintf("multicast from here does not arrive at %v, although its arrives here", host), Remedy: blocked})
		case p.in.largest < p.limit || p.out.largest < limit:
			found = append(found, Finding{Text: fmt.Sprintf("multicast passes both ways with %v", host)}, Finding{
				Text:   fmt.Sprintf("the path MTU with %v is lower than the interface's: %d passes, and more is lost", host, narrowest+d.headers),
				Remedy: fmt.Sprintf("pass --mtu %d to all members", max(576, narrowest+d.headers)),
			})
		default:
			found = append(found, Finding{Text: fmt.Sprintf("multicast passes both ways with %v, at a path MTU of %d", host, narrowest+d.headers)})
		}
		if narrowest > 0 && (!p.in.unicast || !p.out.unicast) {
			found = append(found, Finding{
				Text:   fmt.Sprintf("unicast does not pass both ways with %v, so a dead process is found only after the timeout, and the directory cannot answer", host),
				Remedy: "let UDP and ICMP through between the hosts", Slow: true,
			})
		}
		if narrowest > 0 {
			found = append(found, p.judgeProbes()...)
		}
	}
	return found
}
