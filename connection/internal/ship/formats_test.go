package ship

import (
	"testing"

	"github.com/goftmp/go-ftmp/connection/internal/caller"
	"github.com/goftmp/go-ftmp/connection/internal/memory"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/internal/pack/packtest"
)

func TestVersion1StaysReadable(t *testing.T) {
	t.Chdir("../..") // the samples of the whole layer are in one file
	m := memory.New(memory.DefaultLimit)
	m.Remember(2, false, 3, memory.Answer{Status: record.StatusTooLarge, Cancelled: true, Digest: 4, Data: []byte("reply")})
	calls := []caller.Progress{{Server: record.Name{Group: "back"}, Called: 5, Window: []caller.Pending{{Settled: true}, {Request: []byte("request")}}}}
	packtest.Keeps(t, "kept", (&Kept{Memory: m, Calls: calls}).Fields, (&Kept{Memory: memory.New(0)}).Fields)
}
