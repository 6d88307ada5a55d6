package connection

import (
	"bytes"
	"testing"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/pack/packtest"
)

func TestVersion1StaysReadable(t *testing.T) {
	for name, r := range map[string]record{
		"request": {kind: kindRequest, flags: flagOneWay, key: crowd.key(), number: 300, body: []byte("hi")},
		"reply":   {kind: kindReply, flags: statusEarly, key: 1, number: 2, digest: digest([]byte("hi")), body: []byte("ho")},
		"abort":   {kind: kindAbort, number: 3},
	} {
		var got record
		if _, ok := got.parse(packtest.Stored(t, name, r.appendTo(nil))); !ok || !bytes.Equal(got.appendTo(nil), r.appendTo(nil)) {
			t.Errorf("the sample %s is read as %+v", name, got)
		}
	}
	at, ids := carrier{Place{Group: "x", Address: simAddress}, "front@shop/1"}, []ftmp.ProcessorID{1, 2}
	packtest.Keeps(t, "open", (&openBody{crowd, true, forgotten, 7}).fields, new(openBody).fields)
	packtest.Keeps(t, "connect", (&connectBody{4, at, 5, ids}).fields, new(connectBody).fields)
	packtest.Keeps(t, "table", (&table{
		replicas: ids, version: 3, opens: 4, carriers: []carrier{at}, move: &move{5, 6, at, ids, ids[:1]},
		peers: []*peer{{name: crowd, key: crowd.key(), last: 7, at: at.name, epoch: 8, clients: ids, opened: 9}},
	}).fields, new(table).fields)
	s := &shelf{key: 2, first: 3}
	s.answers.Push(answer{statusTooLarge, true, 4, []byte("reply")})
	positions := []position{{back, 5, []slot{{settled: true}, {request: []byte("request")}}}}
	packtest.Keeps(t, "kept", (&kept{&memory{shelves: []*shelf{s}}, positions}).fields, (&kept{memory: &memory{}}).fields)
}
