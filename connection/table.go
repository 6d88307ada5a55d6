package connection

import (
	"cmp"
	"slices"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
)

const (
	// maxConnections is how many client groups a server keeps a record of.
	maxConnections = 4096
	// maxCarriers is how many processor groups it has besides its own.
	maxCarriers = 8
	// maxTable is more than a full table takes in a snapshot.
	maxTable = 4 << 20
)

// table is what the replicas of a server agree on. It is a function of the
// merged stream of its groups, and the first part of a snapshot.
type table struct {
	replicas []ftmp.ProcessorID
	version  uint64  // counts their changes
	peers    []*peer // by key
	opens    uint64
	carriers []carrier
	move     *move // that is under way
}

// peer is the record of one client group. It outlasts the connection, so that
// request numbers rise across connections and no request is executed twice.
type peer struct {
	name Name
	key  key
	solo bool

	last    uint64 // the number of the last request that was ordered
	at      string // the processor group that carries the connection
	epoch   uint64 // counts its moves
	clients []ftmp.ProcessorID
	opened  uint64 // the table's count of opens at its latest

	// answered is the latest run of numbers to which replies have been seen. It
	// is no part of the agreed state.
	answered struct{ first, last uint64 }
}

func (p *peer) noteReply(number uint64) {
	if a := &p.answered; number > a.last+1 {
		a.first, a.last = number, number
	} else {
		a.last = max(a.last, number)
	}
}

func (t *table) fields(c *pack.Codec) {
	processorList(c, &t.replicas)
	pack.Uint(c, &t.version)
	pack.Uint(c, &t.opens)
	carrierList(c, &t.carriers)
	pack.List(c, &t.peers, maxConnections, func(c *pack.Codec, item **peer) {
		if *item == nil {
			*item = &peer{}
		}
		(*item).fields(c)
	})
	moving := t.move != nil
	if c.Bool(&moving); moving {
		t.move = cmp.Or(t.move, &move{})
		t.move.fields(c)
	}
}

func (p *peer) fields(c *pack.Codec) {
	p.name.fields(c)
	pack.Uint(c, &p.key)
	c.Bool(&p.solo)
	pack.Uint(c, &p.last)
	c.String(&p.at)
	pack.Uint(c, &p.epoch)
	processorList(c, &p.clients)
	pack.Uint(c, &p.opened)
}

func (t *table) search(k key) (int, bool) {
	return slices.BinarySearchFunc(t.peers, k, func(p *peer, k key) int { return cmp.Compare(p.key, k) })
}

func (t *table) peer(k key) *peer {
	if i, ok := t.search(k); ok {
		return t.peers[i]
	}
	return nil
}

func (t *table) add(p *peer) {
	i, _ := t.search(p.key)
	t.peers = slices.Insert(t.peers, i, p)
}

// expendable returns the record that is best dropped, or nil. Only a solo
// client's can be: should that client come back, it knows that it had one. A
// late replica of a named group would not, and would have its calls executed again.
func (t *table) expendable() (oldest *peer) {
	for _, p := range t.peers {
		if p.solo && len(p.clients) == 0 && (oldest == nil || p.opened < oldest.opened) {
			oldest = p
		}
	}
	return oldest
}

func (t *table) carries(group string) bool {
	return slices.ContainsFunc(t.carriers, func(c carrier) bool { return c.name == group })
}
