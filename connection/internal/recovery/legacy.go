package recovery

import (
	"encoding/binary"
	"fmt"
	"log/slog"
	"math"

	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
	"github.com/goftmp/go-ftmp/ftmp"
)

// heir is a Recovery as its [legacy.Replica].
type heir struct {
	Replica
	recovery *Recovery
}

func (h heir) Restore(done func()) ship.Restoration { return h.recovery.restore(done) }
func (h heir) StartOver()                           { h.recovery.startOver() }

// Inherit numbers the entries from here on, and then has all replicas of this release agree on a numbering.
func (h heir) Inherit(l *ledger.Ledger, backlog []ledger.Entry) {
	r := h.recovery
	l.Renumber(ftmp.Identity(r.cfg.Nonce()))
	h.Install(l)
	h.Say(record.Record{Kind: record.KindRenumber, Key: record.Key(r.cfg.Nonce())})
	r.arrive(backlog, "having taken a snapshot from a replica of release 20051c9")
}

// turnAway answers a pick with a snapshot that cannot be read, which is the one refusal that release 20051c9 understands.
func (r *Recovery) turnAway(joiner ftmp.ProcessorID, pick *record.Record) {
	if ftmp.ProcessorID(pick.Key) == r.cfg.Self {
		r.replica.Log(slog.LevelError, fmt.Sprintf("replica %d is refused: it is of release 20051c9, and would answer commands before they are durable; upgrade it", joiner))
		r.replica.Say(record.Record{Kind: record.KindChunk, Key: record.Key(pick.Number), Body: binary.AppendUvarint(nil, math.MaxUint64)})
	}
}

// OnLegacy takes a pick, a chunk or an end. After an error the replica must stop.
func (r *Recovery) OnLegacy(from ftmp.ProcessorID, said *record.Record) error {
	if said.Kind != record.KindPick {
		return r.legacy.OnPiece(said)
	}
	if r.keeper.Durable() {
		r.turnAway(from, said)
	} else if r.legacy.OnPick(from, said, r.Serving()) {
		r.startOver() // only a lack record sends the joiner to another donor
	}
	return nil
}
