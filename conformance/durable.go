package conformance

import (
	"cmp"
	"slices"
)

// lineage is one history of one server.
type lineage struct{ server, identity string }

func lineageOf(e *Event) lineage { return lineage{e.Group, e.Identity} }

func majority(keepers []string, counts func(directory string) bool) bool {
	n := 0
	for _, directory := range keepers {
		if counts(directory) {
			n++
		}
	}
	return 2*n > len(keepers)
}

// checkDurability judges property 13. An entry is committed only when a majority of
// the keepers have synced it, a directory keeps what it has synced, and a server
// that has committed something does not begin again unless it is forced to.
func (h *history) checkDurability() *Violation {
	furthest, last := map[string]map[uint64]uint64{}, map[string]*Event{} // by directory, and the first also by term
	rolls, committed, known := map[lineage][]*Event{}, map[string]*Event{}, map[lineage]bool{}
	for _, e := range h.calls {
		switch key := lineageOf(e); e.Kind {
		case Synced:
			if before := last[e.Directory]; before != nil && before.Process != e.Process && e.Index < before.Index && (e.Term == before.Term || e.Index == 0) {
				return violation(Durability, "a directory loses what it had synced", before, e)
			}
			if last[e.Directory] = e; furthest[e.Directory] == nil {
				furthest[e.Directory] = map[uint64]uint64{}
			}
			terms := furthest[e.Directory]
			terms[e.Term] = max(terms[e.Term], e.Index)
		case Keepers:
			if !slices.ContainsFunc(rolls[key], func(r *Event) bool { return r.Index == e.Index && slices.Equal(r.Keepers, e.Keepers) }) {
				rolls[key] = append(rolls[key], e)
			}
		case Commit:
			has := func(directory string) bool {
				for term, index := range furthest[directory] {
					if term >= e.Term && index >= e.Index {
						return true
					}
				}
				return false
			}
			// The keepers of a later entry may have been the ones to commit it.
			if !majority(e.Keepers, has) && !slices.ContainsFunc(rolls[key], func(r *Event) bool { return r.Index > e.Index && majority(r.Keepers, has) }) {
				return violation(Durability, "an entry is applied before a majority of the keepers have synced it", e)
			}
			committed[e.Group], known[key] = e, true
		case Force:
			known[key] = true
		case Execute:
			if before := committed[e.Group]; before != nil && !known[key] {
				return violation(Durability, "a durable server begins again", before, e)
			}
			known[key] = true
		default:
		}
	}
	return nil
}

// checkOneHistory judges property 14: no two entries are committed at one place, whatever the replica and its life.
func (h *history) checkOneHistory() *Violation {
	type place struct {
		lineage
		index uint64
	}
	at := map[place]*Event{}
	for _, e := range h.calls {
		if e.Kind != Commit {
			continue
		}
		key := place{lineageOf(e), e.Index}
		if other := at[key]; other != nil && (other.Term != e.Term || other.Message != e.Message) {
			return violation(OneHistory, "two entries are committed at one place", other, e)
		}
		at[key] = e
	}
	return nil
}

// checkRecovery judges property 15. A server may be stuck only if a majority are missing of the keepers that its newest log lists.
func (h *history) checkRecovery() *Violation {
	var newest []*Event
	running := map[string]*Event{}
	for _, e := range h.calls {
		if e.Kind != Stuck {
			continue
		}
		i := slices.IndexFunc(newest, func(other *Event) bool { return lineageOf(other) == lineageOf(e) })
		switch running[e.Directory] = e; {
		case len(e.Keepers) == 0:
		case i < 0:
			newest = append(newest, e)
		case cmp.Or(cmp.Compare(e.Term, newest[i].Term), cmp.Compare(e.Index, newest[i].Index)) > 0:
			newest[i] = e
		}
	}
	for _, e := range newest {
		// A directory that has begun another history has nothing of this one, and so is as good as lost.
		keeps := func(directory string) bool {
			keeper := running[directory]
			return keeper != nil && (len(keeper.Keepers) == 0 || lineageOf(keeper) == lineageOf(e))
		}
		if majority(e.Keepers, keeps) {
			return violation(Recovery, "a server does not resume, although a majority of its keepers run", e)
		}
	}
	return nil
}
