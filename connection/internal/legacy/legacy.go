// Package legacy exchanges state with replicas of release 20051c9, so that a live
// group can be upgraded and rolled back. The next release may delete it, with
// the records that only it uses: pick, renumber, and the stance Dated.
//
// In that release a joiner picks a donor by an ordered record. The donor takes
// its snapshot exactly there, and sends it to the whole group, while the joiner
// keeps every entry after the pick. The package assumes that it is shown all
// that is ordered in the server's groups, and is stopped if something may be missed.
package legacy

import (
	"bytes"
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/idlist"
	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
	"github.com/goftmp/go-ftmp/ftmp"
)

const (
	// entryCost is what an entry of a backlog takes besides its body.
	entryCost = 96
	// maxChunks is how many chunks of a snapshot may be on their way.
	maxChunks = 16
)

// Replica is the server replica that an Exchange works for.
type Replica interface {
	// Say sends a record in the server's own group, and SayToClients in all its groups.
	Say(record.Record)
	SayToClients(record.Record)
	// Donate puts a checkpoint of the state as it is here in the order into a sink.
	Donate(ship.Sink)
	// Restore replaces the application's state, and then calls done.
	Restore(done func()) ship.Restoration
	// Inherit takes the ledger of a snapshot that is restored, and the entries that follow it.
	Inherit(l *ledger.Ledger, backlog []ledger.Entry)
	// StartOver is told that the intake is of no use, and is to call [Exchange.GiveUp].
	StartOver()
}

// Config describes a replica to its Exchange.
type Config struct {
	Self   ftmp.ProcessorID
	Ledger ledger.Config
	// Clients are held back once Limit bytes have been ordered during a transfer. At Ceiling, a joiner starts over.
	Limit, Ceiling int
}

// Exchange is one replica's transfers with replicas of the old release.
type Exchange struct {
	cfg       Config
	replica   Replica
	intake    *intake
	donations []*donation
	heirs     []ftmp.ProcessorID
	holding   bool
}

// New returns an Exchange that has no transfer.
func New(cfg Config, replica Replica) *Exchange { return &Exchange{cfg: cfg, replica: replica} }

// intake is a snapshot that this replica has asked for.
type intake struct {
	id       ship.ID
	donor    ftmp.ProcessorID
	receiver *ship.Receiver
	ordered  bool // the pick has been
	backlog  []ledger.Entry
	size     int // of the backlog
	bytes    uint64
}

// donation is a snapshot that this replica sends, and the sink of its records.
type donation struct {
	replica Replica
	id      ship.ID
	joiner  ftmp.ProcessorID
	size    int // of the joiner's backlog
	chunks  int // on their way
	bytes   uint64
	stopped bool
}

func (d *donation) Room() bool    { return d.chunks < maxChunks }
func (d *donation) Stopped() bool { return d.stopped }

func (d *donation) Put(r *record.Record) {
	r.Key, d.chunks = record.Key(d.id), d.chunks+1
	d.replica.Say(*r)
}

// Ask picks a donor. The replica must have merged the carriers that it names.
func (x *Exchange) Ask(donor ftmp.ProcessorID, id ship.ID, carriers record.Carriers) {
	in, inherited := &intake{id: id, donor: donor}, ledger.New(x.cfg.Ledger)
	in.receiver = ship.NewReceiver(inherited, func() ship.Restoration {
		// The backlog lacks the entries of a carrier that was not merged at the pick.
		if slices.ContainsFunc(inherited.Carriers(), func(c record.Carrier) bool { return !slices.Contains(carriers, c) }) {
			return nil
		}
		return x.replica.Restore(func() {
			if x.intake == in {
				x.intake = nil
				x.regulate()
				x.replica.Inherit(inherited, in.backlog)
			}
		})
	})
	x.intake = in
	x.replica.Say(record.Record{Kind: record.KindPick, Key: record.Key(donor), Number: uint64(id)})
}

// GiveUp abandons the intake, if there is one.
func (x *Exchange) GiveUp() {
	if in := x.intake; in != nil {
		x.intake = nil
		if in.receiver != nil {
			in.receiver.Abort()
		}
		x.regulate()
	}
}

// Needs reports whether the intake has yet to get something from a processor.
func (x *Exchange) Needs(donor ftmp.ProcessorID) bool {
	return x.intake != nil && x.intake.donor == donor && x.intake.receiver != nil
}

// OnPick takes any replica's pick. It reports whether this replica was picked and cannot give the state.
func (x *Exchange) OnPick(joiner ftmp.ProcessorID, pick *record.Record, serving bool) (unable bool) {
	id := ship.ID(pick.Number)
	x.EndDonations(func(to ftmp.ProcessorID) bool { return to == joiner })
	x.heirs = idlist.With(x.heirs, joiner)
	switch {
	case joiner == x.cfg.Self:
		if x.intake != nil && x.intake.id == id {
			x.intake.ordered = true
		}
	case ftmp.ProcessorID(pick.Key) != x.cfg.Self:
	case !serving:
		return true
	default:
		d := &donation{replica: x.replica, id: id, joiner: joiner}
		x.donations = append(x.donations, d)
		x.replica.Donate(d)
	}
	return false
}

// Heirs returns the replicas that have picked a donor. They apply entries before any ledger counts them.
func (x *Exchange) Heirs() []ftmp.ProcessorID { return x.heirs }

// DropHeirs forgets those that are gone, or that a ledger now counts.
func (x *Exchange) DropHeirs(ids ...ftmp.ProcessorID) { x.heirs = idlist.Without(x.heirs, ids...) }

// EndDonations ends those to some joiners.
func (x *Exchange) EndDonations(to func(joiner ftmp.ProcessorID) bool) {
	x.donations = slices.DeleteFunc(x.donations, func(d *donation) bool {
		d.stopped = d.stopped || to(d.joiner)
		return d.stopped
	})
	x.regulate()
}

// OnPiece takes a chunk or the end of any replica's snapshot. After an error the replica must stop.
func (x *Exchange) OnPiece(piece *record.Record) error {
	id := ship.ID(piece.Key)
	if i := slices.IndexFunc(x.donations, func(d *donation) bool { return d.id == id }); i >= 0 {
		d := x.donations[i]
		if d.chunks, d.bytes = d.chunks-1, piece.Number; piece.Kind == record.KindEnd {
			x.EndDonations(func(to ftmp.ProcessorID) bool { return to == d.joiner })
		}
	}
	in := x.intake
	if in == nil || in.id != id || !in.ordered || in.receiver == nil {
		return nil
	}
	switch in.bytes = piece.Number; in.receiver.Take(piece) {
	case ship.Partial:
	case ship.Whole:
		in.receiver = nil
	case ship.Broken:
		x.replica.StartOver()
	case ship.Unreadable:
		return ship.ErrBadSnapshot
	}
	return nil
}

// OnEntry takes the next entry that is ordered.
func (x *Exchange) OnEntry(e *ledger.Entry) {
	if x.intake == nil && len(x.donations) == 0 {
		return
	}
	for _, d := range x.donations {
		d.size += len(e.Record.Body) + entryCost
	}
	switch in, kind := x.intake, e.Record.Kind; {
	case in == nil:
	case in.size > x.cfg.Ceiling, kind == record.KindPropose || kind == record.KindJoined || kind == record.KindReady:
		// A backlog could not tell whether we were in a move's new group in time.
		x.replica.StartOver()
	case in.ordered:
		kept := *e
		kept.Record.Body = bytes.Clone(e.Record.Body)
		in.backlog, in.size = append(in.backlog, kept), in.size+len(e.Record.Body)+entryCost
	}
	x.regulate()
}

// regulate holds clients back while a backlog is at its limit.
func (x *Exchange) regulate() {
	full := x.intake != nil && x.intake.size >= x.cfg.Limit || slices.ContainsFunc(x.donations, func(d *donation) bool { return d.size >= x.cfg.Limit })
	if full == x.holding {
		return
	}
	if x.holding = full; full {
		x.Tick()
	} else {
		x.replica.SayToClients(record.Record{Kind: record.KindBrake})
	}
}

// Tick repeats the hold on clients, which would otherwise lapse.
func (x *Exchange) Tick() {
	if x.holding {
		x.replica.SayToClients(record.Record{Kind: record.KindBrake, Flags: record.FlagHold})
	}
}

// Transfers describes those that are under way.
func (x *Exchange) Transfers() (all []ftmp.Transfer) {
	const delay = "the whole group, since one side runs release 20051c9"
	if in := x.intake; in != nil {
		all = append(all, ftmp.Transfer{Donor: in.donor, Joiner: x.cfg.Self, Checkpoint: true, Bytes: in.bytes, Braking: x.holding, Delay: delay})
	}
	for _, d := range x.donations {
		all = append(all, ftmp.Transfer{Donor: x.cfg.Self, Joiner: d.joiner, Checkpoint: true, Bytes: d.bytes, Backlog: uint64(d.size), Braking: x.holding, Delay: delay})
	}
	return all
}
