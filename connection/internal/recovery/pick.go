package recovery

import (
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
	"github.com/goftmp/go-ftmp/ftmp"
)

// Pick asks the replica that last said it has the state, if this one needs it and is in its groups.
func (r *Recovery) Pick() {
	if r.Phase() != lacking || len(r.have) == 0 || !r.replica.Merged() {
		return
	}
	r.phase.Fire(pickDonor)
	in := &r.intake
	in.attempt, in.donor, in.carriers = r.cfg.Nonce(), r.have[len(r.have)-1], r.offered
	r.replica.Say(record.Record{Kind: record.KindPick, Key: record.Key(in.donor), Number: in.attempt})
}

// OnPick takes any replica's pick, which begins a transfer.
func (r *Recovery) OnPick(joiner ftmp.ProcessorID, pick *record.Record) {
	view, donor := r.replica.Home().View, ftmp.ProcessorID(pick.Key)
	r.dropTransfers(func(t *ship.Transfer) bool { return t.Joiner == joiner })
	if view == nil || !slices.Contains(view.Members, donor) {
		return
	}
	t := &ship.Transfer{ID: ship.ID(pick.Number), Donor: donor, Joiner: joiner}
	r.transfers = append(r.transfers, t)
	switch self := r.cfg.Self; {
	case donor == self && r.Serving():
		t.Stop = r.replica.Donate(t.ID)
	case donor == self:
		r.Announce() // the joiner went by something that we said before an exclusion
	case joiner == self && pick.Number == r.intake.attempt && r.Phase() == asking:
		r.phase.Fire(pickOrdered)
		r.beginIntake(t)
	}
}

// Throttled reports whether calls must wait for a transfer to end, so that its
// joiner's backlog stays bounded.
func (r *Recovery) Throttled() bool { return r.transfers.Reached(r.cfg.MaxBacklog) }

func (r *Recovery) dropTransfers(over func(*ship.Transfer) bool) {
	if r.transfers.Drop(over); !r.Throttled() {
		r.replica.Release()
	}
}
