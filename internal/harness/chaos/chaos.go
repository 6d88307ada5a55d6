// Package chaos puts faults between a node and a real transport.
package chaos

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

// Transport loses datagrams that another would carry.
type Transport struct {
	transport.Transport
	// Loss is the share of incoming datagrams that is dropped at random.
	Loss float64
	// Cut drops everything, both ways, while it is set.
	Cut atomic.Bool
	// Lost counts what Loss has dropped.
	Lost atomic.Uint64
}

// Start implements transport.Transport.
func (t *Transport) Start(receive func([]transport.Datagram)) {
	t.Transport.Start(func(batch []transport.Datagram) {
		if t.Cut.Load() {
			return
		}
		kept := slices.DeleteFunc(batch, func(transport.Datagram) bool { return rand.Float64() < t.Loss })
		t.Lost.Add(uint64(len(batch) - len(kept)))
		receive(kept)
	})
}

// Send implements transport.Transport.
func (t *Transport) Send(batch []transport.Datagram) error {
	if t.Cut.Load() {
		return nil
	}
	return t.Transport.Send(batch)
}

// Kill stops a node that runs over t, without a word to its group.
func Kill(t *Transport, node *ftmp.Node, group *ftmp.Group) {
	t.Cut.Store(true)
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	// A crash has no outcome to report.
	_ = group.Leave(ended)
	_ = node.Close()
}
