package once_test

import (
	"fmt"
	"testing"

	"github.com/goftmp/go-ftmp/connection/internal/once"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/internal/pack"
)

func key(n int) once.Key {
	k, _ := once.Split(once.Join(fmt.Sprint(n), nil))
	return k
}

func TestTheLatestKeysAreKeptWhateverTheirResults(t *testing.T) {
	const extra, size = 500, 1000
	var first, copied once.Table
	result := make([]byte, size)
	for n := range once.MaxKeys + extra {
		first.Add(key(n), once.Outcome{Digest: uint32(n), Result: result})
	}
	if !pack.Read(pack.Append(nil, first.Fields), copied.Fields) {
		t.Fatal("the table cannot be read")
	}
	for _, table := range []*once.Table{&first, &copied} {
		table.Add(key(once.MaxKeys+extra), once.Outcome{Digest: once.MaxKeys + extra, Result: result})
		for n := range once.MaxKeys + extra + 1 {
			got, kept, whole := table.Find(key(n)), n > extra, n > once.MaxKeys+extra-once.MaxResults/size
			if (got != nil) != kept || kept && (got.Digest != uint32(n) || (len(got.Result) == size) != whole || (got.Status == record.StatusSpent) == whole) {
				t.Fatalf("key %d has %v", n, got)
			}
		}
	}
}
