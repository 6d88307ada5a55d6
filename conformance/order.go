package conformance

import (
	"math"
	"slices"
)

// checkViews judges properties 3, 4 and 5, which are all about what the
// members of one view deliver in it.
func (h *history) checkViews() *Violation {
	for _, v := range h.views {
		// The view's sequence is what a member that saw it to its end delivered.
		// If none did, the longest stands in.
		whole := v.spans[0]
		sequences := make([][]step, len(v.spans))
		for i, s := range v.spans {
			sequences[i] = s.deliveries
			if whole.end == nil && (s.end != nil || len(s.deliveries) > len(whole.deliveries)) {
				whole = s
			}
			for _, d := range s.deliveries {
				if d.View != v.number {
					return violation(VirtualSynchrony, "a message names another view than the one it is delivered in", s.install, d.Event)
				}
				if d.message.view != v {
					return violation(VirtualSynchrony, "a message is delivered in two views", d.message.first, d.Event)
				}
			}
		}
		for i, d := range whole.deliveries {
			d.message.place = i + 1
		}
		ordered := false
		for _, s := range v.spans {
			broken := compare(s, whole)
			if broken == nil {
				continue
			}
			if !ordered {
				if events := inversion(sequences); events != nil {
					return violation(TotalOrder, "two members deliver two messages in opposite orders", events...)
				}
				ordered = true
			}
			if broken.Property != Uniformity || !s.member.join.Agreed {
				return broken
			}
		}
	}
	return nil
}

// compare holds what a member delivered against the view's sequence.
func compare(s, whole *span) *Violation {
	same := 0
	for same < min(len(s.deliveries), len(whole.deliveries)) && s.deliveries[same].message == whole.deliveries[same].message {
		same++
	}
	if same == len(s.deliveries) && (s.end == nil || same == len(whole.deliveries)) {
		return nil
	}
	next := func(s *span) *Event {
		if same < len(s.deliveries) {
			return s.deliveries[same].Event
		}
		return s.end
	}
	if s.end != nil {
		return violation(VirtualSynchrony, "two members end a view having delivered different messages; they part at", next(whole), next(s))
	}
	return violation(Uniformity, "what a member delivered is not a prefix of what another did; they part at", next(s), next(whole))
}

// checkAcrossGroups judges property 8.
func (h *history) checkAcrossGroups() *Violation {
	type key struct{ process, stream string }
	var streams [][]step
	numbers, streamOf := map[key]int{}, map[*member]int{}
	for _, m := range h.members {
		if m.join.Stream == "" {
			continue
		}
		i, known := numbers[key{m.process, m.join.Stream}]
		if !known {
			i, streams = len(streams), append(streams, nil)
			numbers[key{m.process, m.join.Stream}] = i
		}
		var deliveries []step
		for _, s := range m.spans {
			deliveries = append(append(deliveries, s.marker), s.deliveries...)
		}
		streams[i], streamOf[m] = interleave(streams[i], deliveries), i
	}
	if events := inversion(streams); events != nil {
		return violation(AcrossGroups, "two merged streams have two messages or views in opposite orders", events...)
	}
	for _, v := range h.views {
		for _, s := range v.spans {
			i, merged := streamOf[s.member]
			for _, other := range v.spans {
				if j, also := streamOf[other.member]; merged && also && s.end == nil && !s.member.join.Agreed {
					if events := overrun(s, other, streams[i], streams[j]); events != nil {
						return violation(AcrossGroups, "a merged stream goes on past what it misses of one group, without an exclusion", events...)
					}
				}
			}
		}
	}
	return nil
}

// overrun looks at a span that was cut short, and at what another member of its
// view delivered next. Until it is told of its exclusion, the first member's
// stream may have nothing that follows that in the other's.
func overrun(s, other *span, ours, theirs []step) []*Event {
	var missed step
	if n := len(s.deliveries); n < len(other.deliveries) {
		missed = other.deliveries[n]
	} else if i := slices.Index(other.member.spans, other) + 1; other.end != nil && other.end.Kind == View &&
		!slices.Contains(other.end.Left, s.member.join.ID) { // a leaver is owed no more
		missed = other.member.spans[i].marker
	} else {
		return nil
	}
	until := math.MaxInt
	if i := slices.IndexFunc(s.member.steps, func(e step) bool { return e.at > s.marker.at && e.Kind == Excluded }); i >= 0 {
		until = s.member.steps[i].at
	}
	later := map[*message]*Event{}
	for _, d := range theirs {
		if d.at > missed.at {
			later[d.message] = d.Event
		}
	}
	for _, d := range ours {
		if d.at > s.marker.at && d.at < until && later[d.message] != nil {
			return []*Event{missed.Event, later[d.message], d.Event}
		}
	}
	return nil
}

// interleave merges two runs of steps back into the order of the trace.
func interleave(a, b []step) []step {
	merged := make([]step, 0, len(a)+len(b))
	for len(a) > 0 && len(b) > 0 {
		if b[0].at < a[0].at {
			a, b = b, a
		}
		merged, a = append(merged, a[0]), a[1:]
	}
	return slices.Concat(merged, a, b)
}

// inversion finds two sequences that have two messages in opposite orders, and
// returns the four deliveries. No sequence may hold a message twice.
func inversion(sequences [][]step) []*Event {
	if fitOneOrder(sequences) {
		return nil
	}
	for i, a := range sequences {
		places := make(map[*message]int, len(a))
		for place, d := range a {
			places[d.message] = place
		}
		for _, b := range sequences[:i] {
			var last step
			for _, d := range b {
				place, shared := places[d.message]
				if !shared {
					continue
				}
				if last.message != nil && place < places[last.message] {
					return []*Event{last.Event, d.Event, a[place].Event, a[places[last.message]].Event}
				}
				last = d
			}
		}
	}
	return nil
}

// fitOneOrder reports whether one order of all the messages agrees with every
// sequence. It takes a message whenever all its sequences have come to it.
func fitOneOrder(sequences [][]step) bool {
	absent := map[*message]int{} // sequences that have yet to come to it
	for _, sequence := range sequences {
		for _, d := range sequence {
			absent[d.message]++
		}
	}
	waiting := map[*message][][]step{}
	for free := slices.Clone(sequences); len(free) > 0; {
		sequence := free[len(free)-1]
		if free = free[:len(free)-1]; len(sequence) == 0 {
			continue
		}
		m := sequence[0].message
		waiting[m] = append(waiting[m], sequence[1:])
		if absent[m]--; absent[m] == 0 {
			free = append(free, waiting[m]...)
			delete(waiting, m)
		}
	}
	return len(waiting) == 0
}
