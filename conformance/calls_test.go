package conformance

import (
	"errors"
	"strings"
	"testing"
)

func TestCallsAreJudged(t *testing.T) {
	execute := func(process string, index, number uint64, data string) Event {
		return Event{Kind: Execute, Process: process, Group: "s", Client: "c", Index: index, Number: number, Data: data}
	}
	outcome := func(kind Kind, number uint64, data string) Event {
		return Event{Kind: kind, Process: "client", Group: "s", Client: "c", Number: number, Data: data}
	}
	named := func(e Event) Event { e.Message = "pay"; return e }
	good := []Event{
		execute("a", 1, 1, "x"), named(execute("a", 2, 3, "y")), execute("b", 1, 1, "x"),
		{Kind: Restore, Process: "c", Group: "s", Index: 1}, named(execute("c", 2, 3, "y")),
		outcome(Answer, 3, "y"), outcome(Cancelled, 2, ""),
	}
	if err := Check(good); err != nil {
		t.Fatal(err)
	}
	for _, bad := range []struct {
		Property
		reason string
		Event
	}{
		{ExactlyOnce, "twice", execute("a", 3, 3, "z")},
		{ExactlyOnce, "twice", named(execute("a", 3, 4, "z"))},
		{ExactlyOnce, "out of order", execute("a", 3, 2, "z")},
		{ExactlyOnce, "never executed", outcome(Answer, 4, "z")},
		{ExactlyOnce, "no replica gave", outcome(Answer, 1, "z")},
		{ExactlyOnce, "said never to be", outcome(Cancelled, 1, "")},
		{ReplicaAgreement, "differ", named(execute("b", 2, 3, "z"))},
		{ReplicaAgreement, "differ", execute("b", 2, 4, "y")},
		{ReplicaAgreement, "skips", execute("b", 3, 4, "z")},
		{ReplicaAgreement, "in the middle", execute("d", 3, 4, "z")},
	} {
		v, ok := errors.AsType[*Violation](Check(append(good[:len(good):len(good)], bad.Event)))
		if !ok || v.Property != bad.Property || !strings.Contains(v.Reason, bad.reason) {
			t.Errorf("%v: got %v, want %v: %s", bad.Event, v, bad.Property, bad.reason)
		}
	}
}

func TestAStateThatIsThrownAwayIsFound(t *testing.T) {
	at := func(kind Kind, process string, index uint64) Event {
		e := Event{Kind: kind, Process: process, Group: "s", Identity: "h", Index: index}
		if kind == Execute {
			e.Client, e.Number = "c", index
		}
		return e
	}
	// Process a has gone furthest, b is one call behind, and c has given up its copy.
	good := []Event{at(Execute, "a", 1), at(Execute, "a", 2), at(Execute, "b", 1), at(Execute, "c", 1), at(Discard, "c", 0)}
	if err := Check(append(good[:len(good):len(good)], at(Force, "b", 0), at(Discard, "a", 0))); err != nil {
		t.Error(err)
	}
	for reason, more := range map[string][]Event{
		"":               {at(Lost, "b", 0), at(Lost, "c", 0), at(Restore, "c", 2), at(Discard, "a", 0)},
		"the only copy":  {at(Discard, "a", 0)},
		"only copy of":   {at(Discard, "a", 0), {Kind: Restore, Process: "a", Group: "s", Identity: "begun again"}},
		"an earlier one": {at(Discard, "b", 0), at(Restore, "b", 0)},
		"does not go on": {at(Execute, "b", 2), at(Lost, "b", 0)},
	} {
		err := Check(append(good[:len(good):len(good)], more...))
		if v, ok := errors.AsType[*Violation](err); (err == nil) != (reason == "") || err != nil && (!ok || v.Property != StateKept || !strings.Contains(v.Reason, reason)) {
			t.Errorf("%v: got %v, want %q", more, err, reason)
		}
	}
}
