package connection

import (
	"slices"

	ftmp "github.com/goftmp/go-ftmp"
)

// EventKind says what an Event is.
type EventKind int

const (
	// EventMembers says that the replicas of Group have changed. Its Failed list
	// is the fault report. A client group that has no Members is not connected.
	EventMembers EventKind = iota + 1
	// EventMoved says that the connection with Group is now carried at Place.
	EventMoved
	// EventCancelled tells a server that Group cancelled its call Number too
	// late to keep it from being executed.
	EventCancelled
	// EventDissent tells a client that Members gave other replies to its call
	// Number than the one that it took.
	EventDissent
)

// Event is something that happened on a connection, other than a call. All
// replicas of a server see the same events at the same places among the requests.
type Event struct {
	Kind  EventKind
	Group Name
	// Members are in rising order. Left departed in good order, and Failed did not.
	Members, Joined, Left, Failed []ftmp.ProcessorID
	Place                         Place
	Number                        uint64
}

// membersEvent describes a change of a group's members. Those that are gone
// have failed, unless they are among the orderly.
func membersEvent(group Name, before, after, orderly []ftmp.ProcessorID) Event {
	gone := without(before, after)
	return Event{
		Kind: EventMembers, Group: group, Members: slices.Clone(after),
		Joined: without(after, before), Left: within(gone, orderly), Failed: without(gone, orderly),
	}
}

// Lists of processors are sorted, and shared, so these return new ones.

func within(list, allowed []ftmp.ProcessorID) []ftmp.ProcessorID { return filter(list, allowed, true) }
func without(list, barred []ftmp.ProcessorID) []ftmp.ProcessorID { return filter(list, barred, false) }

func filter(list, other []ftmp.ProcessorID, in bool) (kept []ftmp.ProcessorID) {
	for _, id := range list {
		if slices.Contains(other, id) == in {
			kept = append(kept, id)
		}
	}
	return kept
}

func with(list []ftmp.ProcessorID, id ftmp.ProcessorID) []ftmp.ProcessorID {
	if i, found := slices.BinarySearch(list, id); !found {
		return slices.Insert(slices.Clone(list), i, id)
	}
	return list
}

func one(id ftmp.ProcessorID) []ftmp.ProcessorID { return []ftmp.ProcessorID{id} }
