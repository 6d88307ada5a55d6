package reach

import (
	"encoding/binary"
	"slices"

	"github.com/goftmp/go-ftmp/wire"
)

// maxWholes is how many datagrams can be in pieces at once. The oldest makes
// way, which is safe: whatever travels in pieces is repeated until it arrives.
const maxWholes = 256

// Pieces rebuilds datagrams that were too large for the path. Pieces may come
// in any order, from any sender and from any attempt.
type Pieces struct {
	wholes []whole
	// spare are the checksums of the latest datagrams that came whole, and whose pieces may follow.
	spare []uint32
}

type whole struct {
	checksum uint32
	bytes    []byte
	missing  uint32 // a bit for each piece
}

// Arrived notes a datagram that was sent both whole and in pieces, so that it is not taken twice.
func (p *Pieces) Arrived(datagram []byte) {
	p.spare = append(p.spare[max(0, len(p.spare)-wire.MaxMembers+1):], binary.LittleEndian.Uint32(datagram[len(datagram)-wire.ChecksumSize:]))
}

// Add returns the datagram that a piece completes, or nil.
func (p *Pieces) Add(piece *wire.Piece) []byte {
	size, offset := int(piece.Size), int(piece.Index)*wire.PieceSize
	if size > wire.MaxDatagram || offset >= size || len(piece.Bytes) != min(wire.PieceSize, size-offset) {
		return nil
	}
	if slices.Contains(p.spare, piece.Checksum) {
		if offset+len(piece.Bytes) == size { // the same bytes may be sent again, and only the pieces get through
			p.spare = slices.DeleteFunc(p.spare, func(checksum uint32) bool { return checksum == piece.Checksum })
		}
		return nil
	}
	i := slices.IndexFunc(p.wholes, func(w whole) bool { return w.checksum == piece.Checksum && len(w.bytes) == size })
	if i < 0 {
		if len(p.wholes) == maxWholes {
			p.wholes = slices.Delete(p.wholes, 0, 1)
		}
		count := (size + wire.PieceSize - 1) / wire.PieceSize
		i, p.wholes = len(p.wholes), append(p.wholes, whole{piece.Checksum, make([]byte, size), 1<<count - 1})
	}
	w := &p.wholes[i]
	copy(w.bytes[offset:], piece.Bytes)
	if w.missing &^= 1 << piece.Index; w.missing != 0 {
		return nil
	}
	datagram := w.bytes
	p.wholes = slices.Delete(p.wholes, i, i+1)
	return datagram
}
