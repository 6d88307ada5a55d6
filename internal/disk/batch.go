package disk

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/goftmp/go-ftmp/internal/pack"
)

// A batch is the entries of one Append. It begins at a multiple of blockSize, so
// that a write that is torn can never harm the batch before it. Its head is:
//
//	 0  the segment's salt
//	 8  the index of its first entry
//	16  the index up to which the log was known to be committed
//	24  the size of its entries
//	28  the checksum of the batch before it in the segment, or zero
//	32  the checksum of its offset in the segment, of the 32 bytes before, and of its entries
//
// Each entry is its term and its size as varints, and then its data.
const (
	blockSize = 4096
	headSize  = 36
	// MaxBatch is the most bytes that the entries of one Append may take, with 20 for each.
	MaxBatch = 1<<31 - 2*blockSize
)

type head struct {
	salt, first, committed uint64
	size                   uint32
	previous, sum          uint32
}

func parseHead(b []byte) head {
	be := binary.BigEndian
	return head{be.Uint64(b), be.Uint64(b[8:]), be.Uint64(b[16:]), be.Uint32(b[24:]), be.Uint32(b[28:]), be.Uint32(b[32:])}
}

// span returns how much of its segment the batch takes.
func (h *head) span() int64 {
	return (headSize + int64(h.size) + blockSize - 1) / blockSize * blockSize
}

func batchSum(offset int64, batch []byte) uint32 {
	var at [8]byte
	binary.BigEndian.PutUint64(at[:], uint64(offset))
	return crc32.Update(crc32.Update(checksum(at[:]), castagnoli, batch[:headSize-crc32.Size]), castagnoli, batch[headSize:])
}

// appendEntries appends room for a head, and then the entries.
func appendEntries(b []byte, entries []Entry) []byte {
	b = append(b, make([]byte, headSize)...)
	for _, e := range entries {
		b = append(binary.AppendUvarint(binary.AppendUvarint(b, e.Term), uint64(len(e.Data))), e.Data...)
	}
	return b
}

// seal fills in the head of a batch, but for its size and sum, and pads the batch to whole blocks.
func (h *head) seal(batch []byte, offset int64) []byte {
	be := binary.BigEndian
	h.size = uint32(len(batch) - headSize)
	be.AppendUint32(be.AppendUint32(be.AppendUint64(be.AppendUint64(be.AppendUint64(batch[:0], h.salt), h.first), h.committed), h.size), h.previous)
	h.sum = batchSum(offset, batch)
	be.PutUint32(batch[headSize-crc32.Size:], h.sum)
	return append(batch, make([]byte, h.span()-int64(len(batch)))...)
}

// readBatch returns the batch at an offset of a segment with so many bytes, or no entries if there is no whole one.
func readBatch(f File, size, offset int64, salt uint64) (h head, entries []Entry, err error) {
	var start [headSize]byte
	if offset+headSize > size {
		return h, nil, nil
	}
	if err := readAt(f, start[:], offset); err != nil {
		return h, nil, err
	}
	if h = parseHead(start[:]); h.salt != salt || h.size > MaxBatch || offset+h.span() > size {
		return h, nil, nil
	}
	batch := make([]byte, headSize+h.size)
	if err := readAt(f, batch, offset); err != nil || batchSum(offset, batch) != h.sum {
		return h, nil, err
	}
	return h, parseEntries(batch[headSize:], h.first), nil
}

// parseEntries returns none unless all are well formed. Their data points into b.
func parseEntries(b []byte, index uint64) (entries []Entry) {
	for ; len(b) > 0; index++ {
		term, n := binary.Uvarint(b)
		data, rest, ok := pack.Cut(b[max(n, 0):])
		if n <= 0 || !ok || index == 0 {
			return nil
		}
		entries, b = append(entries, Entry{Position{term, index}, data}), rest
	}
	return entries
}
