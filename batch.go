package ftmp

import (
	"encoding/binary"

	"github.com/goftmp/go-ftmp/lamport"
)

// Batch is a queue of events. The zero value is empty.
//
// Messages lie in it as they came off the wire, so filling it costs one step
// for each datagram. Only reading it costs one for each message.
type Batch struct {
	data    []byte // framed messages
	runs    []run
	notices int // runs that are not messages
	// Where reading has come to.
	run, offset int
}

// run is some whole messages from one source, or one event of another kind.
type run struct {
	view   *View
	notice *Event
	at     lamport.Timestamp // its place in a merged stream; zero for a local notice
	end    int               // in data
	from   ProcessorID
}

// What a run and a notice are reckoned to take up, so that empty messages and views count.
const (
	runBytes    = 40
	noticeBytes = 256
)

// Read moves up to len(events) events out of the batch and returns their
// number. Their Data is good until the batch is next passed to Take.
func (b *Batch) Read(events []Event) int {
	n := 0
	for n < len(events) && b.run < len(b.runs) {
		r := &b.runs[b.run]
		if r.notice != nil {
			events[n] = *r.notice
			n++
			b.notices--
		}
		offset := b.offset
		for ; offset < r.end && n < len(events); n++ {
			size, header := binary.Uvarint(b.data[offset:])
			start := offset + header
			offset = start + int(size)
			e := &events[n]
			e.Kind, e.Group, e.View, e.From = EventMessage, r.view.Group, r.view, r.from
			e.Data, e.InDoubt, e.Err = b.data[start:offset:offset], 0, nil
		}
		if b.offset = offset; offset == r.end {
			b.run++
		}
	}
	return n
}

func (b *Batch) empty() bool { return b.run == len(b.runs) }

func (b *Batch) bytes() int {
	return len(b.data) - b.offset + (len(b.runs)-b.run)*runBytes + b.notices*noticeBytes
}

// push ends a run at what has been appended to data.
func (b *Batch) push(r run) {
	r.end = len(b.data)
	b.runs = append(b.runs, r)
	if r.notice != nil {
		b.notices++
	}
}

// moveRun moves the first run to the end of another batch.
func (b *Batch) moveRun(to *Batch) {
	r := b.runs[b.run]
	to.data = append(to.data, b.data[b.offset:r.end]...)
	to.push(r)
	b.run, b.offset = b.run+1, r.end
	if r.notice != nil {
		b.notices--
	}
}

// compact reclaims what has been read, once that is the greater part.
func (b *Batch) compact() {
	if b.offset+b.run*runBytes <= b.bytes() {
		return
	}
	b.data = b.data[:copy(b.data, b.data[b.offset:])]
	kept := copy(b.runs, b.runs[b.run:])
	clear(b.runs[kept:])
	b.runs = b.runs[:kept]
	for i := range b.runs {
		b.runs[i].end -= b.offset
	}
	b.run, b.offset = 0, 0
}

// reset empties the batch, and gives back its memory if a rare large message
// has grown it past keep.
func (b *Batch) reset(keep int) {
	clear(b.runs)
	*b = Batch{data: b.data[:0], runs: b.runs[:0]}
	if cap(b.data) > keep {
		b.data = nil
	}
}
