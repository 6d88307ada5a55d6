package ftmp

import "strconv"

// EventKind says what an Event is.
type EventKind int

const (
	// EventMessage is a message, in From and Data.
	EventMessage EventKind = iota + 1
	// EventView begins the view in View. Its Failed list is the group's report of faulty members.
	EventView
	// EventNoQuorum says that too few voters are in reach. Service resumes with a new view.
	EventNoQuorum
	// EventExcluded says that this member is out of the group and may miss
	// views and messages. Unless it is leaving, it rejoins by itself.
	EventExcluded
	// EventFault reports, in Err, a problem that a person should look at.
	EventFault
	// EventLeft is a group's last event. Err is nil if it was left in good order.
	EventLeft
)

// String returns the kind as the ftmp command prints it.
func (k EventKind) String() string {
	names := [...]string{"message", "view", "no-quorum", "excluded", "fault", "left"}
	if k < EventMessage || k > EventLeft {
		return "EventKind(" + strconv.Itoa(int(k)) + ")"
	}
	return names[k-EventMessage]
}

// Event is one thing that happened in a group. All members see the same
// messages and views in the same order. The other kinds concern this member alone.
type Event struct {
	Kind  EventKind
	Group string
	// View is the latest view as of this event, or nil before the first.
	View *View
	From ProcessorID
	Data []byte
	// InDoubt, in an EventExcluded, counts the messages that this member had
	// sent and not yet delivered. The others may have delivered some of them,
	// from the first on. They are not sent again.
	InDoubt int
	Err     error
}

// View is the list of a group's members at one time. All members see the same views. Events share it, so it must not be changed.
type View struct {
	Group    string   `json:"group"`
	Identity Identity `json:"identity"`
	// Number is 1 at the founding, and rises by one with each view.
	Number uint64 `json:"number"`
	// Members, and the Voters among them, are in rising order of id.
	Members []ProcessorID `json:"members"`
	Voters  []ProcessorID `json:"voters"`
	// Joined lists the members that are new since the view before. Left lists those that
	// left in good order, and Failed those that crashed or were cut off.
	Joined []ProcessorID `json:"joined"`
	Left   []ProcessorID `json:"left"`
	Failed []ProcessorID `json:"failed"`
}
