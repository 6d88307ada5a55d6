package gateway

import (
	"bytes"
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
	order []*retained // oldest first
	byID  map[string]*retained
	bare  int // how many at the start of order have no reply
	size  int
	// horizon is the latest expiration that has been forgotten.
	horizon uint64
}

type retained struct {
	id         string
	expiration uint64
	reply      []byte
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
	if len(t.order) == maxRetained {
		t.expire(now)
	}
	switch {
	case t.horizon > 0 && ft.Expiration <= t.horizon:
		return refuse("BAD_CONTEXT", giop.CompletedMaybe)
	case len(t.order) == maxRetained:
		return refuse("NO_RESOURCES", giop.CompletedNo)
	default:
		return nil
	}
}

func (t *retries) keep(ft giop.FTRequest, now uint64, reply []byte) {
	r := &retained{retentionID(ft), min(ft.Expiration, now+maxRetention), bytes.Clone(reply)}
	if t.order, t.size = append(t.order, r), t.size+len(reply); t.byID == nil {
		t.byID = map[string]*retained{}
	}
	for t.byID[r.id] = r; t.size > maxRetainedSize; t.bare++ {
		t.size -= len(t.order[t.bare].reply)
		t.order[t.bare].reply = nil
	}
}

func (t *retries) expire(now uint64) {
	t.order = slices.DeleteFunc(t.order, func(r *retained) bool {
		if r.expiration < now {
			t.horizon = max(t.horizon, r.expiration, 1)
		}
		return r.expiration < now
	})
	if len(t.order) < len(t.byID) {
		t.index()
	}
}

func (t *retries) index() {
	t.byID, t.bare, t.size = make(map[string]*retained, len(t.order)), 0, 0
	for _, r := range t.order {
		t.byID[r.id], t.size = r, t.size+len(r.reply)
	}
}

func (t *retries) fields(c *pack.Codec) {
	pack.Uint(c, &t.horizon)
	pack.List(c, &t.order, maxRetained, func(c *pack.Codec, item **retained) {
		if *item == nil {
			*item = &retained{}
		}
		c.String(&(*item).id)
		pack.Uint(c, &(*item).expiration)
		c.Bytes(&(*item).reply)
	})
}
