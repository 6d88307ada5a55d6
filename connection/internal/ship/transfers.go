package ship

import (
	"slices"

	"github.com/goftmp/go-ftmp/ftmp"
)

// EntryCost is what a record that waits for a transfer takes besides its body.
const EntryCost = 96

// Transfer is a snapshot on its way from one replica to another.
type Transfer struct {
	ID            ID
	Donor, Joiner ftmp.ProcessorID
	Backlog       int    // the bytes of entries ordered since the pick
	Stop          func() // ends the sending, if this replica is the donor
}

// Transfers is those that are under way, to any replica of a server.
type Transfers []*Transfer

// Count adds an entry with a body of so many bytes to every backlog.
func (ts Transfers) Count(body int) {
	for _, t := range ts {
		t.Backlog += body + EntryCost
	}
}

// Reached reports whether any backlog has so many bytes.
func (ts Transfers) Reached(limit int) bool {
	for _, t := range ts {
		if t.Backlog >= limit {
			return true
		}
	}
	return false
}

// Drop stops and removes the transfers that are over.
func (ts *Transfers) Drop(over func(*Transfer) bool) {
	*ts = slices.DeleteFunc(*ts, func(t *Transfer) bool {
		if over(t) && t.Stop != nil {
			t.Stop()
		}
		return over(t)
	})
}
