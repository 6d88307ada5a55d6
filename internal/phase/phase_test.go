package phase

import (
	"strings"
	"testing"
)

func TestOnlyTheTablesTransitionsHappen(t *testing.T) {
	table := Table[string, string]{Initial: "shut", Rules: []Rule[string, string]{
		{Event: "push", From: []string{"shut"}, To: "open"},
		{Event: "slam", From: []string{"open"}, To: "broken"},
	}}
	m := table.Start()
	if m.Try("slam") || m.Current() != "shut" {
		t.Fatalf("a forbidden event led to %q", m.Current())
	}
	if m.Fire("push"); !m.In("broken", "open") {
		t.Fatalf("push led to %q", m.Current())
	}
	defer func() {
		if message, _ := recover().(string); !strings.Contains(message, `"push" is not allowed in phase "open"`) {
			t.Errorf("firing a forbidden event gave %q", message)
		}
	}()
	m.Fire("push")
}
