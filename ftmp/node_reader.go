package ftmp

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/goftmp/go-ftmp/internal/bell"
)

// reader is the application's end of a stream. It takes all that is ready at
// once, so that reading messages does not need the node's lock.
type reader struct {
	ready    bell.Bell
	reads    atomic.Uint64 // shows that the application is making progress
	mu       sync.Mutex    // when both are held, taken before the node's
	batch    Batch
	slab     []byte // what is left of the memory that small messages are copied into
	slabSize int
}

// Messages of up to maxShared bytes share allocations of slabShare times their size. One that is kept holds on to at most twice that.
const slabShare, maxShared = 4, 256

func (r *reader) clone(data []byte) []byte {
	n := len(data)
	if n == 0 || n > maxShared {
		return bytes.Clone(data)
	}
	if n > len(r.slab) || r.slabSize > 2*slabShare*n {
		r.slab, r.slabSize = make([]byte, slabShare*n), slabShare*n
	}
	own := r.slab[:n:n]
	r.slab = r.slab[copy(own, data):]
	return own
}

// Events yields the group's events, or those of the stream that it is merged
// into. Each is yielded once, so a later loop goes on where an earlier one
// stopped. Data is the caller's to keep.
//
// The loop ends after EventLeft, with an error if the group was not left in
// good order, or with ctx's error. Until events are read they take up
// ReceiveBuffer, and when that is full the whole group waits.
func (g *Group) Events(ctx context.Context) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		var events [1]Event
		for {
			_, err := g.read(ctx, events[:], true)
			if err != nil {
				if !errors.Is(err, io.EOF) {
					yield(Event{}, err)
				}
				return
			}
			if !yield(events[0], nil) {
				return
			}
		}
	}
}

// ReadBatch is the fast way to read events: it neither copies nor allocates. It
// waits for at least one, and returns how many it put in events. Their Data must
// not be changed, and is good only until the stream is next read, so use it from one goroutine. Where
// Events would end without an error, it returns [io.EOF].
func (g *Group) ReadBatch(ctx context.Context, events []Event) (int, error) {
	if len(events) == 0 {
		return 0, io.ErrShortBuffer
	}
	return g.read(ctx, events, false)
}

func (g *Group) read(ctx context.Context, events []Event, clone bool) (int, error) {
	r := g.reader
	r.reads.Add(1)
	for {
		if err := ctx.Err(); err != nil {
			r.ready.Ring() // in case we took a signal that another reader needs
			return 0, err
		}
		r.mu.Lock()
		var err error
		if r.batch.empty() {
			err = g.take()
		}
		n := r.batch.Read(events)
		if clone && n > 0 {
			events[0].Data = r.clone(events[0].Data)
		}
		more := !r.batch.empty()
		r.mu.Unlock()
		if more || err != nil {
			r.ready.Ring() // for any other goroutine that is reading
		}
		if n > 0 || err != nil {
			return n, err
		}
		select {
		case <-r.ready:
		case <-ctx.Done():
		}
	}
}

// take refills the reader's batch, or returns why the stream has ended.
func (g *Group) take() error {
	n, p := g.node, g.participant
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case p.Take(&g.reader.batch):
		if p.streamBusy() {
			n.flushSoon()
		}
		return nil
	case !p.streamEnded():
		return nil
	default:
		return cmp.Or(p.farewell(), io.EOF)
	}
}
