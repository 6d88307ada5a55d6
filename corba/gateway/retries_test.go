package gateway

import (
	"testing"

	"github.com/goftmp/go-ftmp/corba/giop"
)

func TestBeyondItsBoundsARetryGetsAnExceptionAndIsNotExecuted(t *testing.T) {
	var table retries
	outcome := func(id uint32, expiration, now uint64) string {
		ft := giop.FTRequest{RetentionID: id, Expiration: expiration}
		reply := table.admit(ft, now, &giop.Message{})
		if reply == nil {
			table.keep(ft, now, giop.Message{Type: giop.Reply, Body: make([]byte, 1000)}.Bytes())
			return "executed"
		}
		m, _ := giop.Parse(reply)
		e, _ := m.Exception()
		return e.Name
	}
	for id := range uint32(maxRetained) {
		outcome(id, 100+uint64(id), 0)
	}
	for _, c := range []struct {
		id              uint32
		expiration, now uint64
		want            string
	}{
		{maxRetained - 1, 0, 0, ""}, {0, 100, 0, "NO_RESOURCES"}, {1 << 20, 1 << 20, 0, "NO_RESOURCES"},
		{1 << 20, 1 << 20, 101, "executed"}, {0, 100, 0, "BAD_CONTEXT"},
	} {
		if got := outcome(c.id, c.expiration, c.now); got != c.want || table.size > maxRetainedSize {
			t.Errorf("%+v: got %q, with %d bytes kept", c, got, table.size)
		}
	}
}

func TestFarExpirationsDoNotFillTheTableForGood(t *testing.T) {
	var table retries
	for id := range uint32(maxRetained) {
		table.keep(giop.FTRequest{RetentionID: id, Expiration: 1 << 63}, 0, nil)
	}
	if table.admit(giop.FTRequest{ClientID: "other", Expiration: 1 << 63}, maxRetention+1, &giop.Message{}) != nil {
		t.Error("a request is refused an hour later")
	}
}

// One request expires for each that comes.
func BenchmarkAFullTable(b *testing.B) {
	var table retries
	reply := giop.Message{Type: giop.Reply}.Bytes()
	next := func(n uint64) {
		ft := giop.FTRequest{RetentionID: uint32(n), Expiration: n + maxRetained - 1}
		if table.admit(ft, n, &giop.Message{}) != nil {
			b.Fatal("a request is refused")
		}
		table.keep(ft, n, reply)
	}
	n := uint64(1)
	for ; n <= maxRetained; n++ {
		next(n)
	}
	for ; b.Loop(); n++ {
		next(n)
	}
}
