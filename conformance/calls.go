package conformance

// call names one call on one server group.
type call struct {
	server, client string
	number         uint64
}

func callOf(e *Event) call { return call{e.Group, e.Client, e.Number} }

// checkExactlyOnce judges property 10. In one history of a server a call has one
// place, and a client's calls come in the order of their numbers. An answered
// call was executed with that result, and a cancelled one was not executed.
func (h *history) checkExactlyOnce() *Violation {
	type within struct {
		call
		identity, content string
	}
	type outcome struct {
		call
		data string
	}
	type pair struct{ process, server, identity, client string }
	placed, results, latest := map[within]*Event{}, map[outcome]*Event{}, map[pair]*Event{}
	executed, identities := map[call]*Event{}, map[string]map[string]bool{}
	for _, e := range h.calls {
		if e.Kind != Execute {
			continue
		}
		keys := []within{{call: callOf(e), identity: e.Identity}}
		if e.Message != "" {
			keys = append(keys, within{call{server: e.Group}, e.Identity, e.Message})
		}
		for _, key := range keys {
			if other := placed[key]; other != nil && other.Index != e.Index {
				return violation(ExactlyOnce, "a call is executed twice", other, e)
			}
			placed[key] = e
		}
		from := pair{e.Process, e.Group, e.Identity, e.Client}
		if before := latest[from]; before != nil && (before.Index < e.Index) != (before.Number < e.Number) {
			return violation(ExactlyOnce, "a client's calls are executed out of order", before, e)
		}
		if identities[e.Group] == nil {
			identities[e.Group] = map[string]bool{}
		}
		latest[from], results[outcome{callOf(e), e.Data}], executed[callOf(e)], identities[e.Group][e.Identity] = e, e, e, true
	}
	for _, e := range h.calls {
		switch execution := executed[callOf(e)]; {
		case e.Kind == Answer && execution == nil:
			return violation(ExactlyOnce, "a call is answered and never executed", e)
		case e.Kind == Answer && results[outcome{callOf(e), e.Data}] == nil:
			return violation(ExactlyOnce, "a call gets a result that no replica gave", execution, e)
		case e.Kind == Cancelled && execution != nil && len(identities[e.Group]) == 1:
			return violation(ExactlyOnce, "a call is executed that was said never to be", execution, e)
		}
	}
	return nil
}

// checkAgreement judges property 11: the replicas of one history execute the
// same call at each place with the same result, and skip none but by a restore.
func (h *history) checkAgreement() *Violation {
	type place struct {
		server, identity string
		index            uint64
	}
	type replica struct{ process, server string }
	at, last := map[place]*Event{}, map[replica]*Event{}
	for _, e := range h.calls {
		if e.Kind != Execute && e.Kind != Restore {
			continue
		}
		before := last[replica{e.Process, e.Group}]
		if last[replica{e.Process, e.Group}] = e; e.Kind == Restore {
			continue
		}
		switch other := at[place{e.Group, e.Identity, e.Index}]; {
		case before == nil && e.Index != 1:
			return violation(ReplicaAgreement, "a replica begins in the middle, without a restore", e)
		case before != nil && e.Index != before.Index+1:
			return violation(ReplicaAgreement, "a replica skips or repeats a place", before, e)
		case other != nil && (callOf(other) != callOf(e) || other.Message != e.Message || other.Data != e.Data):
			return violation(ReplicaAgreement, "two replicas differ at one place", other, e)
		}
		at[place{e.Group, e.Identity, e.Index}] = e
	}
	return nil
}
