package disk

import (
	"slices"
	"sort"
)

// index says where each entry of the log is, and of which term. It takes memory for each batch, not for each entry.
type index struct {
	places []place
	terms  []Position // the first entry of each term
	last   uint64
}

// place is a batch. Its entries count up to the first of the next, which may replace some of them.
type place struct {
	first   uint64
	segment *segment
	offset  int64
}

// add takes a batch, in place of all entries from its first on.
func (x *index) add(p place, entries []Entry) {
	x.places = append(x.places[:sort.Search(len(x.places), func(i int) bool { return x.places[i].first >= p.first })], p)
	x.terms = x.terms[:sort.Search(len(x.terms), func(i int) bool { return x.terms[i].Index >= p.first })]
	for _, e := range entries {
		if len(x.terms) == 0 || x.terms[len(x.terms)-1].Term != e.Term {
			x.terms = append(x.terms, e.Position)
		}
		x.last = e.Index
	}
}

func (x *index) has(entry uint64) bool {
	return len(x.places) > 0 && entry >= x.places[0].first && entry <= x.last
}

// find returns the batch of an entry that the index has, and the last of its entries that counts.
func (x *index) find(entry uint64) (p place, last uint64) {
	i := sort.Search(len(x.places), func(i int) bool { return x.places[i].first > entry })
	if i == len(x.places) {
		return x.places[i-1], x.last
	}
	return x.places[i-1], x.places[i].first - 1
}

// term returns that of an entry that the index has.
func (x *index) term(entry uint64) uint64 {
	return x.terms[sort.Search(len(x.terms), func(i int) bool { return x.terms[i].Index > entry })-1].Term
}

// dropBefore forgets the batches of the segments before one.
func (x *index) dropBefore(kept *segment) {
	x.places = slices.DeleteFunc(x.places, func(p place) bool { return p.segment.file < kept.file })
	for len(x.terms) > 1 && len(x.places) > 0 && x.terms[1].Index <= x.places[0].first {
		x.terms = x.terms[1:]
	}
}
