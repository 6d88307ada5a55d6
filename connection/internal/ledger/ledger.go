// Package ledger is the state on which the replicas of a server agree: who the
// replicas are, which number each client group has reached, and which processor
// group carries each connection.
//
// A [Ledger] takes one ordered [Entry] at a time and returns each [Effect] that
// follows. It sends nothing, and knows neither which replica it belongs to nor
// the time. So the same entries always give the same effects and the same bytes,
// and a ledger that is read from those bytes goes on as the one that wrote them.
//
// The package assumes that all replicas give it the same [Config], and the same
// entries in the same order. An entry that is malformed or out of turn is no
// error: every replica passes over it alike.
package ledger

import (
	"cmp"

	"github.com/goftmp/go-ftmp/connection/internal/idlist"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
)

// MaxSize is more than a full ledger takes in bytes.
const MaxSize = 4 << 20

// Config names the server that a ledger belongs to. It is not part of the ledger's bytes.
type Config struct {
	Server record.Name
	// Home is the server's own processor group, where every connection begins.
	Home record.Carrier
}

// Ledger is the agreed state of one server. Lists that its methods return are
// shared, and must not be changed.
type Ledger struct {
	cfg      Config
	replicas record.Processors
	version  uint64  // counts their changes
	peers    []*Peer // by key
	opens    uint64
	carriers record.Carriers
	move     *move // that is under way
}

// New returns a ledger that has taken no entry.
func New(cfg Config) *Ledger { return &Ledger{cfg: cfg} }

// Entry is something ordered that the ledger depends on: a view, or else a record.
type Entry struct {
	// Group is the processor group in which the entry was ordered.
	Group  string
	From   ftmp.ProcessorID
	Record record.Record
	View   *ftmp.View
	// Founding says that the server begins here, with the members of View as its replicas.
	Founding bool
}

// Apply takes the next entry, and appends its effects to a buffer. They are to be
// carried out in order. The ledger keeps no reference to the buffer or to the
// record's body, and allocates nothing for the request of a client replica that it knows.
func (l *Ledger) Apply(e *Entry, buffer []Effect) []Effect {
	out := effects(buffer)
	switch kind := e.Record.Kind; {
	case kind == record.KindRequest || kind == record.KindCancel:
		l.onRequest(e, &out)
	case !l.Decides(e.Group):
	case e.Founding:
		l.setReplicas(e.View.Members, nil, &out)
	case e.View != nil:
		l.onView(e.Group, e.View, &out)
	case kind == record.KindOpen:
		l.onOpen(e, &out)
	case kind == record.KindClose:
		l.onClose(e, &out)
	case kind == record.KindHave:
		l.setReplicas(idlist.With(l.replicas, e.From), nil, &out)
	case kind == record.KindLack:
		l.setReplicas(idlist.Without(l.replicas, e.From), nil, &out)
	case kind == record.KindPropose:
		l.onPropose(e, &out)
	default:
		l.onStep(e, &out)
	}
	return out
}

// Fields lists the ledger's state to a codec. Only a new ledger may be read into.
func (l *Ledger) Fields(c *pack.Codec) {
	l.replicas.Fields(c)
	pack.Uint(c, &l.version)
	pack.Uint(c, &l.opens)
	l.carriers.Fields(c)
	pack.List(c, &l.peers, record.MaxConnections, func(c *pack.Codec, item **Peer) {
		if *item == nil {
			*item = &Peer{}
		}
		(*item).fields(c)
	})
	moving := l.move != nil
	if c.Bool(&moving); moving {
		l.move = cmp.Or(l.move, &move{})
		l.move.fields(c)
	}
}
