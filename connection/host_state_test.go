package connection_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/goftmp/go-ftmp/connection" //nolint:revive // the tests read as the API does
	"github.com/goftmp/go-ftmp/ftmp"
)

// slowly is a book whose snapshots take a long time to write, as those of a large state do.
type slowly struct {
	State
	takes time.Duration
}

type slowWriter struct {
	io.WriterTo
	takes time.Duration
}

func (s slowly) Snapshot() (io.WriterTo, error) {
	snapshot, err := s.State.Snapshot()
	return slowWriter{snapshot, s.takes}, err
}

func (s slowWriter) WriteTo(w io.Writer) (int64, error) {
	time.Sleep(s.takes)
	return s.WriterTo.WriteTo(w)
}

// slowTransfers also keeps the logs so short that whoever misses a long request needs a checkpoint.
func slowTransfers(takes time.Duration) func(*ServerConfig) {
	return func(c *ServerConfig) { c.State, c.MaxBacklog = slowly{c.State, takes}, 2000 }
}

// overflowLogs makes the replicas that are away miss more than a short log keeps.
func overflowLogs(t *testing.T, conn *Conn) {
	t.Helper()
	for range 3 {
		call(t, conn, strings.Repeat(" ", 10_000), First())
	}
}

// blip cuts a host off for long enough to be excluded, and calls meanwhile while it is out.
func (h *host) blip(meanwhile func()) {
	h.link.Cut.Store(true)
	time.Sleep(1500 * time.Millisecond)
	meanwhile()
	h.link.Cut.Store(false)
	time.Sleep(500 * time.Millisecond)
}

func wantWords(t *testing.T, want string, books ...*book) {
	t.Helper()
	for _, b := range books {
		if entries, _ := b.read(); strings.Join(strings.Fields(strings.Join(entries, " ")), " ") != want {
			t.Errorf("replica %d executed %.200q, want %q", b.id, entries, want)
		}
	}
}

// leaveTwoBehind leaves the first of three replicas as the only one that is up to
// date, with "a b", and then cuts it off. The second has "a", and the third nothing.
func leaveTwoBehind(t *testing.T, w *town) []*book {
	books := w.found(shop, 3, nil, slowTransfers(10*time.Second))
	conn := w.host().dial(Name{}, shop)
	books[2].blip(func() { call(t, conn, "a", First()); overflowLogs(t, conn) })
	books[1].blip(func() { call(t, conn, "b", First()); overflowLogs(t, conn) })
	books[0].link.Cut.Store(true)
	time.Sleep(3 * time.Second)
	return books
}

func TestThreeBlipsDoNotLoseTheState(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books := leaveTwoBehind(t, w)
		err := books[2].Wait(within(t, 2*time.Minute))
		if wantError(t, err, ErrCatchingUp); !strings.Contains(fmt.Sprint(err), "best copy is that of replica 2") || !strings.Contains(err.Error(), "replicas [1] may have gone further") {
			t.Errorf("while the last holder is away: %v", err)
		}
		books[0].link.Cut.Store(false)
		wantWords(t, "a b", books...)
		w.log.Want(t, "its copy is the latest", 1)
		if at := books[2].Progress().Position; at.Term != 2 || at.History != books[0].Status().View.Identity {
			t.Errorf("the group goes on at %v", at)
		}
	})
}

func TestAnOperatorForcesTheBestCopyWhenTheLatestIsGone(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books := leaveTwoBehind(t, w)
		before := books[1].Progress().Position
		must(t, books[1].ForceViewRiskingSplitBrain())
		if wantWords(t, "a", books[1:]...); books[2].Progress().Position.History == before.History {
			t.Error("a forced state goes on in the old history")
		}
		// The one that was given up for gone comes back, and must not mix the two histories.
		call(t, w.host().dial(Name{}, shop), "c", First())
		books[0].link.Cut.Store(false)
		time.Sleep(time.Second)
		wantError(t, books[0].ForceViewRiskingSplitBrain(), ErrCatchingUp)
		wantWords(t, "a c", books...)
	})
}

func TestTheHolderOfTheLatestStateCanFoundItsGroupAnew(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books := leaveTwoBehind(t, w)
		books[0].link.Cut.Store(false)
		w.SetFilter(passAllBut(books[0], "Join"))
		time.Sleep(time.Second)
		wantError(t, books[0].Err(), ftmp.ErrExcluded)
		books[1].link.Cut.Store(true)
		books[2].link.Cut.Store(true)
		w.SetFilter(nil)
		time.Sleep(5 * time.Second)
		must(t, books[0].ForceViewRiskingSplitBrain())
		restarted := &book{host: w.host()}
		must(t, restarted.serve(shop, nil, nil))
		wantWords(t, "a b", books[0], restarted)
	})
}

// A tie goes to the senior: 2 in the home group, but 1 in a group that a move has founded. Each excludes the other.
func TestOneBlipAfterAMoveDoesNotLoseTheState(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		one, two := &book{host: w.host()}, &book{host: w.host()}
		must(t, two.serve(shop, ids{2}, nil))
		must(t, one.serve(shop, nil, nil))
		conn := w.host().dial(Name{}, shop)
		must(t, two.Move(patient(t), conn.Name(), Place{Group: "busy"}))
		call(t, conn, "a", First())
		one.blip(func() {})
		call(t, conn, "b", First())
		wantEntries(t, "a b", one, two)
	})
}

func TestACopyIsNotGivenUpForAStateThatHasBegunAgain(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		founder, other := w.found(shop, 1, nil, nil)[0], &book{host: w.host()}
		must(t, other.serve(shop, nil, nil))
		call(t, other.dial(Name{}, shop), "a", First())
		other.link.Cut.Store(true)
		time.Sleep(2 * time.Second)
		w.SetFilter(passAllBut(other, "Join"))
		other.link.Cut.Store(false)
		time.Sleep(time.Second)
		founder.link.Cut.Store(true)
		again := &book{host: w.hostAt(w.Attach(), founder.id)}
		must(t, again.serve(shop, ids{founder.id}, nil))
		w.SetFilter(nil)
		time.Sleep(10 * time.Second)
		w.log.Want(t, "will not give up its copy", 1)
		must(t, again.Close(patient(t)))
		synctest.Wait() // for the other to read the view without it
		must(t, other.ForceViewRiskingSplitBrain())
		wantEntries(t, "a", other)
	})
}

func TestTheLastReplicaHandsOverOrSaysThatTheStateEnds(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books := w.found(shop, 2, nil, slowTransfers(20*time.Second))
		w.log.Want(t, "from the initial state", 2)
		call(t, books[0].dial(Name{}, shop), "a", First())
		joiner := &book{host: w.host()}
		var all sync.WaitGroup
		all.Go(func() { wantError(t, joiner.serve(shop, nil, nil), nil) })
		time.Sleep(time.Second)
		status := joiner.node.Status()
		if transfers := status.Replicas[0].Transfers; status.Ready() == nil || len(transfers) != 1 || !transfers[0].Checkpoint {
			t.Errorf("a joiner's status is %+v", status.Replicas)
		} else if given := books[transfers[0].Donor-1].Progress().Transfers; len(given) != 1 || !strings.Contains(given[0].Delay, "WriteTo") {
			t.Errorf("its donor's transfers are %+v", given)
		}
		for _, b := range books { // at once, so that each sees the other still there
			all.Go(func() { wantError(t, b.Host.Close(patient(t)), nil) })
		}
		all.Wait()
		wantEntries(t, "a", joiner)
		must(t, joiner.node.Status().Ready())
		w.log.Want(t, "only when it has handed the state", 1)
		w.log.Want(t, "THE STATE ENDS", 0)
		must(t, joiner.Close(patient(t)))
		w.log.Want(t, "THE STATE ENDS", 1)
	})
}

func TestJoinersWaitForTheOnlyHolderToComeBack(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books := w.found(shop, 1, nil, slowTransfers(10*time.Second))
		call(t, books[0].dial(Name{}, shop), "a", First())
		var joining sync.WaitGroup
		for range 2 {
			b := &book{host: w.host()}
			books = append(books, b)
			joining.Go(func() { wantError(t, b.serve(shop, nil, nil), nil) })
		}
		time.Sleep(2 * time.Second)
		books[0].blip(func() {
			late := &book{host: w.host()} // which never saw the holder
			books = append(books, late)
			joining.Go(func() { wantError(t, late.serve(shop, nil, nil), nil) })
			time.Sleep(5 * time.Second)
		})
		joining.Wait()
		wantEntries(t, "a", books...)
	})
}

// pausing is a state whose Restore, having read the snapshot, is busy for a while.
type pausing struct {
	State
	takes time.Duration
}

func (p pausing) Restore(r io.Reader) error {
	defer time.Sleep(p.takes)
	return p.State.Restore(r)
}

// busy keeps calls of 64 KiB going until the returned function is called, which says how long the slowest took.
func busy(t *testing.T, conn *Conn) (stop func() time.Duration) {
	var stopped atomic.Bool
	slowest := make(chan time.Duration)
	go func() {
		var longest time.Duration
		for request := string(make([]byte, 64<<10)); !stopped.Load(); time.Sleep(50 * time.Millisecond) {
			start := time.Now()
			call(t, conn, request, First())
			longest = max(longest, time.Since(start))
		}
		slowest <- longest
	}()
	return func() time.Duration { stopped.Store(true); return <-slowest }
}

func TestASmallStateWhoseRestorePausesJoinsUnderLoad(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		slow := func(c *ServerConfig) {
			discard(c)
			c.State, c.MaxBacklog = pausing{c.State, 12 * time.Second}, 4<<20
		}
		w.found(shop, 2, nil, slow)
		stop, joiner := busy(t, w.host().dial(Name{}, shop)), &book{host: w.host()}
		err := joiner.serve(shop, nil, slow)
		if slowest := stop(); err != nil || slowest > time.Second || joiner.Progress().Queued > 1<<20 {
			t.Errorf("it joins with %v, and a call took %v", err, slowest)
		}
	})
}

// hanging is a state whose first Snapshot, on any replica, waits for release.
type hanging struct {
	State
	first   *atomic.Bool
	release chan struct{}
}

func (h hanging) Snapshot() (io.WriterTo, error) {
	if h.first.CompareAndSwap(false, true) {
		<-h.release
	}
	return h.State.Snapshot()
}

func TestADonorWhoseSnapshotHangsStepsOut(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		first, release := new(atomic.Bool), make(chan struct{})
		defer close(release)
		w.found(shop, 4, nil, func(c *ServerConfig) {
			discard(c)
			c.State = hanging{c.State, first, release}
		})
		stop := busy(t, w.host().dial(Name{}, shop))
		err := (&book{host: w.host()}).serve(shop, nil, discard)
		if slowest := stop(); err != nil || slowest > 6*time.Second {
			t.Errorf("it joins with %v, and a call took %v", err, slowest)
		}
	})
}

func TestAReplicaWhoseHandlerHangsIsNotReady(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books := w.found(shop, 2, func(b *book, ctx context.Context, _ Request) string {
			if b.id == 2 {
				<-ctx.Done()
			}
			return ""
		}, nil)
		call(t, w.host().dial(Name{}, shop), "a", First())
		time.Sleep(4 * time.Second)
		if must(t, books[0].node.Status().Ready()); !strings.Contains(fmt.Sprint(books[1].node.Status().Ready()), "at one command") {
			t.Errorf("its status is %+v", books[1].Progress())
		}
	})
}

func TestABusyReplicaClosesAtOnceWhenAnotherHasTheState(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books := w.found(shop, 2, nil, func(c *ServerConfig) {
			c.Handle = func(context.Context, Request) ([]byte, error) {
				time.Sleep(20 * time.Millisecond)
				return nil, nil
			}
		})
		conn := w.host().dial(Name{}, shop)
		for range 400 {
			must(t, conn.Send(patient(t), make([]byte, 10_000)))
		}
		time.Sleep(100 * time.Millisecond)
		must(t, books[0].Close(within(t, 500*time.Millisecond)))
		must(t, errors.Join(conn.Close(patient(t)), books[1].Err()))
	})
}

// middleTier founds a server that passes each request on to the depot, and notes the reply.
func (w *town) middleTier(n int, adjust func(*ServerConfig)) []*book {
	var conns sync.Map
	books := w.found(shop, n, func(b *book, ctx context.Context, r Request) string {
		conn, _ := conns.Load(b)
		result, err := conn.(*Conn).Call(ctx, r.Data, First())
		b.entries[len(b.entries)-1] = fmt.Sprint(string(result.Data), err)
		return string(result.Data)
	}, adjust)
	for _, b := range books {
		conns.Store(b, b.dial(shop, depot))
	}
	return books
}

func TestAReplicaThatMissesAReplyTakesACheckpoint(t *testing.T) {
	for name, fails := range map[string]bool{"its handler goes on": false, "its handler fails": true} {
		t.Run(name, func(t *testing.T) {
			inTown(t, func(t *testing.T, w *town) {
				w.found(depot, 1, nil, func(c *ServerConfig) { c.Memory = 100 })
				books := w.middleTier(3, func(c *ServerConfig) {
					handle := c.Handle
					c.Handle = func(ctx context.Context, r Request) ([]byte, error) {
						reply, err := handle(ctx, r)
						if fails && len(reply) == 0 {
							err = errors.New("the depot has not answered")
						}
						return reply, err
					}
				})
				conn := w.host().dial(Name{}, shop)
				books[2].blip(func() {
					for range 5 {
						call(t, conn, "x", First())
					}
				})
				time.Sleep(5 * time.Second)
				if wantEntries(t, "1<nil> 2<nil> 3<nil> 4<nil> 5<nil>", books...); books[2].Progress().Checkpoints != 1 {
					t.Errorf("its status is %+v", books[2].Progress())
				}
			})
		})
	}
}

func TestAForcedMiddleTierIsANewCaller(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		depots, books := w.found(depot, 1, nil, nil), w.middleTier(3, nil)
		conn := w.host().dial(Name{}, shop)
		call(t, conn, "x", AllEqual())
		books[2].link.Cut.Store(true)
		call(t, conn, "x", First())
		books[0].link.Cut.Store(true)
		books[1].link.Cut.Store(true)
		books[2].link.Cut.Store(false)
		time.Sleep(15 * time.Second)
		must(t, books[2].ForceViewRiskingSplitBrain())
		if got := call(t, w.host().dial(Name{}, shop), "x", First()); got != "3" {
			t.Errorf("the third call is answered %q", got)
		}
		wantEntries(t, "x x x", depots...)
	})
}
