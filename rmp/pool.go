package rmp

// poolBytes bounds the memory that a group keeps in spare buffers.
const poolBytes = 8 << 20

// pool keeps released buffers. The last in is the first out, because it is the
// most likely to be in the processor's cache.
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

// Buffer returns an empty buffer in which to encode a message for Send.
func (m *Machine) Buffer() []byte {
	p := &m.cfg.Shared.pool
	if len(p.spare) == 0 {
		return nil
	}
	last := len(p.spare) - 1
	buffer := p.spare[last]
	p.spare[last], p.spare = nil, p.spare[:last]
	p.bytes -= cap(buffer)
	return buffer[:0]
}
