package ftmp

import (
	"bytes"
	"testing"

	"pgregory.net/rapid"

	"github.com/goftmp/go-ftmp/wire"
)

func TestMessagesSurviveAnySlicingAndAnyViewChange(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var o outbox
		var a assembler
		var sent, got []byte
		pushed, count := 0, 0
		transmit := func(limit int) {
			var n int
			got, n = a.feed(got, o.slice(limit), 400)
			count += n
			o.settle(100)
		}
		t.Repeat(map[string]func(*rapid.T){
			"send": func(t *rapid.T) {
				pushed++
				message := bytes.Repeat([]byte{byte(pushed)}, rapid.IntRange(0, 400).Draw(t, "size"))
				o.push(message)
				sent = wire.AppendFrame(sent, message)
			},
			"transmit":    func(t *rapid.T) { transmit(rapid.IntRange(1, 500).Draw(t, "limit")) },
			"change view": func(*rapid.T) { o.rewind(); a = assembler{} },
		})
		if transmit(1 << 20); !bytes.Equal(got, sent) || count != pushed || o.size() != 0 {
			t.Fatalf("%d messages in %d bytes came out as %d in %d", pushed, len(sent), count, len(got))
		}
	})
}

func TestAnOversizedFrameIsNeitherStoredNorDelivered(t *testing.T) {
	stream := wire.AppendFrame(wire.AppendFrame(nil, []byte("ok")), make([]byte, 1000))
	for cut := range stream {
		var a assembler
		out, _ := a.feed(nil, stream[:cut], 999)
		if out, _ = a.feed(out, stream[cut:], 999); string(out) != "\x02ok" || !a.broken || cap(a.partial) > 16 {
			t.Fatalf("cut at %d: delivered %q, and keeps %d bytes", cut, out, cap(a.partial))
		}
	}
}
