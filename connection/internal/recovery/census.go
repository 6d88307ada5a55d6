package recovery

import (
	"github.com/goftmp/go-ftmp/connection/internal/idlist"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
)

// Offered returns the carriers that a replica must join before it picks a donor:
// those named by the last to say that it has the state.
func (r *Recovery) Offered() record.Carriers { return r.offered }

// Lost reports whether every voter has said that it lacks the state, and nobody that it has.
func (r *Recovery) Lost() bool {
	home := r.replica.Home()
	return home.Up() && r.Phase() == lacking && len(r.have) == 0 && len(idlist.Without(home.View.Voters, r.lack...)) == 0
}

// Announce tells the other replicas whether this one has the state. A replica
// whose application is still being restored says neither.
func (r *Recovery) Announce() { r.Offer(r.replica.Carriers()) }

// Offer is Announce, with the carriers that a joiner is to be told of.
func (r *Recovery) Offer(carriers record.Carriers) {
	switch home := r.replica.Home(); {
	case home == nil || home.View == nil:
	case r.HasState():
		r.replica.Say(record.Record{Kind: record.KindHave, Number: home.View.Number, Body: pack.Append(nil, carriers.Fields)})
	case !r.Serving():
		r.replica.Say(record.Record{Kind: record.KindLack, Number: home.View.Number})
	}
}

// OnAnnouncement takes a have or a lack record.
func (r *Recovery) OnAnnouncement(from ftmp.ProcessorID, said *record.Record) {
	r.have, r.lack = idlist.Without(r.have, from), idlist.Without(r.lack, from)
	if said.Kind == record.KindHave {
		r.onHave(from, said.Body)
	} else {
		r.onLack(from, said.Number)
	}
	r.Pick()
}

func (r *Recovery) onHave(from ftmp.ProcessorID, body []byte) {
	var offered record.Carriers
	if pack.Read(body, offered.Fields) && from != r.cfg.Self {
		if r.have = append(r.have, from); r.Phase() == lacking {
			r.offered = offered
		}
	}
}

func (r *Recovery) onLack(from ftmp.ProcessorID, view uint64) {
	if home := r.replica.Home(); home.Up() && view == home.View.Number { // or else it may have caught up since
		r.lack = append(r.lack, from)
	}
	r.dropTransfers(func(t *ship.Transfer) bool { return t.Donor == from })
	if from == r.intake.donor {
		r.StartOver()
	}
	if r.HasState() {
		r.Announce()
	}
}
