package bytestream

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/goftmp/go-ftmp/wire"
)

func TestMessagesSurviveAnySlicingViewChangeAndReuseOfMemory(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type held struct{ kept, want []byte }
		var (
			o             Outbox
			s             Spool
			pool          Pool
			unread        []Entry
			unreleased    []held
			sent, got     [][]byte
			sizes, limits = rapid.SampledFrom([]int{0, 1, 127, 128, 900, 3000, maxChunk + 1}), rapid.SampledFrom([]int{1, 2, 500, 1400, 8000})
		)
		transmit := func(limit int) {
			slice := o.Slice(limit)
			unreleased = append(unreleased, held{s.Add(&pool, slice, MaxMessage), bytes.Clone(slice)})
			e := s.Entry(s.released + uint64(len(unreleased)))
			e.Chunk.Use()
			unread = append(unread, *e)
			o.Settle(100)
		}
		read := func(*rapid.T) {
			for _, e := range unread {
				for frames := e.Whole; len(frames) > 0; {
					length, header := binary.Uvarint(frames)
					got, frames = append(got, bytes.Clone(frames[header:][:length])), frames[header+int(length):]
				}
				pool.Release(e.Chunk)
			}
			unread = nil
		}
		t.Repeat(map[string]func(*rapid.T){
			"send": func(t *rapid.T) {
				sent = append(sent, bytes.Repeat([]byte{byte(len(sent))}, sizes.Draw(t, "size")))
				o.Push(sent[len(sent)-1])
			},
			"transmit": func(t *rapid.T) {
				for limit, n := limits.Draw(t, "limit"), rapid.IntRange(1, 40).Draw(t, "n"); n > 0; n-- {
					transmit(limit)
				}
			},
			"release": func(t *rapid.T) {
				n := rapid.IntRange(0, len(unreleased)).Draw(t, "n")
				s.Release(&pool, s.released+uint64(n))
				unreleased = unreleased[n:]
			},
			"read":        read,
			"change view": func(*rapid.T) { o.Rewind(); s, unreleased = Spool{}, nil },
			"": func(t *rapid.T) {
				if slices.ContainsFunc(unreleased, func(h held) bool { return !bytes.Equal(h.kept, h.want) }) {
					t.Fatal("a slice changed while it could still be needed for a repair")
				}
			},
		})
		for !o.Drained() {
			transmit(8000)
		}
		if read(t); !slices.EqualFunc(got, sent, bytes.Equal) || o.Size() != 0 {
			t.Fatalf("%d messages came out as %d, or changed", len(sent), len(got))
		}
		if s.Release(&pool, s.released+uint64(len(unreleased))); s.chunk != nil && cap(s.chunk.buf) > maxChunk {
			t.Fatalf("the spool keeps %d bytes", cap(s.chunk.buf))
		}
	})
}

func TestAnOversizedFrameIsNeitherMadeRoomForNorDelivered(t *testing.T) {
	stream := wire.AppendFrame(wire.AppendFrame(nil, []byte("ok")), make([]byte, 1<<20))[:3000]
	for cut := range 20 {
		var s Spool
		var pool Pool
		s.Add(&pool, stream[:cut], 999)
		s.Add(&pool, stream[cut:], 999)
		if out := string(s.Entry(1).Whole) + string(s.Entry(2).Whole); out != "\x02ok" || !s.broken || cap(s.chunk.buf) > maxChunk {
			t.Fatalf("cut at %d: delivered %q, and keeps %d bytes", cut, out, cap(s.chunk.buf))
		}
	}
}
