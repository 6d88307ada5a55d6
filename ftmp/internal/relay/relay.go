// Package relay is a member's part in the dispatcher trees of a view.
//
// Ordered messages go down a tree rooted at their source. Acknowledgments are
// combined on their way up the most senior member's tree, and their sum comes
// down it. Heartbeats, repairs and all of PGMP go straight to each member, so
// nothing but speed depends on a relay.
package relay

import "github.com/goftmp/go-ftmp/wire"

// Relay is one member's routes in one view.
type Relay struct {
	// Depth is the most steps that a message takes, and at least 1.
	Depth int
	// Up tells the parent how far this member's subtree has come, and Down tells the children how far everyone has.
	Up, Down Branch

	tree    Tree
	self    int
	silent  wire.Set
	sources []source
}

// Branch is one direction in the tree of acknowledgments.
type Branch struct {
	// To is sent the reports, which speak for the members in Covers.
	To, Covers wire.Set
	Last       wire.Report
}

// source is what a relay keeps for each member's messages.
type source struct {
	to      wire.Set // our children in its tree
	highest uint64
	seen    uint64 // a bit for each of the numbers up to highest
	claimed uint64 // the sequence number in its last message
}

// New returns the routes of the member whose rank is self.
func New(t Tree, self int) *Relay {
	r := &Relay{
		Depth: max(1, t.Depth()),
		Up:    Branch{To: t.Parent(0, self), Covers: t.Subtree(0, self)},
		Down:  Branch{To: t.Children(0, self, 0), Covers: wire.Everyone(t.Members)},
		tree:  t, self: self, sources: make([]source, t.Members),
	}
	r.route()
	return r
}

func (r *Relay) route() {
	for root := range r.sources {
		r.sources[root].to = r.tree.Children(root, r.self, r.silent)
	}
}

// Bypass routes around some members, in place of those that it passed by before.
func (r *Relay) Bypass(silent wire.Set) {
	if silent != r.silent {
		r.silent = silent
		r.route()
	}
}

// Silent returns the members that are passed by.
func (r *Relay) Silent() wire.Set { return r.silent }

// Downstream returns those to whom this member sends, or passes on, a source's messages.
func (r *Relay) Downstream(rank int) wire.Set { return r.sources[rank].to }

// Fresh reports whether a source's message has not come by before.
func (r *Relay) Fresh(rank int, seq uint64) bool {
	s := &r.sources[rank]
	if seq > s.highest {
		s.seen, s.highest = s.seen<<(seq-s.highest)|1, seq
		return true
	}
	bit := uint64(1) << (s.highest - seq)
	fresh := s.seen&bit == 0 && bit != 0
	s.seen |= bit
	return fresh
}

// Claim notes the sequence number in a source's latest message, and returns the
// one before it. A heartbeat overtakes what is still on its way down the tree,
// so only the earlier number reveals a gap.
func (r *Relay) Claim(rank int, seq uint64) (earlier uint64) {
	earlier, r.sources[rank].claimed = r.sources[rank].claimed, seq
	return earlier
}
