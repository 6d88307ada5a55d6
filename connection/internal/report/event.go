// Package report is what the layer tells an application besides requests and
// replies: events and errors. It holds no state.
//
// Package connection exports the same errors, and converts each event to its own
// type. It documents both, and assumes that its kinds of event have the values given here.
package report

import (
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/idlist"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
)

// Kind says what an Event is.
type Kind int

// The kinds of event.
const (
	Members Kind = iota + 1
	Moved
	Cancelled
	Dissent
)

// Event is something that happened on a connection, other than a call.
type Event struct {
	Kind                          Kind
	Group                         record.Name
	Members, Joined, Left, Failed []ftmp.ProcessorID
	Place                         record.Place
	Number                        uint64
}

// MembersChanged describes a change of a group's members. Those that are gone
// have failed, unless they are among the orderly.
func MembersChanged(group record.Name, before, after, orderly []ftmp.ProcessorID) Event {
	gone := idlist.Without(before, after...)
	return Event{
		Kind: Members, Group: group, Members: slices.Clone(after),
		Joined: idlist.Without(after, before...), Left: idlist.Within(gone, orderly), Failed: idlist.Without(gone, orderly...),
	}
}

// Change is a change of a server's replicas, or of its primary.
type Change struct {
	Position                      ftmp.Position
	Members, Joined, Left, Failed []ftmp.ProcessorID
	Primary                       ftmp.ProcessorID
	Token                         uint64
}
