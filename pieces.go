package ftmp

import (
	"slices"

	"github.com/goftmp/go-ftmp/wire"
)

// pieces rebuilds datagrams that were too large for the path. It follows one
// datagram from each sender, in order: whatever travels in pieces is repeated
// until it gets through, and the whole has a checksum of its own.
type pieces struct {
	wholes []whole // at most MaxMembers; the oldest makes way
}

type whole struct {
	sender ProcessorID
	bytes  []byte
}

// add returns the datagram that a piece completes, or nil.
func (p *pieces) add(sender ProcessorID, piece *wire.Piece) []byte {
	i := slices.IndexFunc(p.wholes, func(w whole) bool { return w.sender == sender })
	if i < 0 {
		if len(p.wholes) == MaxMembers {
			p.wholes = slices.Delete(p.wholes, 0, 1)
		}
		i, p.wholes = len(p.wholes), append(p.wholes, whole{sender: sender})
	}
	w := &p.wholes[i]
	if piece.Offset == 0 {
		w.bytes = w.bytes[:0]
	}
	if int(piece.Offset) != len(w.bytes) || len(w.bytes)+len(piece.Bytes) > int(piece.Total) {
		return nil
	}
	if w.bytes = append(w.bytes, piece.Bytes...); len(w.bytes) < int(piece.Total) {
		return nil
	}
	return w.bytes
}
