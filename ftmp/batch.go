package ftmp

import (
	"encoding/binary"

	"github.com/goftmp/go-ftmp/ftmp/internal/bytestream"
	"github.com/goftmp/go-ftmp/lamport"
)

// Batch is a queue of events. The zero value is empty.
//
// It points to messages where they lie, so filling it costs one step for each
// datagram. Only reading it costs one for each message.
type Batch struct {
	runs    []run
	next    int // the first run that is not wholly read
	size    int // of the runs from next on, as they were pushed
	notices int // among them
}

// run is some whole messages from one source, or one event of another kind.
type run struct {
	frames []byte            // those not yet read
	chunk  *bytestream.Chunk // which they lie in
	view   *View
	notice *Event
	at     lamport.Timestamp // its place in a merged stream; zero for a local notice
	from   ProcessorID
}

// size is the memory that a run is reckoned to take, so that empty messages and views count.
func (r *run) size() int {
	if r.notice != nil {
		return 320
	}
	return 64 + len(r.frames)
}

// Read moves up to len(events) events out of the batch and returns their
// number. Their Data must not be changed, and is good until the batch is next
// passed to Take.
func (b *Batch) Read(events []Event) int {
	n := 0
	for n < len(events) && b.next < len(b.runs) {
		r := &b.runs[b.next]
		if r.notice != nil {
			events[n] = *r.notice
			n++
		}
		frames := r.frames
		for ; len(frames) > 0 && n < len(events); n++ {
			length, header := binary.Uvarint(frames)
			end := header + int(length)
			e := &events[n]
			e.Kind, e.Group, e.View, e.From = EventMessage, r.view.Group, r.view, r.from
			e.Data, e.InDoubt, e.Err = frames[header:end:end], 0, nil
			frames = frames[end:]
		}
		if r.frames = frames; len(frames) == 0 {
			b.next++
		}
	}
	return n
}

func (b *Batch) push(r run) {
	b.runs, b.size = append(b.runs, r), b.size+r.size()
	if r.notice != nil {
		b.notices++
	}
}

// pop removes the first run of a batch that is not being read.
func (b *Batch) pop() run {
	r := b.runs[b.next]
	b.runs[b.next], b.next, b.size = run{}, b.next+1, b.size-r.size()
	if r.notice != nil {
		b.notices--
	}
	if 2*b.next >= len(b.runs) {
		kept := copy(b.runs, b.runs[b.next:])
		clear(b.runs[kept:])
		b.runs, b.next = b.runs[:kept], 0
	}
	return r
}

// reset empties the batch, and lets go of what its runs point to.
func (b *Batch) reset(pool *bytestream.Pool) {
	for i := range b.runs {
		pool.Release(b.runs[i].chunk)
	}
	clear(b.runs)
	*b = Batch{runs: b.runs[:0]}
}
