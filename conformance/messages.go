package conformance

import "slices"

// checkIntegrity judges property 1.
func (h *history) checkIntegrity() *Violation {
	type delivery struct {
		by    *member
		event *Event
	}
	latest := make([]delivery, h.count)
	for _, m := range h.members {
		for _, s := range m.spans {
			for _, d := range s.deliveries {
				if earlier := latest[d.message.number]; earlier.by == m {
					return violation(Integrity, "a message is delivered twice", earlier.event, d.Event)
				}
				latest[d.message.number] = delivery{m, d.Event}
				send := d.message.send
				switch {
				case !slices.Contains(s.install.Members, d.From):
					return violation(Integrity, "a message comes from a processor that is not in the view", s.install, d.Event)
				case d.Message == "":
				case send == nil:
					return violation(Integrity, "a message is delivered that nobody sent", d.Event)
				case send.Data != d.Data || send.DataBase64 != d.DataBase64:
					return violation(Integrity, "a message is delivered with other content than it was sent with", send, d.Event)
				case d.message.sender.join.ID != 0 && d.message.sender.join.ID != d.From:
					return violation(Integrity, "a message is put down to the wrong sender", send, d.Event)
				}
			}
		}
	}
	return nil
}

// checkSelfDelivery judges property 7: a member's messages come back to it in
// order, but for those that an exclusion reports as in doubt.
func (h *history) checkSelfDelivery() *Violation {
	for _, m := range h.members {
		if len(m.sends) == 0 {
			continue
		}
		sent, settled := 0, 0
		for _, s := range m.steps {
			switch s.Kind {
			case Send:
				sent++
			case Message:
				if s.message.sender != m {
					continue
				}
				if s.message.index < settled {
					return violation(SelfDelivery, "a member delivers a message that it was told was in doubt", s.message.send, s.Event)
				}
				if s.message.index > settled {
					return violation(SelfDelivery, "a member skips a message of its own", m.sends[settled].send, s.Event)
				}
				settled++
			case Excluded:
				if s.InDoubt > sent-settled {
					return violation(SelfDelivery, "more messages are reported in doubt than are outstanding", s.Event)
				}
				settled += s.InDoubt
			case Left, Settled:
				if settled < sent {
					return violation(SelfDelivery, "a member's message is neither delivered nor reported in doubt", m.sends[settled].send, s.Event)
				}
			default:
			}
		}
	}
	return nil
}

// admission is the view in which a processor entered, or entered again.
type admission struct {
	view *view
	id   uint32
}

// firstSends finds the first message of each admission, where there is one.
func (h *history) firstSends() map[admission]*message {
	first := map[admission]*message{}
	for _, m := range h.members {
		settled, spans := 0, m.spans
		for _, s := range m.steps {
			switch {
			case s.Kind == Message && s.message.sender == m:
				settled++
			case s.Kind == Excluded:
				settled += s.InDoubt
			case s.Kind == View:
				if spans[0].admitted && settled < len(m.sends) {
					first[admission{spans[0].view, m.join.ID}] = m.sends[settled]
				}
				spans = spans[1:]
			}
		}
	}
	return first
}

// checkSourceOrder judges the first half of property 2.
func (h *history) checkSourceOrder() *Violation {
	first := h.firstSends()
	for _, m := range h.members {
		var last map[uint32]step    // by source
		var due map[uint32]*message // by source, if it was seen to join and is yet to be heard
		for _, s := range m.spans {
			if s.admitted {
				last, due = map[uint32]step{}, map[uint32]*message{}
			}
			for _, id := range s.install.Joined {
				delete(last, id)
				due[id] = first[admission{s.view, id}]
			}
			for _, d := range s.deliveries {
				if d.message.send == nil {
					continue
				}
				before, heard := last[d.From]
				switch {
				case heard && (d.message.sender != before.message.sender || d.message.index != before.message.index+1):
					return violation(SourceOrder, "a source's messages are delivered out of order or with a gap", before.Event, d.Event)
				case !heard && due[d.From] != nil && due[d.From] != d.message:
					return violation(SourceOrder, "a source's first message is skipped", due[d.From].send, d.Event)
				}
				last[d.From] = d
			}
		}
	}
	return nil
}

// checkCausalOrder judges the second half of property 2. Given one total order,
// it is enough that each message follows the last that its sender had delivered.
func (h *history) checkCausalOrder() *Violation {
	for _, m := range h.members {
		for _, effect := range m.sends {
			cause := effect.cause.message
			if cause == nil || cause.place == 0 || effect.place == 0 || cause.view.identity != effect.view.identity {
				continue
			}
			if effect.view.number < cause.view.number || effect.view == cause.view && effect.place <= cause.place {
				return violation(SourceOrder, "a message is ordered before one that caused it", effect.cause.Event, effect.send, effect.first)
			}
		}
	}
	return nil
}
