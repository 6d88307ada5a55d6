package romp

import "github.com/goftmp/go-ftmp/internal/phase"

type orderPhase string

const (
	// ordering: messages are acknowledged and delivered as the rule allows.
	ordering orderPhase = "ordering"
	// frozen: no acknowledgment rises and nothing is delivered.
	frozen orderPhase = "frozen"
	// draining: the rest of the cut is delivered, without waiting for anyone.
	draining orderPhase = "draining"
)

type event string

const (
	freeze     event = "freeze"
	cutDecided event = "cut decided and held"
)

var phases = phase.Table[orderPhase, event]{
	Initial: ordering,
	Rules: []phase.Rule[orderPhase, event]{
		{Event: freeze, From: []orderPhase{ordering}, To: frozen},
		{Event: cutDecided, From: []orderPhase{frozen}, To: draining},
	},
}
