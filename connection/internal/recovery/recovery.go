// Package recovery decides whether a server replica has its group's state, and
// gets the state for one that does not.
//
// In every view each replica says whether it has the state. One that lacks it
// joins all the server's groups, and picks one that has. The pick is ordered, so
// donor and joiner agree on its place: the donor takes its snapshot exactly
// there, and the joiner keeps every entry after it. So a replica that is serving
// has missed no entry, and has applied none twice.
//
// The package assumes that it is shown everything ordered in the server's groups
// while they are merged, and is told whenever something may have been missed.
package recovery

import (
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/ports"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/phase"
)

// Replica is the server replica that a Recovery works for.
type Replica interface {
	// Home returns the port of the server's own processor group, or nil.
	Home() *ports.Port
	// Say sends a record in that group.
	Say(record.Record)
	// Merged reports whether every group that the replica must be in is in its merged stream.
	Merged() bool
	// Carriers returns those of the replica's ledger.
	Carriers() record.Carriers
	// Donate sends a snapshot of the state as it is here in the order, until stopped.
	Donate(ship.ID) (stop func())
	// Restore replaces the application's state, and then calls done.
	Restore(done func()) ship.Restoration
	// Install replaces the replica's ledger, and applies the entries that follow it.
	Install(l *ledger.Ledger, backlog []ledger.Entry)
	// Release says that no transfer holds calls back.
	Release()
}

// Config describes a replica to its Recovery.
type Config struct {
	Self   ftmp.ProcessorID
	Ledger ledger.Config
	// MaxBacklog is the bytes ordered during a transfer beyond which clients are held back.
	MaxBacklog int
	MaxMessage int
	// Nonce returns a random number, which is never zero.
	Nonce func() uint64
}

// Recovery is where one replica stands with its group's state.
type Recovery struct {
	cfg      Config
	replica  Replica
	phase    phase.Machine[Phase, trigger]
	admitted bool
	vouched  bool // the application has the state too, and not only the ledger
	lives    int

	have, lack []ftmp.ProcessorID // who has said so; lack only in this view
	offered    record.Carriers
	transfers  ship.Transfers
	intake     intake
}

// New returns the Recovery of a replica that has no state.
func New(cfg Config, replica Replica) *Recovery {
	return &Recovery{cfg: cfg, replica: replica, phase: phases.Start()}
}

// Phase returns the replica's phase.
func (r *Recovery) Phase() Phase { return r.phase.Current() }

// Serving reports whether the replica's ledger is up to date.
func (r *Recovery) Serving() bool { return r.Phase() == serving }

// HasState reports whether the replica is serving, and its application has been restored too.
func (r *Recovery) HasState() bool { return r.Serving() && r.vouched }

// Admitted reports whether the replica has ever been in a view.
func (r *Recovery) Admitted() bool { return r.admitted }

// Lives counts the times that the replica has given up its state, so that a late
// word from before the last is known as such.
func (r *Recovery) Lives() int { return r.lives }

// OnView takes a view of the server's own group, and reports whether the replica
// founds the server with it. The replica is then to Announce where it stands.
func (r *Recovery) OnView(v *ftmp.View) (founded bool) {
	gone := func(id ftmp.ProcessorID) bool { return !slices.Contains(v.Members, id) }
	r.lack, r.have = nil, slices.DeleteFunc(r.have, gone)
	r.dropTransfers(func(t *ship.Transfer) bool { return gone(t.Donor) || gone(t.Joiner) })
	if gone(r.intake.donor) {
		r.giveUp()
	}
	if founded = v.Number == 1 && !r.admitted; founded {
		r.phase.Fire(found)
		r.vouched = true
	}
	r.admitted = true
	return founded
}

// OnExcluded takes the news that the replica is out of the server's own group.
func (r *Recovery) OnExcluded() {
	r.have = nil
	r.dropTransfers(func(*ship.Transfer) bool { return true })
}

// FallOut gives up the state, and any that is on its way. It reports whether the
// replica was serving, and so must drop its ledger. The replica is then to
// Announce where it stands.
func (r *Recovery) FallOut() (wasServing bool) {
	r.giveUp()
	r.dropTransfers(func(t *ship.Transfer) bool { return t.Donor == r.cfg.Self })
	if wasServing = r.phase.Try(exclude); wasServing {
		r.offered, r.vouched, r.lives = r.replica.Carriers(), false, r.lives+1
	}
	return wasServing
}
