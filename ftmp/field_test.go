package ftmp_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
	"github.com/goftmp/go-ftmp/wire"
)

// Faults from the field that concern the API. Those of the protocol are in
// package sim, and those of the host in package transport and cmd/ftmp.

var smallBuffers = ftmp.GroupConfig{SendBuffer: 20_000, ReceiveBuffer: 100_000, Window: 16}

func kilobytes(n int) [][]byte { return slices.Repeat([][]byte{make([]byte, 1000)}, n) }

func TestFieldSlowReader(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(3, smallBuffers)
		m[0].drain()
		m[1].drain()
		sent, err := m[0].SendBatch(within(t, 30*time.Second), kilobytes(20_000))
		wantError(t, "the blocked sender", err, context.DeadlineExceeded)
		wantError(t, "TrySend", errors.Join(m[0].TrySend(make([]byte, 20_000)), m[0].TrySend(nil)), ftmp.ErrFull)
		for _, member := range m {
			if s := member.Status(); s.View.Number != 1 || !slices.Equal(s.Laggards, []ftmp.ProcessorID{3}) || s.Buffered > 200_000 {
				t.Errorf("view %d, laggards %v, %d bytes buffered", s.View.Number, s.Laggards, s.Buffered)
			}
		}
		for range sent {
			m[2].next(ftmp.EventMessage)
		}
	})
}

func TestFieldSlowReaderDropsOutByPolicy(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		cfg := smallBuffers
		cfg.MaxReaderStall = 5 * time.Second
		m := n.found(2, cfg)
		m[0].drain()
		for range 1000 {
			must(t, m[0].Send(patient(t), make([]byte, 1000)))
		}
		wantError(t, "the laggard's end", m[1].next(ftmp.EventLeft).Err, ftmp.ErrSlowReader)
	})
}

func TestFieldSendFromTheReader(t *testing.T) {
	const questions = 2000
	question, answer := make([]byte, 999), make([]byte, 1000)
	inBubble(t, func(t *testing.T, n *network) {
		each(n.found(3, smallBuffers), func(_ int, m *member) {
			go func() { _, _ = m.SendBatch(t.Context(), slices.Repeat([][]byte{question}, questions)) }()
			for answers := 0; answers < 3*3*questions; {
				if len(m.next(ftmp.EventMessage).Data) == len(answer) {
					answers++
				} else {
					must(t, m.Reply(answer))
				}
			}
		})
	})
}

func TestFieldPlainSendFromTheReaderFailsClearly(t *testing.T) {
	for _, cfg := range []ftmp.GroupConfig{{}, smallBuffers, {SendBuffer: 20_000, ReceiveBuffer: 1000, Window: 1}} {
		inBubble(t, func(t *testing.T, n *network) {
			m := n.found(2, cfg)
			m[1].drain()
			_, err := m[0].SendBatch(patient(t), kilobytes(20_000))
			wantError(t, "Send", err, ftmp.ErrSlowReader)
		})
	}
}

func TestLeaveFromAStalledReaderFailsClearly(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(2, ftmp.GroupConfig{ReceiveBuffer: 20_000})
		m[1].drain()
		_, err := m[0].SendBatch(patient(t), kilobytes(900))
		must(t, err)
		wantError(t, "Leave", m[0].Leave(patient(t)), ftmp.ErrSlowReader)
	})
}

func TestFieldChurn(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(2, ftmp.GroupConfig{})
		m[0].drain()
		m[1].drain()
		visitor := n.start(3).node
		churn := func(views int) (heap uint64, goroutines int) {
			for range views / 2 {
				g, err := visitor.Join(t.Context(), ftmp.GroupConfig{Name: "g"})
				must(t, err)
				must(t, errors.Join(g.Send(t.Context(), make([]byte, 3000)), g.Leave(t.Context())))
			}
			synctest.Wait()
			runtime.GC()
			var stats runtime.MemStats
			runtime.ReadMemStats(&stats)
			return stats.HeapAlloc, runtime.NumGoroutine()
		}
		heap, goroutines := churn(200)
		heapAfter, goroutinesAfter := churn(10_000)
		// Buffers reach high-water marks of some 300 KB, however long this runs.
		// To keep anything at all for each view would pass the limit.
		if views := m[0].Status().View.Number; views != 10_201 || heapAfter > heap+1_000_000 || goroutinesAfter > goroutines {
			t.Errorf("over %d views the heap went from %d to %d, and goroutines from %d to %d", views, heap, heapAfter, goroutines, goroutinesAfter)
		}
	})
}

func TestFieldTwoLiveHoldersOfAnID(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(3, ftmp.GroupConfig{})
		_, err := n.start(2).node.Join(patient(t), ftmp.GroupConfig{Name: "g", Founders: []ftmp.ProcessorID{1, 2, 3}})
		wantError(t, "the second holder", err, ftmp.ErrIDTaken)
		wantUndisturbed(t, m)
	})
}

func wantUndisturbed(t *testing.T, members []*member) {
	t.Helper()
	for _, m := range members {
		if must(t, m.SendWait(patient(t), nil)); m.Status().View.Number != 1 {
			t.Errorf("the group went on to view %d", m.Status().View.Number)
		}
	}
}

// laterVersion makes all that a port receives look as if a later release sent it.
type laterVersion struct{ transport.Transport }

func (l laterVersion) Start(receive func([]transport.Datagram)) {
	l.Transport.Start(func(batch []transport.Datagram) {
		for _, d := range batch {
			d.Data[4] = wire.Version + 1
			mendChecksum(d.Data)
		}
		receive(batch)
	})
}

func (laterVersion) Send([]transport.Datagram) error { return nil }

func mendChecksum(datagram []byte) {
	end := len(datagram) - wire.ChecksumSize
	binary.LittleEndian.PutUint32(datagram[end:], crc32.Checksum(datagram[:end], crc32.MakeTable(crc32.Castagnoli)))
}

func TestFieldMismatchedPeer(t *testing.T) {
	key, other := []ftmp.Key{transport.GenerateKey()}, []ftmp.Key{transport.GenerateKey()}
	for says, c := range map[string]struct {
		groupKeys, keys []ftmp.Key
		cfg             ftmp.GroupConfig
		later           bool
	}{
		"a key that this processor lacks":        {groupKeys: key, keys: other},
		"sealed, and this processor has no key":  {groupKeys: key},
		"not sealed, and this processor has a":   {keys: key},
		"another version":                        {later: true},
		"safe delivery (here agreed)":            {cfg: ftmp.GroupConfig{Delivery: ftmp.Agreed}},
		"limit of 16777216 bytes (here 1000000)": {cfg: ftmp.GroupConfig{MaxMessage: 1e6}},
	} {
		inBubble(t, func(t *testing.T, n *network) {
			m := n.found(2, ftmp.GroupConfig{}, c.groupKeys...)
			var port transport.Transport = n.Attach()
			if c.later {
				port = laterVersion{port}
			}
			// As the only founder it lists, it would found a group if it could.
			c.cfg.Name, c.cfg.Founders = "g", []ftmp.ProcessorID{3}
			_, err := startOn(t, port, 3, c.keys...).node.Join(within(t, 10*time.Second), c.cfg)
			if wantError(t, says, err, ftmp.ErrMismatch); !strings.Contains(fmt.Sprint(err), says) {
				t.Errorf("got %v, want %q", err, says)
			}
			wantUndisturbed(t, m)
		})
	}
}

func TestFieldKeyRotation(t *testing.T) {
	old, next := transport.GenerateKey(), transport.GenerateKey()
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(3, ftmp.GroupConfig{}, old)
		m[2].link.Cut.Store(true)
		m[0].next(ftmp.EventView)
		m[1].drain()
		sent := 0
		for _, ring := range [][]ftmp.Key{{old, next}, {next, old}, {next}} {
			for _, member := range m[:2] {
				for range 50 {
					must(t, m[sent%2].Send(patient(t), make([]byte, 3000)))
					sent++
				}
				must(t, member.node.SetKeys(ring...))
			}
			time.Sleep(time.Second)
		}
		for range sent {
			if e := m[0].next(ftmp.EventMessage); e.View.Number != 2 {
				t.Fatalf("the rotation led to view %d", e.View.Number)
			}
		}
		m[2].link.Cut.Store(false)
		wantError(t, "the stale member's fault", m[2].next(ftmp.EventFault).Err, ftmp.ErrMismatch, transport.ErrWrongKey)
		must(t, m[2].node.SetKeys(next))
		m[2].next(ftmp.EventView)
	})
}

func TestReplayedTrafficHasNoEffectAndIsNotAnswered(t *testing.T) {
	key := transport.GenerateKey()
	inBubble(t, func(t *testing.T, n *network) {
		var mu sync.Mutex
		var tape []transport.Datagram
		n.SetFilter(func(_, _ *transport.MemoryPort, data []byte) bool {
			mu.Lock()
			defer mu.Unlock()
			tape = append(tape, transport.Datagram{Data: bytes.Clone(data), Addr: netip.MustParseAddrPort(ftmp.DefaultAddress)})
			return true
		})
		first := n.found(2, ftmp.GroupConfig{}, key)
		must(t, first[0].SendWait(patient(t), []byte("pay")))
		must(t, errors.Join(first[0].node.Close(), first[1].node.Close()))

		// These are new processes, whose replay windows have seen none of it.
		m := n.found(2, ftmp.GroupConfig{}, key)
		n.SetFilter(nil)
		replayer := n.Attach()
		must(t, errors.Join(replayer.Send(tape), replayer.Send(tape), replayer.Close()))
		time.Sleep(5 * time.Second)
		wantUndisturbed(t, m)
		for e, err := range m[1].Events(patient(t)) {
			if must(t, err); e.Kind != ftmp.EventMessage || len(e.Data) > 0 {
				t.Errorf("the replay caused %+v", e)
			}
			break
		}
		if dropped := m[1].node.Traffic().Dropped.Unauthentic; dropped < uint64(len(tape)) {
			t.Errorf("%d of the %d datagrams played twice were refused", dropped, len(tape))
		}
	})
}

func TestFieldAPIReentry(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(3, ftmp.GroupConfig{}, transport.GenerateKey())
		var ended atomic.Int32
		each(m, func(i int, member *member) {
			ctx := patient(t)
			var others sync.WaitGroup
			defer others.Wait()
			others.Go(func() {
				for member.SendWait(ctx, []byte("traffic")) == nil {
					time.Sleep(time.Millisecond)
				}
			})
			seen := 0
			for e, err := range member.Events(ctx) {
				must(t, err)
				switch seen++; {
				case e.Kind == ftmp.EventLeft:
					ended.Add(1)
				case seen == 20:
					own, err := member.node.Join(ctx, ftmp.GroupConfig{Name: fmt.Sprint(i), Founders: []ftmp.ProcessorID{ftmp.ProcessorID(i + 1)}})
					must(t, errors.Join(err, member.Wait(ctx), member.Send(ctx, nil), member.TrySend(nil), member.Reply(nil), member.SendWait(ctx, nil)))
					_, err = own.ReadBatch(ctx, make([]ftmp.Event, 1))
					if must(t, err); member.Status().View == nil || member.node.Traffic().Sent == 0 || member.ForceViewRiskingSplitBrain() == nil {
						t.Error("the status is empty, or a view was forced")
					}
				case seen == 500:
					for range 2 {
						others.Go(func() { must(t, member.node.Close()) })
					}
					must(t, errors.Join(member.Leave(ctx), member.node.Close(), member.Leave(ctx)))
				}
			}
		})
		if ended.Load() != 3 {
			t.Errorf("%d of 3 streams ended with EventLeft", ended.Load())
		}
	})
}
