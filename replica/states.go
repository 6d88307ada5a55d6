package replica

import "github.com/goftmp/go-ftmp/internal/phase"

type syncPhase string

const (
	// lacking has no usable state, and looks for a member that has.
	lacking syncPhase = "lacking"
	// asking has picked a donor, and waits for its pick to be ordered.
	asking syncPhase = "asking"
	// restoring takes the donor's snapshot, and keeps the commands ordered since the pick.
	restoring syncPhase = "restoring"
	// serving has applied every command up to here.
	serving syncPhase = "serving"
)

type event string

const (
	found       event = "found the group"
	pickDonor   event = "pick a donor"
	pickOrdered event = "the pick is ordered"
	restored    event = "snapshot and backlog applied"
	loseDonor   event = "lose the donor"
	exclude     event = "be excluded"
)

var phases = phase.Table[syncPhase, event]{
	Initial: lacking,
	Rules: []phase.Rule[syncPhase, event]{
		{Event: found, From: []syncPhase{lacking}, To: serving},
		{Event: pickDonor, From: []syncPhase{lacking}, To: asking},
		{Event: pickOrdered, From: []syncPhase{asking}, To: restoring},
		{Event: restored, From: []syncPhase{restoring}, To: serving},
		{Event: loseDonor, From: []syncPhase{asking, restoring}, To: lacking},
		{Event: exclude, From: []syncPhase{serving}, To: lacking},
	},
}
