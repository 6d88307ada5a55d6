package conformance

// checkLiveness judges property 9: the settled processes of a group are the
// members of its last view, and have delivered everything in it.
func (h *history) checkLiveness() *Violation {
	type outcome struct {
		span    *span
		settled *Event
		count   int
	}
	groups := map[string]*outcome{}
	var outcomes []*outcome
	for _, m := range h.members {
		var state, settled *Event
		for _, s := range m.steps {
			switch s.Kind {
			case Join, View, NoQuorum, Excluded, Left:
				state = s.Event
			case Settled:
				settled = s.Event
			default:
			}
		}
		switch {
		case settled == nil:
			continue
		case state == nil:
			return violation(Liveness, "a process never gets into a view", settled)
		case state.Kind != View:
			return violation(Liveness, "a process is not in a working view long after the faults ended", state, settled)
		}
		last := m.spans[len(m.spans)-1]
		o := groups[m.group]
		if o == nil {
			o = &outcome{span: last, settled: settled}
			groups[m.group], outcomes = o, append(outcomes, o)
		}
		o.count++
		if last.view != o.span.view {
			return violation(Liveness, "the processes do not settle on one view", o.span.install, last.install)
		}
		if a, b := last.deliveries, o.span.deliveries; len(a) > len(b) {
			return violation(Liveness, "a message never reaches a member", a[len(b)].Event, o.settled)
		} else if len(a) < len(b) {
			return violation(Liveness, "a message never reaches a member", b[len(a)].Event, settled)
		}
	}
	for _, o := range outcomes {
		if o.count != len(o.span.install.Members) {
			return violation(Liveness, "the last view keeps a member that is gone", o.span.install, o.settled)
		}
	}
	return nil
}
