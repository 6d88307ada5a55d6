package relay

import "github.com/goftmp/go-ftmp/wire"

// Tree is the shape of all trees in one view.
//
// The members stand in a ring by rank, from the root on. Each node halves the
// part of the ring that it must reach, and hands the far half to the first member
// in it. It goes on so with the near half, until its last child takes all that
// is left. So a fan-out of 1 makes a chain, 2 a balanced tree, and one of
// log2 N or more the tree in which the members reached double at each step.
type Tree struct{ Members, FanOut int }

// span is a node, by its distance from the root, and the end of its subtree.
type span struct{ at, end int }

func (t Tree) children(s span, visit func(span)) {
	for n := 1; s.end > s.at+1; n++ {
		child := span{(s.at + s.end + 1) / 2, s.end}
		if n == t.FanOut {
			child.at = s.at + 1
		}
		visit(child)
		s.end = child.at
	}
}

// find returns a member's span and its parent's, which for the root is the same.
func (t Tree) find(root, rank int) (own, parent span) {
	target := (rank - root + t.Members) % t.Members
	own = span{0, t.Members}
	for parent = own; own.at != target; {
		parent = own
		t.children(parent, func(child span) {
			if child.at <= target && target < child.end {
				own = child
			}
		})
	}
	return own, parent
}

// Children returns those to whom a member passes on the root's messages. It
// takes over the children of any that are silent.
func (t Tree) Children(root, rank int, silent wire.Set) (set wire.Set) {
	var add func(span)
	add = func(child span) {
		r := (root + child.at) % t.Members
		if set |= wire.Only(r); silent.Has(r) {
			t.children(child, add)
		}
	}
	own, _ := t.find(root, rank)
	t.children(own, add)
	return set
}

// Parent returns a member's parent, or no one for the root.
func (t Tree) Parent(root, rank int) wire.Set {
	_, parent := t.find(root, rank)
	return wire.Only((root+parent.at)%t.Members) &^ wire.Only(rank)
}

// Subtree returns a member and all below it.
func (t Tree) Subtree(root, rank int) wire.Set {
	return wire.Only(rank) | t.Children(root, rank, wire.Everyone(t.Members))
}

// Depth returns the most steps that a message takes.
func (t Tree) Depth() int {
	var depth func(span) int
	depth = func(s span) (most int) {
		t.children(s, func(child span) { most = max(most, 1+depth(child)) })
		return most
	}
	return depth(span{0, t.Members})
}
