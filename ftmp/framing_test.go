package ftmp

import (
	"bytes"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/goftmp/go-ftmp/wire"
)

func TestMessagesSurviveAnySlicingViewChangeAndReuseOfMemory(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		type held struct{ kept, want []byte }
		var (
			o             outbox
			s             spool
			pool          chunkPool
			unread        Batch
			unreleased    []held
			sent, got     [][]byte
			sizes, limits = rapid.SampledFrom([]int{0, 1, 127, 128, 900, 3000, maxChunk + 1}), rapid.SampledFrom([]int{1, 2, 500, 1400, 8000})
		)
		transmit := func(limit int) {
			slice := o.slice(limit)
			unreleased = append(unreleased, held{s.add(&pool, slice, maxSize), bytes.Clone(slice)})
			e := s.entry(s.released + uint64(len(unreleased)))
			unread.push(run{frames: e.whole, chunk: e.chunk.use(), view: &View{}})
			o.settle(100)
		}
		read := func(*rapid.T) {
			for events := make([]Event, 1); unread.Read(events) > 0; {
				got = append(got, bytes.Clone(events[0].Data))
			}
			unread.reset(&pool)
		}
		t.Repeat(map[string]func(*rapid.T){
			"send": func(t *rapid.T) {
				sent = append(sent, bytes.Repeat([]byte{byte(len(sent))}, sizes.Draw(t, "size")))
				o.push(sent[len(sent)-1])
			},
			"transmit": func(t *rapid.T) {
				for limit, n := limits.Draw(t, "limit"), rapid.IntRange(1, 40).Draw(t, "n"); n > 0; n-- {
					transmit(limit)
				}
			},
			"release": func(t *rapid.T) {
				n := rapid.IntRange(0, len(unreleased)).Draw(t, "n")
				s.release(&pool, s.released+uint64(n))
				unreleased = unreleased[n:]
			},
			"read":        read,
			"change view": func(*rapid.T) { o.rewind(); s, unreleased = spool{}, nil },
			"": func(t *rapid.T) {
				if slices.ContainsFunc(unreleased, func(h held) bool { return !bytes.Equal(h.kept, h.want) }) {
					t.Fatal("a slice changed while it could still be needed for a repair")
				}
			},
		})
		for !o.drained() {
			transmit(8000)
		}
		if read(t); !slices.EqualFunc(got, sent, bytes.Equal) || o.size() != 0 {
			t.Fatalf("%d messages came out as %d, or changed", len(sent), len(got))
		}
		if s.release(&pool, s.released+uint64(len(unreleased))); s.chunk != nil && cap(s.chunk.buf) > maxChunk {
			t.Fatalf("the spool keeps %d bytes", cap(s.chunk.buf))
		}
	})
}

func TestAnOversizedFrameIsNeitherMadeRoomForNorDelivered(t *testing.T) {
	stream := wire.AppendFrame(wire.AppendFrame(nil, []byte("ok")), make([]byte, 1<<20))[:3000]
	for cut := range 20 {
		var s spool
		var pool chunkPool
		s.add(&pool, stream[:cut], 999)
		s.add(&pool, stream[cut:], 999)
		if out := string(s.entry(1).whole) + string(s.entry(2).whole); out != "\x02ok" || !s.broken || cap(s.chunk.buf) > maxChunk {
			t.Fatalf("cut at %d: delivered %q, and keeps %d bytes", cut, out, cap(s.chunk.buf))
		}
	}
}
