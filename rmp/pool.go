package rmp

// poolBytes bounds the memory that a group keeps in spare buffers.
const poolBytes = 4 << 20

// pool keeps the buffers of released messages.
type pool struct {
	spare [][]byte
	bytes int
}

func (p *pool) put(buffer []byte) {
	if p.bytes+cap(buffer) <= poolBytes {
		p.spare = append(p.spare, buffer)
		p.bytes += cap(buffer)
	}
}

// copyOf returns b in a buffer from the pool.
func (p *pool) copyOf(b []byte) []byte {
	var buffer []byte
	if last := len(p.spare) - 1; last >= 0 {
		buffer, p.spare[last], p.spare = p.spare[last], nil, p.spare[:last]
		p.bytes -= cap(buffer)
	}
	return append(buffer[:0], b...)
}
