package pgmp

import (
	"net/netip"

	"github.com/goftmp/go-ftmp/wire"
)

// Effect is something that the caller must do. It is one of the types below.
type Effect interface{ effect() }

// Send multicasts an unreliable message about the view in it.
type Send struct {
	Identity    wire.Identity
	View        uint64
	Incarnation wire.Incarnation
	Body        wire.Body
	// To, if set, is the only addresses that a processor without multicast sends it to.
	// It is a pointer so that Sends can be compared.
	To *[]netip.AddrPort
}

// Order multicasts a reliable, ordered message at once, whatever the window.
type Order struct{ Body wire.Body }

// Freeze stops sending, acknowledging and delivering in the present view.
type Freeze struct{}

// Fetch asks for every message of a cut to be repaired.
type Fetch struct{ Cut []uint64 }

// Close delivers the rest of a cut and ends the present view. Its messages
// stay available for repairs until Release, or until another view ends.
type Close struct{ Cut []uint64 }

// Exclude ends the present view with nothing more delivered. With Keep, its
// messages stay available as after Close.
type Exclude struct{ Keep bool }

// Release frees the messages of the view that ended last.
type Release struct{}

// Install begins a view.
type Install struct {
	View *View
	Self int
	// How the view differs from the one before, each in rising order.
	Joined, Left, Failed []wire.ProcessorID
	// Why says, for a log, what this member knows of the cause. It is empty, or begins with a semicolon.
	Why string
	// Late says that others spoke in the view before it began here.
	Late bool
}

// LoseQuorum tells the application that the group cannot go on for now.
type LoseQuorum struct{}

// Report tells of a fault that needs a person.
type Report struct{ Err error }

// End is the last effect. Err is nil after leaving in good order.
type End struct{ Err error }

func (Send) effect()       {}
func (Order) effect()      {}
func (Freeze) effect()     {}
func (Fetch) effect()      {}
func (Close) effect()      {}
func (Exclude) effect()    {}
func (Release) effect()    {}
func (Install) effect()    {}
func (LoseQuorum) effect() {}
func (Report) effect()     {}
func (End) effect()        {}
