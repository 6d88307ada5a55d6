package gateway

import (
	"bytes"
	"cmp"
	"container/heap"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/goftmp/go-ftmp/corba/giop"
	"github.com/goftmp/go-ftmp/internal/pack"
)

const (
	maxRetained     = 1 << 16
	maxRetainedSize = 32 << 20
	// maxRetention is an hour, as FT_REQUEST counts time. No request can claim its room for longer.
	maxRetention = 3600 * 10_000_000
)

// retries remembers the requests that carried FT_REQUEST, so that a retry is not
// executed again, whichever gateway it reaches. A request is forgotten only when
// it has expired and room is needed. Its reply may go sooner.
type retries struct {
	byID map[string]*retained
	// oldest and newest are the ends of the order in which they came. Those before replied have lost their replies.
	oldest, newest, replied *retained
	expiring                expirations
	size                    int
	// horizon is the latest expiration that has been forgotten.
	horizon uint64
}

type retained struct {
	id           string
	expiration   uint64
	reply        []byte
	older, newer *retained
}

// expirations is a heap, with the first to expire on top.
type expirations []*retained

func (e expirations) Len() int           { return len(e) }
func (e expirations) Less(i, j int) bool { return e[i].expiration < e[j].expiration }
func (e expirations) Swap(i, j int)      { e[i], e[j] = e[j], e[i] }
func (e *expirations) Push(r any)        { *e = append(*e, r.(*retained)) }

func (e *expirations) Pop() any {
	last := (*e)[len(*e)-1]
	*e = slices.Delete(*e, len(*e)-1, len(*e))
	return last
}

func retentionID(ft giop.FTRequest) string {
	sum := sha256.Sum256(fmt.Append(nil, ft.RetentionID, " ", ft.ClientID))
	return string(sum[:16])
}

// admit returns nil if a request is to be executed, and otherwise its reply.
func (t *retries) admit(ft giop.FTRequest, now uint64, request *giop.Message) []byte {
	refuse := func(name string, completed giop.Completion) []byte {
		return request.Fail(giop.Exception{Name: name, Completed: completed}).Bytes()
	}
	if r := t.byID[retentionID(ft)]; r != nil {
		reply := bytes.Clone(r.reply)
		m, err := giop.Parse(reply)
		if err != nil {
			return refuse("NO_RESOURCES", giop.CompletedYes)
		}
		m.SetRequestID(reply, request.RequestID)
		return reply
	}
	if len(t.byID) == maxRetained {
		t.expire(now)
	}
	switch {
	case t.horizon > 0 && ft.Expiration <= t.horizon:
		return refuse("BAD_CONTEXT", giop.CompletedMaybe)
	case len(t.byID) == maxRetained:
		return refuse("NO_RESOURCES", giop.CompletedNo)
	default:
		return nil
	}
}

func (t *retries) keep(ft giop.FTRequest, now uint64, reply []byte) {
	t.add(&retained{id: retentionID(ft), expiration: min(ft.Expiration, now+maxRetention), reply: reply})
}

func (t *retries) add(r *retained) {
	if t.byID == nil {
		t.byID = map[string]*retained{}
	}
	if r.older = t.newest; r.older != nil {
		r.older.newer = r
	}
	r.reply = bytes.Clone(r.reply)
	t.byID[r.id], t.oldest, t.newest, t.replied = r, cmp.Or(t.oldest, r), r, cmp.Or(t.replied, r)
	heap.Push(&t.expiring, r)
	for t.size += len(r.reply); t.size > maxRetainedSize; t.replied = t.replied.newer {
		t.size, t.replied.reply = t.size-len(t.replied.reply), nil
	}
}

// expire forgets all that have expired, as every release must, or replicas would refuse different requests.
func (t *retries) expire(now uint64) {
	for len(t.expiring) > 0 && t.expiring[0].expiration < now {
		r := heap.Pop(&t.expiring).(*retained)
		delete(t.byID, r.id)
		if t.horizon, t.size = max(t.horizon, r.expiration, 1), t.size-len(r.reply); t.replied == r {
			t.replied = r.newer
		}
		if r.older != nil {
			r.older.newer = r.newer
		} else {
			t.oldest = r.newer
		}
		if r.newer != nil {
			r.newer.older = r.older
		} else {
			t.newest = r.older
		}
	}
}

// fields may read only into an empty table.
func (t *retries) fields(c *pack.Codec) {
	var all []retained
	for r := t.oldest; r != nil; r = r.newer {
		all = append(all, *r)
	}
	reading := len(all) == 0
	pack.Uint(c, &t.horizon)
	pack.List(c, &all, maxRetained, func(c *pack.Codec, r *retained) {
		c.String(&r.id)
		pack.Uint(c, &r.expiration)
		if c.Bytes(&r.reply); reading && t.byID[r.id] == nil {
			t.add(new(*r))
		}
	})
}
