// Package bytestream turns a member's messages into one stream of bytes, and the
// slices of that stream back into messages. Packing small messages and
// fragmenting large ones are therefore the same act.
//
// It assumes that the slices of a source arrive in order, and once.
package bytestream

import "math/bits"

const (
	// Chunks come in powers of two between these sizes. A larger one is made for
	// a single message, and not used again.
	minChunk                   = 1 << minChunkBits
	maxChunk                   = 1 << maxChunkBits
	minChunkBits, maxChunkBits = 10, 18
	// spareChunks bounds the bytes that a processor keeps in unused chunks.
	spareChunks = 12 << 20
)

// Chunk holds part of a source's stream. Its spool, each message of RMP's and
// each unread run that points into it count as a user. A chunk that is never given
// back is left to the garbage collector, so only a release too many can do harm.
type Chunk struct {
	buf   []byte
	users int
	pool  *Pool
}

// Use adds a user, who must pass the chunk to [Pool.Release] at most once.
func (c *Chunk) Use() *Chunk {
	c.users++
	return c
}

// Pool keeps unused chunks by size. The last in is the first out, because
// it is the most likely to be in the processor's cache. The zero value is empty.
type Pool struct {
	spare [maxChunkBits + 1][]*Chunk
	bytes int
}

// get returns an empty chunk of at least size bytes, with one user.
func (p *Pool) get(size int) *Chunk {
	if size <= maxChunk {
		class := bits.Len(uint(max(size, minChunk) - 1))
		if spare := p.spare[class]; len(spare) > 0 {
			c := spare[len(spare)-1]
			spare[len(spare)-1], p.spare[class], p.bytes = nil, spare[:len(spare)-1], p.bytes-cap(c.buf)
			return c.Use()
		}
		size = 1 << class
	}
	return &Chunk{buf: make([]byte, 0, size), users: 1, pool: p}
}

// Release ends one use of a chunk, which may be nil or another pool's.
func (p *Pool) Release(c *Chunk) {
	if c == nil || c.pool != p {
		return
	}
	if c.users--; c.users == 0 && cap(c.buf) <= maxChunk && p.bytes+cap(c.buf) <= spareChunks {
		class := bits.Len(uint(cap(c.buf) - 1))
		c.buf, p.spare[class], p.bytes = c.buf[:0], append(p.spare[class], c), p.bytes+cap(c.buf)
	}
}
