package recovery

import (
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
	"github.com/goftmp/go-ftmp/ftmp"
)

// intake is one attempt of this replica to catch up.
type intake struct {
	attempt  uint64
	donor    ftmp.ProcessorID
	carriers record.Carriers // that we had merged before we picked

	// These are set once the pick is ordered.
	transfer *ship.Transfer
	receiver *ship.Receiver
	ledger   *ledger.Ledger
	backlog  []ledger.Entry
	bodies   record.Slab
}

func (r *Recovery) beginIntake(t *ship.Transfer) {
	in := &r.intake
	in.transfer, in.ledger = t, ledger.New(r.cfg.Ledger)
	in.receiver = ship.NewReceiver(in.ledger, r.beginRestoring)
}

// beginRestoring refuses a ledger with a carrier that was not merged at the
// pick, since the backlog lacks that carrier's entries.
func (r *Recovery) beginRestoring() ship.Restoration {
	in, life := &r.intake, r.lives
	if slices.ContainsFunc(in.ledger.Carriers(), func(c record.Carrier) bool { return !slices.Contains(in.carriers, c) }) {
		return nil
	}
	return r.replica.Restore(func() {
		if life == r.lives && r.Serving() {
			r.vouched = true
			r.Announce()
		}
	})
}

// OnEntry takes the next entry for the ledger, and reports whether the replica
// is to apply it now. During a restoration it keeps a copy until the snapshot is whole.
func (r *Recovery) OnEntry(e *ledger.Entry) (apply bool) {
	if r.transfers.Count(len(e.Record.Body)); r.Phase() == restoring {
		r.keep(*e)
	}
	return r.Serving()
}

func (r *Recovery) keep(e ledger.Entry) {
	in := &r.intake
	// Clients stop at the limit, and what they have on its way still comes. But
	// a replica that joined after the pick knows nothing of it, until we pick again.
	if in.transfer.Backlog > r.cfg.MaxBacklog+len(r.replica.Home().View.Members)*(record.WindowBytes+r.cfg.MaxMessage) {
		r.StartOver()
		return
	}
	e.Record.Body = in.bodies.Keep(e.Record.Body)
	in.backlog = append(in.backlog, e)
}

// OnSnapshot takes a chunk or the end of any replica's snapshot. After an error the replica must stop.
func (r *Recovery) OnSnapshot(piece *record.Record) error {
	id := ship.ID(piece.Key)
	if piece.Kind == record.KindEnd {
		r.dropTransfers(func(t *ship.Transfer) bool { return t.ID == id })
	}
	if r.Phase() != restoring || id != r.intake.transfer.ID {
		return nil
	}
	switch r.intake.receiver.Take(piece) {
	case ship.Partial:
	case ship.Whole:
		in := r.intake
		r.phase.Fire(restored)
		r.intake = intake{}
		r.replica.Install(in.ledger, in.backlog)
	case ship.Broken:
		r.StartOver()
	case ship.Unreadable:
		return ship.ErrBadSnapshot
	}
	return nil
}

// StartOver abandons the catching up, if it has begun, and asks who has the state now.
func (r *Recovery) StartOver() {
	if r.phase.In(asking, restoring) {
		r.giveUp()
		r.have = nil
		r.Announce()
	}
}

func (r *Recovery) giveUp() {
	if r.intake.receiver != nil {
		r.intake.receiver.Abort()
	}
	r.phase.Try(loseDonor)
	r.intake = intake{}
}
