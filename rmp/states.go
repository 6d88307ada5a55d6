package rmp

import "github.com/goftmp/go-ftmp/internal/phase"

// sourcePhase is the state of one member's stream, as seen from here.
type sourcePhase string

const (
	// inOrder: everything known to have been sent is held.
	inOrder sourcePhase = "in_order"
	// recovering: there are gaps, and requests go out for them.
	recovering sourcePhase = "recovering"
	// retired: the view has ended here. What is held still serves repairs.
	retired sourcePhase = "retired"
)

type event string

const (
	gapFound   event = "gap found"
	gapsFilled event = "gaps filled"
	viewEnded  event = "view ended"
)

var phases = phase.Table[sourcePhase, event]{
	Initial: inOrder,
	Rules: []phase.Rule[sourcePhase, event]{
		{Event: gapFound, From: []sourcePhase{inOrder}, To: recovering},
		{Event: gapsFilled, From: []sourcePhase{recovering}, To: inOrder},
		{Event: viewEnded, From: []sourcePhase{inOrder, recovering}, To: retired},
	},
}
