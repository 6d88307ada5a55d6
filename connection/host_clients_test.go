package connection_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/goftmp/go-ftmp/connection" //nolint:revive // the tests read as the API does
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
	"github.com/goftmp/go-ftmp/wire"
)

type filter = func(from, to *transport.MemoryPort, data []byte) bool

func decode(data []byte) (source ftmp.ProcessorID, kind string) {
	m, err := new(wire.Decoder).Decode(data)
	if err != nil {
		return 0, ""
	}
	return m.Source, strings.TrimPrefix(fmt.Sprintf("%T", m.Body), "*wire.")
}

// passAllBut loses one kind of message from one replica.
func passAllBut(b *book, kind string) filter {
	return func(_, _ *transport.MemoryPort, data []byte) bool {
		source, is := decode(data)
		return source != b.id || is != kind
	}
}

func discard(c *ServerConfig) {
	c.Handle = func(context.Context, Request) ([]byte, error) { return nil, nil }
}

func TestTroubleInOneServerOfAHostStopsNoOther(t *testing.T) {
	for name, trouble := range map[string]func(web []*book, hang *atomic.Bool, conn *Conn){
		"no quorum": func(web []*book, _ *atomic.Bool, _ *Conn) {
			web[1].link.Cut.Store(true)
			web[2].link.Cut.Store(true)
		},
		"a handler that hangs": func(web []*book, hang *atomic.Bool, conn *Conn) {
			for hang.Store(true); conn.Send(within(web[0].t, time.Second), make([]byte, 1<<20)) == nil; {
				time.Sleep(time.Millisecond)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			inTown(t, func(t *testing.T, w *town) {
				var hang atomic.Bool
				web := w.found(shop, 3, nil, func(c *ServerConfig) {
					c.Handle = func(ctx context.Context, _ Request) ([]byte, error) {
						if hang.Load() {
							<-ctx.Done()
						}
						return nil, nil
					}
				})
				// The first host of web also serves one group, and is a client of another.
				w.found(depot, 2, nil, discard)
				own := Name{Group: "own"}
				must(t, (&book{host: web[0].host}).serve(own, ids{1}, discard))
				other := w.host()
				conns := []*Conn{web[0].dial(Name{}, depot), other.dial(Name{}, depot), other.dial(Name{}, own)}
				trouble(web, &hang, w.host().dial(Name{}, shop))
				time.Sleep(3 * time.Second)
				for i := range 900 {
					if _, err := conns[i%3].Call(within(t, 100*time.Millisecond), make([]byte, 32<<10), First()); err != nil {
						t.Fatalf("call %d: %v", i, err)
					}
				}
			})
		})
	}
}

func TestAClientThatHoldsTheGroupBackIsDroppedAndItsCallsRunOnce(t *testing.T) {
	for name, fault := range map[string]func(client *transport.MemoryPort) filter{
		"silent": func(client *transport.MemoryPort) filter {
			return func(from, to *transport.MemoryPort, _ []byte) bool { return from != client && to != client }
		},
		"deaf": func(client *transport.MemoryPort) filter {
			return func(_, to *transport.MemoryPort, _ []byte) bool { return to != client }
		},
	} {
		t.Run(name, func(t *testing.T) {
			inTown(t, func(t *testing.T, w *town) {
				books, port := w.found(shop, 3, nil, nil), w.Attach()
				healthy, sick := w.host().dial(Name{}, shop), w.hostAt(port, 9).dial(Name{}, shop)
				time.Sleep(2 * time.Second)
				w.SetFilter(fault(port))
				pending, err := sick.Start(patient(t), []byte("x"), First())
				must(t, err)
				for range 2 {
					_, err = healthy.Call(within(t, 250*time.Millisecond), []byte("x"), First())
					must(t, err)
				}
				w.log.Want(t, "9 is a guest, and held the group back", 3)
				w.SetFilter(nil)
				_, err = pending.Wait(patient(t))
				must(t, err)
				wantEntries(t, "x x x", books...)
			})
		})
	}
}

func TestAClientThatKeepsPausingIsKeptOut(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		conn, sick := w.found(shop, 3, nil, discard)[0].dial(Name{}, shop), w.host()
		sick.dial(Name{}, shop)
		var waited time.Duration
		for tick := range 600 {
			sick.link.Cut.Store(tick%10 < 8)
			start := time.Now()
			call(t, conn, "", First())
			waited += time.Since(start)
			time.Sleep(100*time.Millisecond - time.Since(start))
		}
		if waited > 3*time.Second {
			t.Errorf("in a minute, calls waited for %v", waited)
		}
	})
}

func TestAReplicaTakesTheSeatOfTheNewestClient(t *testing.T) {
	if testing.Short() {
		t.Skip("a full group takes a minute under the race detector")
	}
	inTown(t, func(t *testing.T, w *town) {
		quiet := func(c *ServerConfig) { c.Group.Heartbeat = time.Second / 8 }
		books, first := w.found(shop, 3, nil, quiet), w.host()
		first.dial(Name{}, shop)
		for range ftmp.MaxMembers - 5 {
			w.host().dial(Name{}, shop)
		}
		var newest *Conn
		books[2].blip(func() {
			w.host().dial(Name{}, shop)
			newest = w.host().dial(Name{}, shop)
		})
		must(t, books[2].Wait(patient(t)))
		if view := books[2].Status().View; len(view.Members) != ftmp.MaxMembers || slices.Contains(view.Members, ftmp.ProcessorID(w.hosts)) {
			t.Errorf("the members are %v", view.Members)
		}
		_, err := w.host().Dial(patient(t), DialConfig{Server: shop})
		wantError(t, err, ftmp.ErrGroupFull)
		// The client that lost its seat takes the next that comes free.
		must(t, first.Close(patient(t)))
		call(t, newest, "a", First())
		wantEntries(t, "a", books...)
	})
}

func TestAMiddleTierThatBeginsAgainIsANewCaller(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		depots := w.found(depot, 2, nil, nil)
		for life := range 3 {
			// One replica dials before it serves, and the other at its first request.
			outs := make([]*Conn, 2)
			books := []*book{{host: w.host()}, {host: w.host()}}
			outs[0] = books[0].dial(shop, depot)
			started := make(chan error)
			for i, b := range books {
				b.answer = func(_ *book, ctx context.Context, r Request) string {
					if outs[i] == nil {
						time.Sleep(time.Second)
						outs[i] = b.dial(shop, depot)
					}
					result, err := outs[i].Call(ctx, r.Data, First())
					return fmt.Sprint(string(result.Data), err)
				}
				go func() { started <- b.serve(shop, ids{books[0].id, books[1].id}, nil) }()
			}
			must(t, errors.Join(<-started, <-started))
			client := w.host()
			conn := client.dial(Name{}, shop)
			for n := range 2 {
				if got, want := call(t, conn, "x", AllEqual()), fmt.Sprint(2*life+n+1, "<nil>"); got != want {
					t.Errorf("life %d: a call gives %s, want %s", life, got, want)
				}
			}
			must(t, errors.Join(client.node.Close(), books[0].node.Close(), books[1].node.Close()))
		}
		wantEntries(t, "x x x x x x", depots...)
	})
}

func TestAJoinerCatchesUpBehindManyBusyConnections(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		small := func(c *ServerConfig) {
			discard(c)
			c.State, c.MaxBacklog = slowly{c.State, 2 * time.Second}, 1<<20
		}
		w.found(shop, 1, nil, small)
		client := w.host()
		load, stop := context.WithCancel(t.Context())
		defer time.Sleep(time.Second)
		defer stop()
		for range 6 {
			conn := client.dial(Name{}, shop)
			go func() {
				for conn.Send(load, make([]byte, 64<<10)) == nil {
					time.Sleep(20 * time.Millisecond)
				}
			}()
		}
		must(t, (&book{host: w.host()}).serve(shop, nil, small))
		w.log.Want(t, "sending replica 3 a checkpoint", 1)
	})
}

func TestAMoveByUnicastNeedsNoSeed(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		w.seed, w.hosts = w.Attach(), 1
		books := []*book{{host: w.hostAt(w.seed, 1)}, {host: w.host()}, {host: w.host()}}
		for _, b := range books {
			must(t, b.serve(shop, ids{1}, nil))
		}
		conn := w.host().dial(Name{}, shop)
		must(t, books[0].node.Close())
		must(t, books[1].Move(patient(t), conn.Name(), Place{Group: "busy"}))
		call(t, conn, "a", AllEqual())
		wantEntries(t, "a", books[1:]...)
	})
}

func TestClientsCannotTakeAllRecords(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books, h := w.found(shop, 1, nil, discard), w.host()
		var err error
		dialled := 0
		for ; err == nil; dialled++ {
			_, err = h.Dial(patient(t), DialConfig{Server: shop, Client: Name{Group: fmt.Sprint("job ", dialled)}})
		}
		if wantError(t, err, ErrRefused); dialled-1 != 4032 {
			t.Errorf("%d clients have records", dialled-1)
		}
		call(t, books[0].dial(Name{}, shop), "", First())
	})
}

func TestCallsThatDiedWithASiblingArePassedOver(t *testing.T) {
	for _, dies := range []bool{true, false} {
		inTown(t, func(t *testing.T, w *town) {
			books, sibling := w.found(shop, 1, nil, nil), w.host()
			theirs := sibling.dial(buyer, shop)
			sibling.link.Cut.Store(dies)
			ours, err := w.host().Dial(patient(t), DialConfig{Server: shop, Client: buyer, After: 1})
			must(t, err)
			must(t, ours.Send(patient(t), []byte("b")))
			time.Sleep(20 * time.Second)
			must(t, theirs.Send(patient(t), []byte("a"))) // a sibling that is only slow is waited for
			must(t, ours.Close(patient(t)))
			wantEntries(t, map[bool]string{true: "b", false: "a b"}[dies], books...)
		})
	}
}

func TestFailFastFailsOnceTheServersHaveLeft(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books := w.found(shop, 3, nil, nil)
		conn, err := w.host().Dial(patient(t), DialConfig{Server: shop, FailFast: true})
		must(t, err)
		for _, b := range books {
			must(t, b.Host.Close(patient(t)))
		}
		_, err = conn.Call(within(t, 2*time.Second), nil, First())
		wantError(t, err, ftmp.ErrNoQuorum)
		if _, err = conn.Call(patient(t), nil, First()); !errors.Is(err, ftmp.ErrNoQuorum) || errors.Is(err, ftmp.ErrInDoubt) {
			t.Errorf("a later call gives %v", err)
		}
	})
}

func TestRepliesThatAClientHasGotDoNotTravel(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		large := func(c *ServerConfig) {
			c.Handle = func(context.Context, Request) ([]byte, error) { return make([]byte, 4000), nil }
		}
		conn := w.found(shop, 1, nil, large)[0].dial(Name{}, shop)
		for range 2000 {
			call(t, conn, "", First())
		}
		var sent atomic.Int64
		w.SetFilter(func(_, _ *transport.MemoryPort, data []byte) bool { return sent.Add(int64(len(data))) > 0 })
		if must(t, (&book{host: w.host()}).serve(shop, nil, large)); sent.Load() > 400<<10 {
			t.Errorf("%d KiB were sent for an empty state", sent.Load()>>10)
		}
	})
}

func TestARequestThatIsKeptPinsNoOther(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		var kept [][]byte
		conn := w.found(shop, 1, nil, func(c *ServerConfig) {
			c.MaxBacklog = 1 << 20
			c.Handle = func(_ context.Context, r Request) ([]byte, error) {
				if len(r.Data) == 16 {
					kept = append(kept, r.Data)
				}
				return nil, nil
			}
		})[0].dial(Name{}, shop)
		for i := range 9000 {
			must(t, conn.Send(patient(t), make([]byte, []int{16, 4000}[min(i%9, 1)])))
		}
		call(t, conn, "", First())
		heapMiB() // which empties the pools
		with, n := heapMiB(), len(kept)
		kept = nil
		if held := with - heapMiB(); held > 2 || n != 1000 {
			t.Errorf("keeping %d requests of 16 bytes holds %d MiB", n, held)
		}
	})
}

func TestAReplicaThatDoesNotVoteIsNoGuest(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		w.found(shop, 1, nil, nil)
		replica := &book{host: w.host()}
		must(t, replica.serve(shop, nil, func(c *ServerConfig) { c.Group.NonVoter = true }))
		replica.link.Cut.Store(true)
		time.Sleep(600 * time.Millisecond)
		replica.link.Cut.Store(false)
		time.Sleep(time.Second)
		if view := replica.Status().View; view.Number != 2 {
			t.Errorf("a short silence leads to %+v", view)
		}
	})
}
