package ftmp

import (
	"encoding/binary"

	"github.com/goftmp/go-ftmp/wire"
)

// outbox is a member's stream of framed messages, from which Regular messages
// are sliced. Packing small messages and fragmenting large ones are the same act.
type outbox struct {
	buf []byte
	// start is where the first message that is not wholly transmitted begins.
	// A view change may cut that message, and it must then go again from there.
	start int
	next  int // where the next slice begins
}

// size returns the bytes that must be kept.
func (o *outbox) size() int { return len(o.buf) - o.start }

func (o *outbox) drained() bool { return o.next == len(o.buf) }

func (o *outbox) push(message []byte) {
	if o.start > 0 && len(o.buf)+len(message)+binary.MaxVarintLen32 > cap(o.buf) && o.start >= o.size() {
		o.buf = o.buf[:copy(o.buf, o.buf[o.start:])]
		o.start, o.next = 0, o.next-o.start
	}
	o.buf = wire.AppendFrame(o.buf, message)
}

// slice returns the next bytes to transmit, which are good until the next push.
func (o *outbox) slice(limit int) []byte {
	from := o.next
	o.next = min(from+limit, len(o.buf))
	return o.buf[from:o.next]
}

// settle lets go of the messages that are wholly transmitted, and of the
// memory too if a rare large message has grown it past keep.
func (o *outbox) settle(keep int) {
	if !o.drained() {
		whole, _, _ := wholeFrames(o.buf[o.start:o.next], maxSize)
		o.start += whole
		return
	}
	o.clear()
	if cap(o.buf) > keep {
		o.buf = nil
	}
}

func (o *outbox) rewind() { o.next = o.start }

func (o *outbox) clear() { *o = outbox{buf: o.buf[:0]} }
