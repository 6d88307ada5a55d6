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
