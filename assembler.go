package ftmp

import (
	"encoding/binary"
	"slices"
)

// keepPartial is the most memory that an assembler keeps between messages.
const keepPartial = 256 << 10

// assembler rebuilds one source's messages from the slices of its stream. It
// lasts for one view, so a message that a view change cuts is dropped everywhere.
type assembler struct {
	partial []byte // the start of a message, with its frame
	broken  bool   // a frame was invalid, so the rest cannot be told apart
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

// feed takes the next slice, and appends the messages that it completes to out.
func (a *assembler) feed(out, slice []byte, limit int) (_ []byte, count int) {
	for len(a.partial) > 0 && len(slice) > 0 && !a.broken {
		length, header := binary.Uvarint(a.partial)
		if header == 0 {
			// Even the frame's length is incomplete.
			a.partial, slice = append(a.partial, slice[0]), slice[1:]
			if _, _, ok := wholeFrames(a.partial, limit); !ok {
				a.broken = true
			}
			continue
		}
		missing := header + int(length) - len(a.partial)
		if missing > len(slice) {
			a.partial = append(slices.Grow(a.partial, missing), slice...)
			return out, 0
		}
		out, count = append(append(out, a.partial...), slice[:missing]...), 1
		a.partial, slice = a.partial[:0], slice[missing:]
		if cap(a.partial) > keepPartial {
			a.partial = nil
		}
	}
	if a.broken {
		return out, count
	}
	size, whole, ok := wholeFrames(slice, limit)
	if a.broken = !ok; ok {
		a.partial = append(a.partial, slice[size:]...)
	}
	return append(out, slice[:size]...), count + whole
}
