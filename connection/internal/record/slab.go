package record

import "slices"

const slabSize = 32 << 10

// Slab copies bodies that must outlast their message, without an allocation for
// each small one. The zero value is ready for use.
type Slab struct{ block []byte }

// Keep returns a copy of body, which is never written again.
func (s *Slab) Keep(body []byte) []byte {
	if len(body) > slabSize/8 {
		return slices.Clone(body)
	}
	if len(s.block)+len(body) > cap(s.block) {
		s.block = make([]byte, 0, slabSize)
	}
	s.block = append(s.block, body...)
	return s.block[len(s.block)-len(body) : len(s.block) : len(s.block)]
}
