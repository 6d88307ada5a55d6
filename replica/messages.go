package replica

import (
	"encoding/binary"

	ftmp "github.com/goftmp/go-ftmp"
)

// kind is the first byte of each message in a replica group.
type kind byte

const (
	kindCommand kind = iota + 1 // number: the sender's call; body: the command
	kindBarrier                 // number: the sender's call
	kindHave                    // number: the view; the sender can be a donor
	kindLack                    // number: the view; it cannot
	kindPick                    // number: the sender's attempt; body: the donor
	kindChunk                   // number: the offset; body: a transfer, then part of its snapshot
	kindEnd                     // number: the snapshot's size; body: a transfer
)

// message is a kind, a varint and a body. Replicas ignore kinds that they do not know.
type message struct {
	kind   kind
	number uint64
	body   []byte
}

func (m message) appendTo(b []byte) []byte {
	return append(binary.AppendUvarint(append(b, byte(m.kind)), m.number), m.body...)
}

func parse(data []byte) (message, bool) {
	if len(data) == 0 {
		return message{}, false
	}
	number, n := binary.Uvarint(data[1:])
	if n <= 0 {
		return message{}, false
	}
	return message{kind(data[0]), number, data[1+n:]}, true
}

// transferID names a transfer by the place of its pick in the total order: the
// group's identity, the view, and which of that view's picks it is. No piece of
// an abandoned transfer can therefore pass for part of a later one.
type transferID [24]byte

func newTransferID(view *ftmp.View, pick uint64) (id transferID) {
	binary.BigEndian.PutUint64(id[0:], uint64(view.Identity))
	binary.BigEndian.PutUint64(id[8:], view.Number)
	binary.BigEndian.PutUint64(id[16:], pick)
	return id
}

// overhead is the most that a message adds to a command or a chunk.
const overhead = 1 + binary.MaxVarintLen64 + len(transferID{})

// chunker turns the bytes of a snapshot into messages.
type chunker struct {
	id     transferID
	size   int // of a full chunk
	send   func(message []byte) error
	offset uint64
	buffer []byte // the next message
	filled int
}

func (c *chunker) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		if c.filled == 0 {
			c.buffer = message{kindChunk, c.offset, c.id[:]}.appendTo(c.buffer[:0])
		}
		n := min(len(rest), c.size-c.filled)
		c.buffer, c.filled, rest = append(c.buffer, rest[:n]...), c.filled+n, rest[n:]
		if c.filled == c.size {
			if err := c.flush(); err != nil {
				return 0, err
			}
		}
	}
	return len(p), nil
}

func (c *chunker) flush() error {
	if c.filled == 0 {
		return nil
	}
	c.offset, c.filled = c.offset+uint64(c.filled), 0
	return c.send(c.buffer)
}

// end sends what is left, and says that the snapshot is whole.
func (c *chunker) end() error {
	if err := c.flush(); err != nil {
		return err
	}
	return c.send(message{kindEnd, c.offset, c.id[:]}.appendTo(c.buffer[:0]))
}
