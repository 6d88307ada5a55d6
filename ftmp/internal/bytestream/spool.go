package bytestream

import (
	"encoding/binary"

	"github.com/goftmp/go-ftmp/internal/ring"
	"github.com/goftmp/go-ftmp/wire"
)

// Spool rebuilds one source's stream from its slices, so that each message lies
// in one piece. That is the only copy made of what arrives: RMP repairs from
// the spool, and the application reads from it.
//
// A spool lasts for one view, so a message that a view change cuts is dropped everywhere.
type Spool struct {
	chunk    *Chunk // being filled
	start    int    // of the first message in it that is not yet whole
	broken   bool   // a frame was invalid, so the rest cannot be told apart
	entries  ring.Queue[Entry]
	released uint64 // the sequence number before the first entry's
}

// Entry is what one reliable message added to the stream.
type Entry struct {
	Chunk *Chunk // in which Whole lies
	Whole []byte // the framed messages that it completed
	Count int    // of those messages
}

// wholeFrames measures the whole messages at the start of b. ok is false if
// what follows them cannot be the start of a message within the limit.
func wholeFrames(b []byte, limit int) (size, count int, ok bool) {
	for size < len(b) {
		length, header := binary.Uvarint(b[size:])
		if header == 0 {
			return size, count, len(b)-size < binary.MaxVarintLen32
		}
		if header < 0 || length > uint64(limit) {
			return size, count, false
		}
		if header+int(length) > len(b)-size {
			break
		}
		size, count = size+header+int(length), count+1
	}
	return size, count, true
}

// Add takes the payload of the source's next reliable message, and returns a
// copy that is good until that message is released.
func (s *Spool) Add(pool *Pool, payload []byte, limit int) []byte {
	if s.chunk == nil || len(s.chunk.buf)+len(payload) > cap(s.chunk.buf) {
		s.moveOn(pool, len(payload))
	}
	c := s.chunk.Use()
	s.entries.Push(Entry{Chunk: c})
	e := s.entries.At(s.entries.Len() - 1)
	c.buf = append(c.buf, payload...)
	if !s.broken {
		size, count, ok := wholeFrames(c.buf[s.start:], limit)
		e.Whole, e.Count = c.buf[s.start:s.start+size], count
		s.start, s.broken = s.start+size, !ok
	}
	if s.broken {
		s.start = len(c.buf)
	}
	return c.buf[len(c.buf)-len(payload):]
}

// moveOn starts a chunk with room for more bytes, and takes the unfinished
// message along. Chunks double, so a source that says little costs little.
func (s *Spool) moveOn(pool *Pool, more int) {
	old, size := s.chunk, more
	var partial []byte
	if old != nil {
		partial = old.buf[s.start:]
		size = max(len(partial)+more, min(2*cap(old.buf), maxChunk))
	}
	// A message that is known to be long gets room for all of it, and is not moved again.
	if length, header := binary.Uvarint(partial); header > 0 {
		size = max(size, header+int(length)+wire.MaxDatagram)
	}
	s.chunk, s.start = pool.get(size), 0
	s.chunk.buf = append(s.chunk.buf, partial...)
	pool.Release(old)
}

// Broken reports whether the stream has held an invalid frame. Nothing after that is delivered.
func (s *Spool) Broken() bool { return s.broken }

// Entry returns what a message that is not yet released has added.
func (s *Spool) Entry(seq uint64) *Entry { return s.entries.At(int(seq - s.released - 1)) }

// Release lets go of the messages up to seq.
func (s *Spool) Release(pool *Pool, seq uint64) {
	for ; s.released < seq; s.released++ {
		pool.Release(s.entries.At(0).Chunk)
		s.entries.Pop()
	}
	// A chunk made for one large message must not outlast it.
	if s.chunk != nil && cap(s.chunk.buf) > maxChunk && s.start > 0 {
		s.moveOn(pool, 0)
	}
}
