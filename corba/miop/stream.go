package miop

import (
	"fmt"
	"time"

	"github.com/goftmp/go-ftmp/rmp"
	"github.com/goftmp/go-ftmp/wire"
)

// Each sender's packets are repaired by an RMP of their own, in which the sender
// has rank 0 and any receiver rank 1. Nobody knows how many receivers there
// are, so random delays are spread as for so many members.
const (
	senderRank, receiverRank = 0, 1
	assumedMembers           = 8
	maxDelay                 = 100 * time.Millisecond
)

// stream is one sender's packets, as this endpoint holds them.
type stream struct {
	*remiop
	sender senderID
	rmp    *rmp.Machine
	// base is the sequence number before the first that we follow. RMP counts from there.
	base    uint64
	known   uint64 // the highest that has been sent, by RMP's count
	doomed  uint64 // what was known at the last sweep
	heardAt time.Duration
}

// lost is the Head of a packet that has been given up.
var lost = []byte{0}

func (r *remiop) newStream(sender senderID, base uint64) *stream {
	s := &stream{remiop: r, sender: sender, base: base}
	self := receiverRank
	if sender == r.self {
		self = senderRank
	}
	s.rmp = rmp.New(rmp.Config{Self: self, Members: assumedMembers, Window: 1, MaxDelay: maxDelay, MaxRepairs: r.cfg.OmissionDegree + 1, Rand: r.rand, Shared: &r.shared, Up: s.hold})
	return s
}

func (s *stream) held() uint64 { return s.rmp.Held()[senderRank] }

func (s *stream) hold(_ int, m *rmp.Message) []byte {
	if p, ok := parsePacket(m.Head); ok && s.sender != s.self {
		s.up(&p)
	}
	return nil
}

func (s *stream) receive(now time.Duration, seq uint64, datagram []byte) {
	if seq > s.base {
		s.heardAt, s.known = now, max(s.known, seq-s.base)
		s.rmp.Receive(now, senderRank, seq-s.base, &rmp.Message{Head: datagram})
		s.trim()
	}
}

func (s *stream) expect(now time.Duration, seq uint64) {
	if s.heardAt = now; seq > s.base && s.sender != s.self {
		s.known = max(s.known, seq-s.base)
		s.rmp.Expect(now, senderRank, seq-s.base)
	}
}

// trim throws away the oldest packets, as the buffer is full.
func (s *stream) trim() {
	if held, size := s.held(), uint64(s.cfg.Buffer); held > size {
		s.rmp.Release(senderRank, held-size)
	}
	s.rmp.Grant()
}

// giveUp goes past the gaps up to a number, and reports them.
func (s *stream) giveUp(now time.Duration, upTo uint64) {
	missing := 0
	for ; s.held() < upTo; missing++ {
		s.rmp.Receive(now, senderRank, s.held()+1, &rmp.Message{Head: lost})
		s.trim()
	}
	if missing > 0 {
		s.report(uint64(missing))
	}
}

func (s *stream) report(missing uint64) {
	s.lose(fmt.Errorf("%w: %d packets from sender %x are beyond repair", ErrLost, missing, s.sender))
}

func (s *stream) requested(now time.Duration, seq uint64) {
	if seq > s.base {
		s.rmp.Requested(now, &wire.RetransmitRequest{Rank: senderRank, Anyone: true, Ranges: []wire.Range{{First: seq - s.base, Last: seq - s.base}}})
	}
}

// flush sends the repairs and the NACKs that are due.
func (s *stream) flush(now time.Duration) {
	s.rmp.Repairs(now, func(m *rmp.Message) {
		if len(m.Head) > len(lost) {
			s.down(m.Head)
		}
	})
	var missing []item
	s.rmp.Requests(now, func(r *wire.RetransmitRequest) {
		for _, span := range r.Ranges {
			for seq := span.First; seq <= span.Last && len(missing) < 8*maxItems; seq++ {
				missing = append(missing, item{s.sender, s.base + seq})
			}
		}
	})
	s.say(now, nack, missing)
}
