package ftmp

import (
	"time"

	"github.com/goftmp/go-ftmp/internal/tree"
	"github.com/goftmp/go-ftmp/wire"
)

// relay is a member's part in the dispatcher trees of a view.
//
// Ordered messages go down a tree rooted at their source. Acknowledgments are
// combined on their way up the most senior member's tree, and their sum comes
// down it. Heartbeats, repairs and all of PGMP go straight to each member, so
// nothing but speed depends on a relay.
type relay struct {
	tree.Tree
	depth                     int
	parent, children, subtree wire.Set // in the tree of acknowledgments
	silent                    wire.Set // who is passed by
	sources                   []relayed
	up, down                  wire.Report // the last that we sent
}

// relayed is what a relay keeps for each source.
type relayed struct {
	to      wire.Set // our children in its tree
	highest uint64
	seen    uint64 // a bit for each of the numbers up to highest
	claimed uint64 // the sequence number in its last heartbeat
}

func newRelay(members, self, fanOut int) *relay {
	t := tree.Tree{Members: members, FanOut: fanOut}
	r := &relay{
		Tree: t, depth: max(1, t.Depth()), sources: make([]relayed, members),
		parent: t.Parent(0, self), children: t.Children(0, self, 0), subtree: t.Subtree(0, self),
	}
	r.route(self)
	return r
}

func (r *relay) route(self int) {
	for root := range r.sources {
		r.sources[root].to = r.Children(root, self, r.silent)
	}
}

// fresh reports whether a message has not come by before.
func (s *relayed) fresh(seq uint64) bool {
	if seq > s.highest {
		s.seen, s.highest = s.seen<<(seq-s.highest)|1, seq
		return true
	}
	bit := uint64(1) << (s.highest - seq)
	fresh := s.seen&bit == 0 && bit != 0
	s.seen |= bit
	return fresh
}

// downstream returns those to whom we send, or pass on, a source's ordered messages.
func (p *Participant) downstream(source int) audience {
	if e := p.epoch; e.relay != nil {
		return e.audience(e.relay.sources[source].to)
	}
	return p.everyone()
}

// passOn relays another member's ordered message, as it came.
func (p *Participant) passOn(source int, msg *wire.Message, datagram []byte) {
	if s := &p.epoch.relay.sources[source]; s.to != 0 && !msg.Retransmission && s.fresh(msg.Sequence) {
		out := &p.processor.out
		start := len(out.arena)
		out.arena = append(out.arena, datagram...)
		p.post(p.downstream(source), start)
	}
}

// bypass routes around members that have missed two heartbeats or a poll, long
// before they are suspected.
func (p *Participant) bypass(now time.Duration) {
	e := p.epoch
	var silent wire.Set
	for rank := range e.peers {
		c := &e.peers[rank].contact
		unanswered := c.polledAt != 0 && now-c.polledAt >= e.retry()
		silent = silent.With(rank, rank != e.self && (unanswered || now-c.heardAt > 2*p.cfg.Heartbeat))
	}
	if silent != e.relay.silent {
		e.relay.silent = silent
		e.relay.route(e.self)
	}
}

// combining reports whether acknowledgments go by the tree just now. They must
// not while anyone is Busy, or a sender could learn of them and not of that.
func (p *Participant) combining() bool {
	e := p.epoch
	return e.relay != nil && !e.frozen && e.busy|e.relay.silent == 0 && p.flow.flags&wire.Busy == 0 && !e.romp.Quiet()
}

// sendReports tells our parent how far our subtree has come, and our children
// how far everyone has, if that is news.
func (p *Participant) sendReports() {
	e, r := p.epoch, p.epoch.relay
	if r.parent != 0 && e.romp.Summarise(r.subtree, &r.up) {
		p.send(e.audience(r.parent), p.stamp(), &r.up)
	}
	if r.children != 0 && e.romp.Summarise(e.view.Everyone(), &r.down) {
		p.send(e.audience(r.children), p.stamp(), &r.down)
	}
}
