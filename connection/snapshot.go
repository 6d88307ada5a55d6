package connection

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"

	"github.com/goftmp/go-ftmp/internal/pack"
)

// A snapshot is two sections and then the application's bytes. The first is the
// table. The second is what the executor keeps: the remembered replies, and how
// far the server's own calls have come.

// chunkSize is the most of a snapshot that one record holds.
const chunkSize = 60 << 10

var errBadSnapshot = errors.New("the donor's snapshot cannot be read")

// transferID is the random number of the pick that began a transfer, so no piece
// of an abandoned transfer can pass for part of a later one.
type transferID uint64

func appendSection(b []byte, fields func(*pack.Codec)) []byte {
	section := pack.Append(nil, fields)
	return append(binary.AppendUvarint(b, uint64(len(section))), section...)
}

// kept is the second section of a snapshot.
type kept struct {
	memory    *memory
	positions []position
}

func (k *kept) fields(c *pack.Codec) {
	k.memory.fields(c)
	pack.List(c, &k.positions, maxConnections, func(c *pack.Codec, p *position) { p.fields(c) })
}

func (k *kept) read(r *bufio.Reader) error {
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return err
	}
	section, err := io.ReadAll(io.LimitReader(r, int64(min(size, 2*maxMemory))))
	if err == nil && (uint64(len(section)) != size || !pack.Read(section, k.fields)) {
		return errBadSnapshot
	}
	k.memory.recount()
	return err
}

// chunker turns the bytes of a snapshot into records, each a message of its own.
type chunker struct {
	id      transferID
	size    int // of a full chunk
	send    func(message []byte) error
	offset  uint64
	chunk   []byte
	message []byte
}

func (c *chunker) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		n := min(len(rest), c.size-len(c.chunk))
		if c.chunk, rest = append(c.chunk, rest[:n]...), rest[n:]; len(c.chunk) == c.size {
			if err := c.emit(kindChunk); err != nil {
				return 0, err
			}
		}
	}
	return len(p), nil
}

func (c *chunker) emit(k kind) error {
	r := record{kind: k, key: key(c.id), number: c.offset, body: c.chunk}
	c.message = r.appendTo(c.message[:0])
	c.offset, c.chunk = c.offset+uint64(len(c.chunk)), c.chunk[:0]
	return c.send(c.message)
}

// end sends what is left, and says that the snapshot is whole.
func (c *chunker) end() error {
	if len(c.chunk) > 0 {
		if err := c.emit(kindChunk); err != nil {
			return err
		}
	}
	return c.emit(kindEnd)
}
