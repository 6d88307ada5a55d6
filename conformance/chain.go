package conformance

import "slices"

// checkChain judges property 6: the views of an identity form one chain, and
// every member walks it without skipping.
func (h *history) checkChain() *Violation {
	for _, v := range h.views {
		first := v.spans[0].install
		holders := map[uint32]*Event{}
		for _, s := range v.spans {
			e := s.install
			if !sameSet(e.Members, first.Members) || !sameSet(e.Joined, first.Joined) ||
				!sameSet(e.Left, first.Left) || !sameSet(e.Failed, first.Failed) {
				return violation(OneChain, "two different views have one number", first, e)
			}
			join := &s.member.join
			if join.ID == 0 {
				continue
			}
			if other := holders[join.ID]; other != nil {
				return violation(OneChain, "one processor installs a view twice", other, e)
			}
			holders[join.ID] = e
			if !slices.Contains(e.Members, join.ID) {
				return violation(OneChain, "a process installs a view that it is not in", e)
			}
			if s.admitted != slices.Contains(e.Joined, join.ID) {
				return violation(OneChain, "a view is wrong about whether a process has just joined", e)
			}
		}
		if before := h.byKey[viewKey{v.group, v.identity, v.number - 1}]; before != nil {
			if was := before.spans[0].install; !follows(was, first) {
				return violation(OneChain, "a view is not the one before it with its changes made", was, first)
			}
		}
	}
	for _, m := range h.members {
		latest := map[string]*Event{}
		for i, s := range m.spans {
			e := s.install
			if !s.admitted {
				if was := m.spans[i-1].install; e.Identity != was.Identity || e.View != was.View+1 {
					return violation(OneChain, "a process skips along the chain without being told that it was excluded", was, e)
				}
			}
			if was := latest[e.Identity]; was != nil && e.View <= was.View {
				return violation(OneChain, "a process goes back along the chain", was, e)
			}
			latest[e.Identity] = e
		}
	}
	return nil
}

func follows(was, now *Event) bool {
	return sameSet(slices.Concat(was.Members, now.Joined), slices.Concat(now.Members, now.Left, now.Failed))
}

func sameSet(a, b []uint32) bool {
	return slices.Equal(a, b) || slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}
