package ship

import "github.com/goftmp/go-ftmp/connection/internal/record"

// ChunkSize is the most of a snapshot that one record holds.
const ChunkSize = 60 << 10

// Chunker turns the bytes of a snapshot into records, each a message of its own.
type Chunker struct {
	id      ID
	size    int
	send    func(message []byte) error
	offset  uint64
	chunk   []byte
	message []byte
}

// NewChunker returns a Chunker whose full chunks have size bytes. send must not keep its message.
func NewChunker(id ID, size int, send func(message []byte) error) *Chunker {
	return &Chunker{id: id, size: size, send: send}
}

// Write takes the next bytes of the snapshot, and sends each chunk that they fill.
func (c *Chunker) Write(p []byte) (int, error) {
	for rest := p; len(rest) > 0; {
		n := min(len(rest), c.size-len(c.chunk))
		if c.chunk, rest = append(c.chunk, rest[:n]...), rest[n:]; len(c.chunk) == c.size {
			if err := c.emit(record.KindChunk); err != nil {
				return 0, err
			}
		}
	}
	return len(p), nil
}

func (c *Chunker) emit(k record.Kind) error {
	r := record.Record{Kind: k, Key: record.Key(c.id), Number: c.offset, Body: c.chunk}
	c.message = r.AppendTo(c.message[:0])
	c.offset, c.chunk = c.offset+uint64(len(c.chunk)), c.chunk[:0]
	return c.send(c.message)
}

// End sends what is left, and says that the snapshot is whole.
func (c *Chunker) End() error {
	if len(c.chunk) > 0 {
		if err := c.emit(record.KindChunk); err != nil {
			return err
		}
	}
	return c.emit(record.KindEnd)
}
