package miop

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/internal/ring"
	"github.com/goftmp/go-ftmp/rmp"
	"github.com/goftmp/go-ftmp/wire"
)

const (
	maxSenders = 64
	stateEvery = 50 * time.Millisecond
	// linger is how long a sender goes on for receivers that it has not heard of.
	linger      = 8 * stateEvery
	forgetAfter = time.Minute
)

// ReMIOP describes the reliable strategy. The zero value has good defaults.
type ReMIOP struct {
	// MinRate and MaxRate bound the rate of sending, in bits a second. The
	// defaults are a tenth of MaxRate, and 100 million.
	MinRate, MaxRate int64
	// Buffer is how many packets of each sender are kept for repairs, from 10 to 2,048, which is the default.
	Buffer int
	// OmissionDegree is how many repairs of one packet may be lost. An endpoint
	// repeats a packet once more than that, and then ignores requests for it. The default is 8.
	OmissionDegree int
	// Patience is how long a receiver asks for a packet before it reports the
	// loss. The report may come after up to twice that time. The default is one second.
	Patience time.Duration
}

// remiop is the strategy of "Extending the UMIOP Specification for Reliable Multicast in CORBA".
type remiop struct {
	layers
	cfg    *ReMIOP
	rand   *rand.Rand
	shared rmp.Shared
	self   senderID

	own             *stream
	unsent          ring.Queue[[]byte]
	rate            rate
	bornAt, sentAt  time.Duration // of our first packet and our last
	wantedAt        time.Duration // when a receiver last lacked one of ours
	streams         []*stream     // of the other senders
	since           time.Duration // from when on we have followed every sender
	received        int           // since our last STATE
	stateAt         time.Duration
	sweepAt, fullAt time.Duration
}

func newReMIOP(cfg *ReMIOP, l layers, random *rand.Rand) *remiop {
	r := &remiop{layers: l, cfg: cfg, rand: random, self: senderID(random.Uint64() & numberMask), rate: newRate(cfg)}
	r.own = r.newStream(r.self, 0)
	return r
}

func (r *remiop) nextID(now time.Duration) []byte {
	first := r.own.held() + uint64(r.unsent.Len()) + 1
	if first == 1 {
		r.bornAt = now
	}
	return origin{r.self, first, now - r.bornAt}.id()
}

func (r *remiop) queue(datagrams [][]byte) {
	for _, d := range datagrams {
		r.unsent.Push(d)
	}
}

func (r *remiop) waiting() int { return r.unsent.Len() }

func (r *remiop) settled(now time.Duration) bool {
	return r.unsent.Len() == 0 && (r.own.held() == 0 || now >= max(r.sentAt, min(r.wantedAt, r.sentAt+2*r.cfg.Patience))+linger)
}

func (r *remiop) find(sender senderID) *stream {
	if i := slices.IndexFunc(r.streams, func(s *stream) bool { return s.sender == sender }); i >= 0 {
		return r.streams[i]
	}
	if sender == r.self {
		return r.own
	}
	return nil
}

// follow returns a sender's stream, which has come to seq, or nil if there is no
// room for it. We are owed all of a sender that began after us, and otherwise what follows o.first.
func (r *remiop) follow(now time.Duration, o origin, seq uint64) *stream {
	s := r.find(o.sender)
	switch {
	case s == r.own:
		return s
	case s == nil && len(r.streams) == maxSenders:
		if now >= r.fullAt {
			r.fullAt = now + r.cfg.Patience
			r.lose(fmt.Errorf("%w: there are more than %d senders", ErrLost, maxSenders))
		}
		return nil
	case s == nil && o.age <= now-r.since:
		s = r.newStream(o.sender, 0)
		r.streams = append(r.streams, s)
	case s == nil:
		s = r.newStream(o.sender, o.first-1)
		r.streams = append(r.streams, s)
	}
	if seq > s.base+s.held()+rmp.MaxWindow { // so far behind that no buffer has the rest
		s.giveUp(now, s.known)
		base := max(s.base+s.held(), seq-uint64(r.cfg.Buffer))
		if missing := base - s.base - s.held(); missing > 0 {
			s.report(missing)
		}
		i := slices.Index(r.streams, s)
		s = r.newStream(o.sender, base)
		r.streams[i] = s
	}
	return s
}

func (r *remiop) receive(now time.Duration, datagram []byte, p *packet) {
	if p.flags&flagControl != 0 {
		if m, ok := parseControl(p); ok && m.sender != r.self {
			r.onControl(now, &m)
		}
		return
	}
	o, reliable := originOf(p.id)
	// No sender of ours makes a larger one, and thousands may be kept.
	if !reliable || len(datagram) > wire.MaxDatagram {
		r.up(p)
		return
	}
	seq := o.first + uint64(p.number)
	if s := r.follow(now, o, seq); s != nil && (s != r.own || seq <= s.held()) {
		r.received++
		s.receive(now, seq, datagram)
	}
}

func (r *remiop) onControl(now time.Duration, m *control) {
	for _, i := range m.items {
		if held := i.seq; i.sender == r.self {
			if m.kind == nack {
				held--
			}
			if held < r.own.held() {
				r.rate.lag, r.wantedAt = max(r.rate.lag, r.own.held()-held), now
			}
		}
		switch s := r.find(i.sender); {
		case m.kind == nack && s != nil:
			s.requested(now, i.seq)
		case m.kind == state && i.sender == m.sender:
			if s = r.follow(now, origin{i.sender, i.seq + 1, time.Duration(m.age) * time.Millisecond}, i.seq); s != nil {
				s.expect(now, i.seq)
			}
		}
	}
}

func (r *remiop) say(now time.Duration, kind controlKind, items []item) {
	for some := range slices.Chunk(items, maxItems) {
		r.down((&control{kind, r.self, some, milliseconds(now - r.bornAt)}).datagram())
	}
}

func (r *remiop) flush(now time.Duration) time.Duration {
	for r.unsent.Len() > 0 && now >= r.rate.nextAt {
		datagram := *r.unsent.At(0)
		r.unsent.Pop()
		r.own.rmp.Send(now, &rmp.Message{Head: datagram})
		r.own.trim()
		r.rate.spend(now, len(datagram))
		r.down(datagram)
		// A last packet has nothing behind it to show its loss.
		r.sentAt, r.stateAt = now, min(r.stateAt, now+stateEvery/10)
	}
	if now >= r.sweepAt {
		r.sweep(now)
	}
	all := append([]*stream{r.own}, r.streams...)
	if now >= r.stateAt || r.received >= r.cfg.Buffer/10 {
		var held []item
		for _, s := range all {
			if s.base+s.held() > 0 {
				held = append(held, item{s.sender, s.base + s.held()})
			}
		}
		r.say(now, state, held)
		r.stateAt, r.received = now+stateEvery, 0
	}
	next := min(r.stateAt, r.sweepAt)
	for _, s := range all {
		s.flush(now)
		next = min(next, s.rmp.Deadline())
	}
	if r.unsent.Len() > 0 {
		next = min(next, r.rate.nextAt)
	}
	return next
}

// sweep gives up the gaps that the last sweep already knew of, and forgets senders that have gone.
func (r *remiop) sweep(now time.Duration) {
	r.sweepAt = now + r.cfg.Patience
	r.streams = slices.DeleteFunc(r.streams, func(s *stream) bool {
		s.giveUp(now, s.doomed)
		s.doomed = s.known
		crowded := len(r.streams) == maxSenders && now-s.heardAt > 2*r.cfg.Patience
		gone := s.held() >= s.known && (crowded || now-s.heardAt > forgetAfter)
		if gone {
			r.since = max(r.since, s.heardAt)
		}
		return gone
	})
}
