package pgmp

import "github.com/goftmp/go-ftmp/internal/phase"

// Phase is where a processor stands with a group.
type Phase string

const (
	// Joining is in no view: it asks to be admitted, or waits to found the group.
	Joining Phase = "joining"
	// Active sends and delivers in a view.
	Active Phase = "active"
	// Frozen is done with its view, and waits for the decision that ends it.
	Frozen Phase = "frozen"
	// NoQuorum is frozen, and cannot reach enough voters to decide.
	NoQuorum Phase = "no_quorum"
	// Closing knows the decision, and fetches the rest of the cut.
	Closing Phase = "closing"
	// Stranded is closing, and cannot reach those who hold the cut.
	Stranded Phase = "stranded"
	// Lingering has left, and serves the decision and cut to those who stay.
	Lingering Phase = "lingering"
	// Ended takes no further part.
	Ended Phase = "ended"
)

type event string

const (
	install    event = "install a view"
	freeze     event = "promise"
	loseQuorum event = "lose the quorum"
	decide     event = "learn the decision"
	depart     event = "leave"
	exclude    event = "be excluded"
	end        event = "end"
)

var inView = []Phase{Active, Frozen, NoQuorum, Closing, Stranded}

var phases = phase.Table[Phase, event]{
	Initial: Joining,
	Rules: []phase.Rule[Phase, event]{
		{Event: install, From: []Phase{Joining, Closing, Stranded}, To: Active},
		{Event: freeze, From: []Phase{Active}, To: Frozen},
		{Event: loseQuorum, From: []Phase{Frozen}, To: NoQuorum},
		{Event: loseQuorum, From: []Phase{Closing}, To: Stranded},
		{Event: decide, From: []Phase{Frozen}, To: Closing},
		{Event: decide, From: []Phase{NoQuorum}, To: Stranded},
		{Event: exclude, From: inView, To: Joining},
		{Event: depart, From: []Phase{Closing, Stranded, Joining}, To: Lingering},
		{Event: end, From: []Phase{Joining, Lingering}, To: Ended},
	},
}
