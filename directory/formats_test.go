package directory

import (
	"net/netip"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/pack/packtest"
)

func TestVersion1StaysReadable(t *testing.T) {
	entry, ids, from := Entry{orders, 0xabc, simAddress, 3}, []ftmp.ProcessorID{1, 2}, netip.MustParseAddrPort("[2001:db8::1]:9")
	q, at := question{opDestroy, "lab.example", entry, ids, 4, 5, 6, 7, from}, position{1, 2, 3}
	packtest.Keeps(t, "question", q.fields, new(question).fields)
	packtest.Keeps(t, "question", (&inquiry{question: q}).fields, new(inquiry).fields)
	packtest.Keeps(t, "answer", (&answer{outcome: waking, entries: []Entry{entry}, founders: ids, renew: time.Second}).fields, new(answer).fields)
	packtest.Keeps(t, "command", (&command{q, simTerms}).fields, new(command).fields)
	packtest.Keeps(t, "registry", (&registry{[]*group{{entry, ids, 4, 5, nil}}, []ID{6}, 7, simAddress}).fields, new(registry).fields)
	packtest.Keeps(t, "knock", (&knock{at, []byte("knock")}).fields, new(knock).fields)
	packtest.Keeps(t, "response", (&response{forgotten, at, []byte("reply")}).fields, new(response).fields)
	packtest.Keeps(t, "visit", (&visit{id: 4, from: from, checked: at, data: []byte("knock")}).fields, new(visit).fields)
	packtest.Stored(t, "group", []byte(entry.group()))
}
