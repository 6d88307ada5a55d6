package connection_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/goftmp/go-ftmp/connection" //nolint:revive // the tests read as the API does
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/wire"
)

var depot = Name{Group: "depot"}

func heapMiB() int {
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc >> 20)
}

func echo(_ context.Context, r Request) ([]byte, error) { return r.Data, nil }

func TestAHandlerGetsItsReplyBehindAnyBacklog(t *testing.T) {
	for _, n := range []int{3, 5} {
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			inTown(t, func(t *testing.T, w *town) {
				w.found(depot, 1, func(*book, context.Context, Request) string { time.Sleep(3 * time.Second); return "" }, nil)
				var out *Conn
				var handled atomic.Int32
				books := w.found(shop, 1, nil, func(c *ServerConfig) {
					c.Handle = func(ctx context.Context, _ Request) ([]byte, error) {
						_, _ = out.Call(ctx, nil, First())
						handled.Add(1)
						return nil, nil
					}
				})
				out = books[0].dial(shop, depot)
				h := w.host()
				var conns []*Conn
				for range n {
					conns = append(conns, h.dial(Name{}, shop))
				}
				for _, c := range conns {
					must(t, c.Send(patient(t), make([]byte, 14<<20)))
					time.Sleep(200 * time.Millisecond)
				}
				time.Sleep(2 * time.Minute)
				if int(handled.Load()) != n {
					t.Errorf("handled %d of %d after 2 minutes; Err=%v", handled.Load(), n, books[0].Err())
				}
			})
		})
	}
}

func TestAClientFollowsAServerThatBeginsAgainWithOtherSettings(t *testing.T) {
	domain := netip.MustParseAddrPort(ftmp.DefaultAddress)
	for name, adjust := range map[string]func(*ServerConfig){
		"address": func(c *ServerConfig) {
			c.DomainAddress, c.Group.Address = domain, netip.MustParseAddrPort("239.9.9.9:7")
		},
		"maxmessage": func(c *ServerConfig) { c.Group.MaxMessage = 1 << 20 },
	} {
		t.Run(name, func(t *testing.T) {
			inTown(t, func(t *testing.T, w *town) {
				old, h := w.found(shop, 1, nil, nil), w.host()
				conn := h.dial(buyer, shop)
				call(t, conn, "a", First())
				old[0].link.Cut.Store(true)
				w.found(shop, 1, nil, adjust)
				_, err := conn.Call(patient(t), []byte("b"), First())
				if !errors.Is(err, ErrForgotten) && !errors.Is(err, ftmp.ErrMismatch) { // whichever it hears first
					t.Errorf("got %v", err)
				}
				_, err = h.Dial(patient(t), DialConfig{Server: shop})
				must(t, err)
			})
		})
	}
}

func TestASnapshotCarriesTheServersUnansweredCalls(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		depots := w.found(depot, 1, nil, nil)
		var conns sync.Map
		forward := func(b *book, ctx context.Context, r Request) string {
			c, _ := conns.Load(b)
			return fmt.Sprint(c.(*Conn).Send(ctx, r.Data))
		}
		old := w.found(shop, 1, forward, nil)[0]
		conns.Store(old, old.dial(shop, depot))
		joiner := &book{host: w.host(), answer: forward}
		out := joiner.dial(shop, depot)
		conns.Store(joiner, out)
		conn := w.host().dial(Name{}, shop)
		time.Sleep(time.Second) // a server that has just been founded cannot call until the depot has told it its first number
		depots[0].link.Cut.Store(true)
		time.Sleep(5 * time.Second)
		call(t, conn, "a", First())
		must(t, joiner.serve(shop, nil, nil))
		time.Sleep(time.Second)
		must(t, old.Host.Close(patient(t)))
		depots[0].link.Cut.Store(false)
		call(t, conn, "b", First())
		if err := out.Close(patient(t)); err != nil {
			t.Error(err)
		}
		wantEntries(t, "a b", depots...)
	})
}

func TestCancelledCallsStayWithinTheWindow(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		w.found(shop, 1, nil, func(c *ServerConfig) {
			c.Handle = func(ctx context.Context, _ Request) ([]byte, error) { <-ctx.Done(); return nil, nil }
		})
		mine := w.found(depot, 1, nil, nil)[0]
		probe := w.host().dial(Name{}, depot)
		conn, request, before := mine.dial(Name{}, shop), make([]byte, 1<<20), heapMiB()
		for range 300 {
			_, _ = conn.Call(within(t, 20*time.Millisecond), request, First())
		}
		if grown := heapMiB() - before; grown > 100 {
			t.Errorf("heap grew by %d MiB", grown)
		}
		for i := range 3 {
			if _, err := probe.Call(within(t, 20*time.Second), nil, First()); err != nil {
				t.Errorf("call %d to the unrelated server on the caller's host: %v", i, err)
			}
		}
	})
}

func TestRememberedRepliesDoNotKeepTheirRequestsAlive(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		w.found(shop, 1, nil, func(c *ServerConfig) {
			c.Memory = 1 << 20
			c.Handle = func(_ context.Context, r Request) ([]byte, error) { return r.Data[:8], nil }
		})
		conn, request, before := w.host().dial(buyer, shop), make([]byte, 256<<10), heapMiB()
		for range 600 {
			_, err := conn.Call(patient(t), request, First())
			must(t, err)
		}
		if grown := heapMiB() - before; grown > 50 {
			t.Errorf("heap grew by %d MiB with Memory = 1 MiB", grown)
		}
	})
}

func TestReplicasWithoutAReplyCountAgainstAMajority(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		w.found(shop, 3, func(b *book, _ context.Context, _ Request) string {
			if b.id == 2 {
				return "lie"
			}
			return strings.Repeat("x", 5000)
		}, func(c *ServerConfig) { c.Group.MaxMessage = 4096 })
		conn := w.host().dial(Name{}, shop)
		for _, p := range []Policy{AllEqual(), Majority()} {
			if r, err := conn.Call(patient(t), nil, p); err == nil {
				t.Errorf("%v: %q, dissenters %v, no error", p, r.Data, r.Dissenters)
			}
		}
	})
}

func TestCloseReportsOneWayCallsThatWereLost(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		old, h := w.found(shop, 1, nil, nil), w.host()
		conn := h.dial(buyer, shop)
		old[0].link.Cut.Store(true)
		must(t, conn.Send(patient(t), []byte("a")))
		books := w.found(shop, 1, nil, nil)
		if err := conn.Close(patient(t)); err == nil {
			entries, _ := books[0].read()
			t.Errorf("Close returned nil; executed: old %v, new %v", old[0].entries, entries)
		}
	})
}

func TestTheLongestNamesFitTheSmallestMessages(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		name := Name{Group: strings.Repeat("n", 190)}
		books := w.found(name, 1, nil, func(c *ServerConfig) { c.Group.MaxMessage = 4096 })
		h := w.host()
		for i := range 8 {
			conn, err := h.Dial(patient(t), DialConfig{Server: name})
			if err == nil {
				err = books[0].Move(patient(t), conn.Name(), Place{Group: fmt.Sprint(i, strings.Repeat("p", 190))})
			}
			if err != nil {
				t.Fatalf("after %d moves: %.60s; Err=%v Sync=%v", i, err, books[0].Err(), books[0].Sync(patient(t), func() {}))
			}
		}
	})
}

func TestAReplicaThatStopsDoesNotCancelItsSiblingsCall(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		depots := w.found(depot, 1, nil, nil)
		var conns sync.Map
		books := w.found(shop, 3, func(b *book, ctx context.Context, r Request) string {
			if b.id != 2 {
				time.Sleep(20 * time.Second)
			}
			c, _ := conns.Load(b)
			_, err := c.(*Conn).Call(ctx, r.Data, First())
			return fmt.Sprint(err)
		}, nil)
		for _, b := range books {
			conns.Store(b, b.dial(shop, depot))
		}
		conn := w.host().dial(Name{}, shop)
		depots[0].link.Cut.Store(true)
		time.Sleep(5 * time.Second)
		pending, err := conn.Start(patient(t), []byte("a"), First())
		must(t, err)
		time.Sleep(time.Second)
		must(t, books[0].Close(patient(t)))
		depots[0].link.Cut.Store(false)
		r, err := pending.Wait(patient(t))
		if string(r.Data) != "<nil>" {
			t.Errorf("survivors' nested call: %q, %v", r.Data, err)
		}
		wantEntries(t, "a", depots...)
	})
}

func TestAConnectWithoutATimeoutIsIgnored(t *testing.T) {
	// Real time: in virtual time the spin would never end.
	w := &town{t: t}
	h := w.host()
	node, err := ftmp.Start(ftmp.Config{ID: 9, Transport: w.Attach()})
	must(t, err)
	defer func() { must(t, node.Close()) }()
	box, _ := node.OpenMailbox()
	addr := netip.MustParseAddrPort(ftmp.DefaultAddress)
	must(t, box.Listen(addr))
	var n atomic.Int32
	go func() {
		for l := range box.Letters() {
			if r, ok := l.Body.(*wire.ConnectRequest); ok && n.Add(1) == 1 {
				box.Post(addr, &wire.Connect{Connection: r.Connection, Group: "shop@town", Address: addr, Settings: wire.Settings{MaxMessage: 4096}})
			}
		}
	}()
	_, err = h.Dial(within(t, 600*time.Millisecond), DialConfig{Server: shop})
	if wantError(t, err, context.DeadlineExceeded); n.Load() > 20 {
		t.Errorf("%d ConnectRequests in 600ms", n.Load())
	}
}

func TestStrayRecordsDoNotCrashAReplica(t *testing.T) {
	for seed := range uint64(25) {
		inTown(t, func(t *testing.T, w *town) {
			rng := rand.New(rand.NewPCG(seed, 1))
			books := w.found(shop, 2, nil, nil)
			conn := w.host().dial(buyer, shop)
			node, err := ftmp.Start(ftmp.Config{ID: 9, Transport: w.Attach()})
			must(t, err)
			defer func() { must(t, node.Close()) }()
			g, err := node.Join(patient(t), ftmp.GroupConfig{Name: shop.String(), NonVoter: true})
			must(t, err)
			str := func(s string) []byte { return append([]byte{byte(len(s))}, s...) }
			carrier := func(s string) []byte { return append(append(str(s), str("p")...), 4, 239, 1, 1, 1, 7) }
			bodies := [][]byte{nil, {0}, {0, 0, 0, 0}, {1, 9}, carrier(shop.String()), carrier(""), carrier("z"),
				append([]byte{1}, carrier(shop.String())...), append([]byte{1}, carrier("z")...), append(append([]byte{5}, carrier("z")...), 1, 1, 9)}
			keys := []uint64{0, 1, 2, 9, uint64(wire.GroupNamed("@buyer")), uint64(wire.GroupNamed("@buyer"))}
			for i := range 300 {
				b := binary.BigEndian.AppendUint64([]byte{byte(rng.IntN(19)), byte(rng.IntN(2) * rng.IntN(8))}, keys[rng.IntN(len(keys))])
				b = binary.AppendUvarint(b, []uint64{0, 1, 2, conn.Number(), conn.Number() + 1, 1<<64 - 1}[rng.IntN(6)])
				body := bodies[rng.IntN(len(bodies))]
				_ = g.TrySend(append(append(b, byte(len(body))), body...))
				if i%10 == 0 {
					_, _ = conn.Call(within(t, 100*time.Millisecond), nil, Majority())
				}
				if i == 100 {
					j := &book{host: w.host()}
					go func() { _ = j.serve(shop, nil, nil) }() // the records may well keep it out
				}
			}
			for _, b := range books {
				must(t, b.Host.Close(patient(t)))
			}
		})
	}
}

func TestMoveCanBeCalledFromNotify(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		var s atomic.Pointer[Server]
		moved := make(chan error, 1)
		books := w.found(shop, 1, nil, func(c *ServerConfig) {
			c.Notify = func(e Event) {
				if e.Kind == EventMembers && e.Group == buyer && len(e.Joined) > 0 && len(moved) == 0 {
					moved <- s.Load().Move(patient(t), buyer, Place{Group: "x"})
				}
			}
		})
		s.Store(books[0].Server)
		must(t, w.host().dial(buyer, shop).Send(patient(t), make([]byte, 3<<20)))
		must(t, <-moved)
	})
}

func TestNothingHangsWhateverIsClosedFirst(t *testing.T) {
	for seed := range uint64(60) {
		inTown(t, func(t *testing.T, w *town) {
			rng := rand.New(rand.NewPCG(seed, 2))
			w.found(shop, 1, nil, nil)
			node, err := ftmp.Start(ftmp.Config{ID: 9, Transport: w.Attach()})
			must(t, err)
			h, _ := NewHost(node)
			bg := context.Background()
			var wg sync.WaitGroup
			at := func(f func()) {
				d := time.Duration(rng.IntN(4)) * 250 * time.Millisecond
				wg.Go(func() { time.Sleep(d); f() })
			}
			for range 3 {
				at(func() {
					if c, err := h.Dial(bg, DialConfig{Server: shop}); err == nil {
						wg.Go(func() {
							for _, err := range c.Events(bg) {
								if err != nil {
									return
								}
							}
						})
						for err == nil {
							_, err = c.Call(bg, nil, Majority())
							time.Sleep(50 * time.Millisecond)
						}
						_ = c.Close(bg)
					}
				})
				at(func() {
					if s, err := h.Serve(bg, ServerConfig{Domain: "town", Group: ftmp.GroupConfig{Name: "shop"}, Handle: echo}); err == nil {
						_ = s.Sync(bg, func() {})
						_ = s.Move(bg, buyer, Place{Group: "x"})
						_ = s.Close(bg)
					}
				})
			}
			at(func() { _ = node.Close() })
			at(func() { _ = h.Close(within(t, time.Duration(seed%2)*time.Minute)) })
			done := make(chan struct{})
			go func() { wg.Wait(); close(done) }()
			select {
			case <-done:
			case <-time.After(2 * time.Minute):
				t.Errorf("seed %d hangs", seed)
			}
		})
	}
}
