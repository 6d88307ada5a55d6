package directory

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/internal/ring"
	"github.com/goftmp/go-ftmp/wire"
)

// An outsider's message is ordered once, although members that join get no state.
//
// The outsider first asks for the group's position, and marks every copy of its
// message with that. A member passes a copy on only if it remembers all
// outsiders' messages since then, and this one is not among them. It adds its own
// position, and the copy counts only within that view and a short way after. All
// members remember that stretch, so all drop the same duplicates.

const (
	// MaxOutside is the size of the largest message from an outsider, and of a reply to one.
	MaxOutside = 8000
	// remembered is how many outsiders' messages a member remembers.
	remembered = 4096
)

// The first byte of each message in a named group.
const (
	fromMember byte = iota
	fromOutsider
)

// position is a place in a group's order, which counts outsiders' messages within a view.
type position struct {
	identity    ftmp.Identity
	view, index uint64
}

func (p *position) fields(c *pack.Codec) {
	pack.Uint(c, &p.identity)
	pack.Uint(c, &p.view)
	pack.Uint(c, &p.index)
}

func (p position) before(q position) bool {
	return cmp.Or(cmp.Compare(p.view, q.view), cmp.Compare(p.index, q.index)) < 0
}

// knock is an outsider's Query. Without a position, it asks for one.
type knock struct {
	since position
	data  []byte
}

func (k *knock) fields(c *pack.Codec) {
	k.since.fields(c)
	c.Bytes(&k.data)
}

type responseKind uint8

const (
	here responseKind = iota + 1
	ordered
	replied
	forgotten
)

// response is a member's Answer to an outsider.
type response struct {
	kind responseKind
	at   position
	data []byte
}

func (r *response) fields(c *pack.Codec) {
	pack.Uint(c, &r.kind)
	r.at.fields(c)
	c.Bytes(&r.data)
}

// visit is an outsider's message.
type visit struct {
	id      uint64
	from    netip.AddrPort
	checked position // by the member that passed it on; once it is delivered, its own
	data    []byte
	reply   *response // ours, if we have given one
}

func (v *visit) fields(c *pack.Codec) {
	pack.Uint(c, &v.id)
	c.Address(&v.from)
	v.checked.fields(c)
	c.Bytes(&v.data)
}

// door is a member's side of an open group. It is pure.
type door struct {
	id   ftmp.ProcessorID
	post func(netip.AddrPort, wire.Body)

	now     position // zero while it is in no view
	horizon position // after which it remembers everything
	elders  []ftmp.ProcessorID
	visits  ring.Queue[*visit]
}

func (d *door) respond(id uint64, to netip.AddrPort, r *response) {
	d.post(to, &wire.Answer{ID: id, Payload: pack.Append(nil, r.fields)})
}

func (d *door) recall(id uint64) *visit {
	for i := d.visits.Len() - 1; i >= 0; i-- {
		if v := *d.visits.At(i); v.id == id {
			return v
		}
	}
	return nil
}

// onQuery returns the message, if any, that we must send to the group.
func (d *door) onQuery(from netip.AddrPort, q *wire.Query) []byte {
	var k knock
	if d.now.view == 0 || !pack.Read(q.Payload, k.fields) || len(k.data) > MaxOutside {
		return nil
	}
	switch v := d.recall(q.ID); {
	case k.since.view == 0:
		d.respond(q.ID, from, &response{kind: here, at: d.now})
	case v != nil:
		d.respond(q.ID, from, cmp.Or(v.reply, &response{kind: ordered}))
	case k.since.identity == d.now.identity && !k.since.before(d.horizon):
		return pack.Append([]byte{fromOutsider}, (&visit{id: q.ID, from: from, checked: d.now, data: k.data}).fields)
	case len(d.elders) == 0 || d.visits.Len() == remembered: // so nobody remembers more
		d.respond(q.ID, from, &response{kind: forgotten})
	}
	return nil
}

// deliver takes the group's next event, and reports whether the application
// gets it. It takes our own bytes off a message, and returns an outsider's visit.
func (d *door) deliver(e *ftmp.Event) (v *visit, show bool) {
	switch {
	case e.Kind == ftmp.EventView:
		d.onView(e.View)
	case e.Kind == ftmp.EventExcluded || e.Kind == ftmp.EventLeft:
		*d = door{id: d.id, post: d.post}
	case e.Kind != ftmp.EventMessage:
	case len(e.Data) > 0 && e.Data[0] == fromMember:
		e.Data = e.Data[1:]
	default:
		v = &visit{}
		if len(e.Data) == 0 || e.Data[0] != fromOutsider || !pack.Read(e.Data[1:], v.fields) || !d.admit(v) {
			return nil, false
		}
		if e.Data, v.data = v.data, nil; e.From == d.id {
			d.respond(v.id, v.from, &response{kind: ordered})
		}
	}
	return v, true
}

func (d *door) onView(v *ftmp.View) {
	admitted := d.now.view == 0
	if d.now = (position{identity: v.Identity, view: v.Number}); admitted {
		d.horizon, d.elders = d.now, slices.Clone(v.Members)
	}
	d.elders = slices.DeleteFunc(d.elders, func(id ftmp.ProcessorID) bool {
		return !slices.Contains(v.Members, id) || slices.Contains(v.Joined, id)
	})
}

func (d *door) admit(v *visit) bool {
	if c := v.checked; c.identity != d.now.identity || c.view != d.now.view || d.now.index-c.index >= remembered || d.recall(v.id) != nil {
		return false
	}
	if d.visits.Len() == remembered {
		d.horizon = (*d.visits.At(0)).checked
		d.visits.Pop()
	}
	d.now.index++
	v.checked = d.now
	d.visits.Push(v)
	return true
}

// reply answers an outsider, now and whenever it asks again.
func (d *door) reply(v *visit, data []byte) {
	v.reply = &response{kind: replied, data: slices.Clone(data)}
	d.respond(v.id, v.from, v.reply)
}

// Reply is one member's reply to an outsider.
type Reply struct {
	From ftmp.ProcessorID
	Data []byte
}

// errand is an outsider's side of one message. It is pure.
type errand struct {
	knock
	message []byte
	want    int // replies
	ordered bool
	lost    bool // no member can tell whether it was ordered
	replies []Reply
}

func (e *errand) finished() bool { return e.lost || e.ordered && len(e.replies) >= e.want }

// onAnswer reports whether to send the query at once, to the member that answered.
func (e *errand) onAnswer(from ftmp.ProcessorID, payload []byte) (again bool) {
	var r response
	switch {
	case !pack.Read(payload, r.fields):
	case r.kind == here && e.since.view == 0:
		e.since, e.data = r.at, e.message
		return true
	case r.kind == forgotten:
		e.lost = !e.ordered
	case r.kind == ordered:
		e.ordered = true
	case r.kind == replied && len(e.replies) < ftmp.MaxMembers && !slices.ContainsFunc(e.replies, func(old Reply) bool { return old.From == from }):
		e.ordered, e.replies = true, append(e.replies, Reply{from, r.data})
	}
	return false
}
