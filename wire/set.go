package wire

import (
	"iter"
	"math/bits"
)

// Set is a set of a view's members, by rank. A member's rank is its position
// in the view, which lists the most senior first.
type Set uint64

// Everyone returns the set of all n members.
func Everyone(n int) Set { return 1<<n - 1 }

// Only returns the set of one member.
func Only(rank int) Set { return 1 << rank }

// Has reports whether the member is in s.
func (s Set) Has(rank int) bool { return s&Only(rank) != 0 }

// Covers reports whether all of t is in s.
func (s Set) Covers(t Set) bool { return t&^s == 0 }

// With returns s with the member in it or not.
func (s Set) With(rank int, in bool) Set {
	if in {
		return s | Only(rank)
	}
	return s &^ Only(rank)
}

// Len returns the number of members.
func (s Set) Len() int { return bits.OnesCount64(uint64(s)) }

// Senior returns the lowest rank, or MaxMembers if s is empty.
func (s Set) Senior() int { return bits.TrailingZeros64(uint64(s)) }

// Ranks yields the members, most senior first.
func (s Set) Ranks() iter.Seq[int] {
	return func(yield func(int) bool) {
		for rest := s; rest != 0 && yield(rest.Senior()); {
			rest &= rest - 1
		}
	}
}
