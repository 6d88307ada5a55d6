package replica_test

import (
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
	"github.com/goftmp/go-ftmp/transport"
)

type commandCount int

func (c *commandCount) Apply([]byte) []byte          { *c++; return nil }
func (*commandCount) Snapshot() (io.WriterTo, error) { return strings.NewReader(""), nil }
func (*commandCount) Restore(io.Reader) error        { return nil }

// BenchmarkReplay times the start of a lone durable replica, from a log of small commands and up to its first service.
func BenchmarkReplay(b *testing.B) {
	const commands = 1_000_000
	cfg := replica.Config{Group: ftmp.GroupConfig{Name: "g", Founders: []ftmp.ProcessorID{1}}, DataDir: b.TempDir()}
	live := func(use func(*replica.Replica) error) (applied commandCount) {
		node, err := ftmp.Start(ftmp.Config{ID: 1, Transport: new(transport.Memory).Attach()})
		if err != nil {
			b.Fatal(err)
		}
		r, err := replica.Start(b.Context(), node, cfg, &applied)
		if err != nil {
			b.Fatal(err)
		}
		if err := errors.Join(use(r), r.Close(b.Context()), node.Close()); err != nil {
			b.Fatal(err)
		}
		return applied
	}
	live(func(r *replica.Replica) (err error) {
		var last *connection.Call
		for i := 0; i < commands && err == nil; i++ {
			last, err = r.Submit(b.Context(), make([]byte, 16))
		}
		if err == nil {
			_, err = last.Wait(b.Context())
		}
		return err
	})
	var replayed commandCount
	for b.Loop() {
		replayed += live(func(*replica.Replica) error { return nil })
	}
	b.ReportMetric(float64(replayed)/b.Elapsed().Seconds(), "commands/s")
}
