package connection

import "github.com/goftmp/go-ftmp/internal/phase"

type trigger string

// clientPhase is where one client replica stands with its connection.
type clientPhase string

const (
	closed clientPhase = "closed"
	// locating repeats ConnectRequest on the server domain's address.
	locating clientPhase = "locating"
	// joining waits for a view of the processor group that carries the connection.
	joining clientPhase = "joining"
	// opening waits for the server's ordered answer. That it is delivered is the
	// paper's barrier: every member has been heard with a later timestamp.
	opening clientPhase = "opening"
	// open sends requests.
	open clientPhase = "open"
)

const (
	dial      trigger = "dial"
	locate    trigger = "Connect names a processor group"
	admit     trigger = "be in its view"
	connect   trigger = "the server's answer is ordered"
	reopen    trigger = "a reply may be lost"
	loseGroup trigger = "be excluded or moved"
	giveUp    trigger = "the group admits nobody"
	hangUp    trigger = "close, or be refused"
)

var clientPhases = phase.Table[clientPhase, trigger]{
	Initial: closed,
	Rules: []phase.Rule[clientPhase, trigger]{
		{Event: dial, From: []clientPhase{closed}, To: locating},
		{Event: locate, From: []clientPhase{locating}, To: joining},
		{Event: admit, From: []clientPhase{joining}, To: opening},
		{Event: connect, From: []clientPhase{opening}, To: open},
		{Event: reopen, From: []clientPhase{open}, To: opening},
		{Event: loseGroup, From: []clientPhase{opening, open}, To: joining},
		{Event: giveUp, From: []clientPhase{joining}, To: locating},
		{Event: hangUp, From: []clientPhase{locating, joining, opening, open}, To: closed},
	},
}

// serverPhase is where one server replica stands with its group's state.
type serverPhase string

const (
	// lacking has no usable state, and looks for a replica that has.
	lacking serverPhase = "lacking"
	// asking has picked a donor, and waits for its pick to be ordered.
	asking serverPhase = "asking"
	// restoring takes the donor's snapshot, and keeps all that is ordered after the pick.
	restoring serverPhase = "restoring"
	// serving has every request up to here executed, or queued to be.
	serving serverPhase = "serving"
)

const (
	found       trigger = "found the group"
	pickDonor   trigger = "pick a donor"
	pickOrdered trigger = "the pick is ordered"
	restored    trigger = "the snapshot is whole"
	loseDonor   trigger = "lose the donor"
	exclude     trigger = "be excluded"
)

var serverPhases = phase.Table[serverPhase, trigger]{
	Initial: lacking,
	Rules: []phase.Rule[serverPhase, trigger]{
		{Event: found, From: []serverPhase{lacking}, To: serving},
		{Event: pickDonor, From: []serverPhase{lacking}, To: asking},
		{Event: pickOrdered, From: []serverPhase{asking}, To: restoring},
		{Event: restored, From: []serverPhase{restoring}, To: serving},
		{Event: loseDonor, From: []serverPhase{asking, restoring}, To: lacking},
		{Event: exclude, From: []serverPhase{serving}, To: lacking},
	},
}
