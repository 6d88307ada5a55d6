package conformance

// checkStateKept judges property 12. A replica never gives up a copy that is the
// only one to have come so far, unless an operator has forced another, nor takes an earlier state of the same history
// for its own. And no server is left out of service while a replica holds the latest state.
func (h *history) checkStateKept() *Violation {
	type replica struct{ process, server string }
	// furthest has the last place in each history that each process has reached.
	furthest := map[lineage]map[string]uint64{}
	forced := map[string]bool{}
	for _, e := range h.calls {
		forced[e.Group] = forced[e.Group] || e.Kind == Force
		if key := lineageOf(e); e.Kind == Execute || e.Kind == Restore {
			if furthest[key] == nil {
				furthest[key] = map[string]uint64{}
			}
			furthest[key][e.Process] = max(furthest[key][e.Process], e.Index)
		}
	}
	others := func(e *Event) (index uint64) {
		for process, reached := range furthest[lineageOf(e)] {
			if process != e.Process {
				index = max(index, reached)
			}
		}
		return index
	}
	held, last := map[replica]*Event{}, map[replica]*Event{}
	for _, e := range h.calls {
		who := replica{e.Process, e.Group}
		switch before := last[who]; {
		case e.Kind == Lost && held[who] != nil && held[who].Index >= others(held[who]):
			return violation(StateKept, "a server does not go on, although a replica holds the latest state", held[who], e)
		case e.Kind == Discard && held[who] != nil && held[who].Index > others(held[who]) && !forced[e.Group]:
			return violation(StateKept, "a replica gives up the only copy of the latest state", held[who], e)
		case e.Kind == Discard:
			held[who] = nil
		case e.Kind == Reload: // the directory's log brings it as far again
			held[who], last[who] = nil, nil
		case e.Kind != Execute && e.Kind != Restore:
		case e.Identity == "": // the replica begins again, or does not say what it holds
			held[who], last[who] = nil, nil
		case before != nil && before.Identity == e.Identity && e.Index < before.Index:
			return violation(StateKept, "a replica replaces its state with an earlier one", before, e)
		default:
			held[who], last[who] = e, e
		}
	}
	return nil
}
