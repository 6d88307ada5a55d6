package recovery

import "github.com/goftmp/go-ftmp/internal/phase"

type trigger string

// Phase is where one server replica stands with its group's state.
type Phase string

const (
	// lacking has no usable state, and looks for a replica that has.
	lacking Phase = "lacking"
	// asking has picked a donor, and waits for its pick to be ordered.
	asking Phase = "asking"
	// restoring takes the donor's snapshot, and keeps all that is ordered after the pick.
	restoring Phase = "restoring"
	// serving has every request up to here executed, or queued to be.
	serving Phase = "serving"
)

const (
	found       trigger = "found the group"
	pickDonor   trigger = "pick a donor"
	pickOrdered trigger = "the pick is ordered"
	restored    trigger = "the snapshot is whole"
	loseDonor   trigger = "lose the donor"
	exclude     trigger = "be excluded"
)

var phases = phase.Table[Phase, trigger]{
	Initial: lacking,
	Rules: []phase.Rule[Phase, trigger]{
		{Event: found, From: []Phase{lacking}, To: serving},
		{Event: pickDonor, From: []Phase{lacking}, To: asking},
		{Event: pickOrdered, From: []Phase{asking}, To: restoring},
		{Event: restored, From: []Phase{restoring}, To: serving},
		{Event: loseDonor, From: []Phase{asking, restoring}, To: lacking},
		{Event: exclude, From: []Phase{serving}, To: lacking},
	},
}
