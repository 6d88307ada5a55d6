package replica

import (
	"testing"

	ftmp "github.com/goftmp/go-ftmp"
)

// deaf is a host for a machine that only listens.
type deaf struct{ host }

func (deaf) announce(message) {}

func TestOnlyWhatMembersSayInThisViewShowsTheStateLost(t *testing.T) {
	m := newMachine(1, deaf{}, limits{})
	m.onView(&ftmp.View{Number: 5, Members: []ftmp.ProcessorID{1, 2}})
	m.onMessage(1, message{kind: kindLack, number: 5})
	if m.onMessage(2, message{kind: kindLack, number: 4}); m.lost() {
		t.Error("a member that may have caught up since is taken to lack the state")
	}
	if m.onMessage(2, message{kind: kindLack, number: 5}); !m.lost() {
		t.Error("all members lack the state, and it is not lost")
	}
}
