package connection_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	. "github.com/goftmp/go-ftmp/connection" //nolint:revive // the tests read as the API does
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/dev/logtest"
	"github.com/goftmp/go-ftmp/internal/harness/chaos"
	"github.com/goftmp/go-ftmp/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type ids = []ftmp.ProcessorID

var (
	shop  = Name{Domain: "town", Group: "shop"}
	buyer = Name{Group: "buyer"}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, wants ...error) {
	t.Helper()
	for _, want := range wants {
		if !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func within(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

func patient(t *testing.T) context.Context { return within(t, time.Minute) }

type town struct {
	transport.Memory
	t     *testing.T
	hosts int
	// seed, if set, makes later hosts use unicast, with it as their only peer.
	seed *transport.MemoryPort
	log  logtest.Log
}

type host struct {
	*Host
	t    *testing.T
	id   ftmp.ProcessorID
	link *chaos.Transport
	node *ftmp.Node
}

func (w *town) host() *host {
	w.hosts++
	return w.hostAt(w.Attach(), ftmp.ProcessorID(w.hosts))
}

func (w *town) hostAt(port *transport.MemoryPort, id ftmp.ProcessorID) *host {
	h := &host{t: w.t, id: id, link: &chaos.Transport{Transport: port}}
	cfg := ftmp.Config{ID: h.id, Transport: h.link, Logger: w.log.Logger()}
	if w.seed != nil {
		cfg.Advertise, cfg.Peers = port.Addr(), []string{w.seed.Addr().String()}
	}
	node, err := ftmp.Start(cfg)
	must(w.t, err)
	h.node = node
	h.Host, err = NewHost(node)
	must(w.t, err)
	w.t.Cleanup(func() { must(w.t, node.Close()) })
	return h
}

// book is a server that lists its requests, and answers with their number.
type book struct {
	*host
	*Server
	mu      sync.Mutex
	entries []string
	events  []Event
	answer  func(b *book, ctx context.Context, request Request) string
}

func (b *book) Snapshot() (io.WriterTo, error) {
	data, err := json.Marshal(b.entries)
	return strings.NewReader(string(data)), err
}

func (b *book) Restore(r io.Reader) error { return json.NewDecoder(r).Decode(&b.entries) }

func (b *book) serve(name Name, founders ids, adjust func(*ServerConfig)) (err error) {
	cfg := ServerConfig{
		Domain: name.Domain, Group: ftmp.GroupConfig{Name: name.Group, Founders: founders}, State: b,
		Notify: func(e Event) { b.events = append(b.events, e) },
		Handle: func(ctx context.Context, request Request) ([]byte, error) {
			b.mu.Lock()
			b.entries = append(b.entries, string(request.Data))
			b.mu.Unlock()
			if b.answer != nil {
				return []byte(b.answer(b, ctx, request)), nil
			}
			return fmt.Append(nil, len(b.entries)), nil
		},
	}
	if adjust != nil {
		adjust(&cfg)
	}
	b.Server, err = b.Serve(patient(b.t), cfg)
	return err
}

func (w *town) found(name Name, n int, answer func(*book, context.Context, Request) string, adjust func(*ServerConfig)) (books []*book) {
	var founders ids
	for range n {
		books = append(books, &book{host: w.host(), answer: answer})
		founders = append(founders, ftmp.ProcessorID(w.hosts))
	}
	var starting sync.WaitGroup
	errs := make([]error, n)
	for i, b := range books {
		starting.Go(func() { errs[i] = b.serve(name, founders, adjust) })
	}
	starting.Wait()
	must(w.t, errors.Join(errs...))
	return books
}

func (b *book) read() (entries []string, events []Event) {
	b.t.Helper()
	must(b.t, b.Wait(patient(b.t)))
	must(b.t, b.Sync(patient(b.t), func() { entries, events = slices.Clone(b.entries), slices.Clone(b.events) }))
	return entries, events
}

func wantEntries(t *testing.T, want string, books ...*book) {
	t.Helper()
	for _, b := range books {
		if entries, _ := b.read(); strings.Join(entries, " ") != want {
			t.Errorf("replica %d executed %q, want %q", b.id, entries, want)
		}
	}
}

func (h *host) dial(client, server Name) *Conn {
	h.t.Helper()
	conn, err := h.Dial(patient(h.t), DialConfig{Client: client, Server: server})
	must(h.t, err)
	return conn
}

func call(t *testing.T, conn *Conn, request string, policy Policy) string {
	t.Helper()
	result, err := conn.Call(patient(t), []byte(request), policy)
	if err != nil {
		t.Error(err)
	}
	return string(result.Data)
}

func events(t *testing.T, conn *Conn) (all []Event) {
	for e, err := range conn.Events(within(t, time.Second)) {
		if err == nil {
			all = append(all, e)
		}
	}
	return all
}

func inTown(t *testing.T, test func(*testing.T, *town)) {
	synctest.Test(t, func(t *testing.T) { test(t, &town{t: t}) })
}

func TestThreeClientsCallThreeServersThroughDeathsAndAMove(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books := w.found(shop, 3, nil, nil)
		hosts, want := []*host{w.host(), w.host(), w.host()}, make([]string, 300)
		for i := range want {
			want[i] = fmt.Sprint("r", i+1)
		}
		place := Place{Group: "fast", Address: netip.MustParseAddrPort("239.9.9.9:7")}
		var running sync.WaitGroup
		var conns [3]*Conn
		for i, h := range hosts {
			running.Go(func() {
				conns[i] = h.dial(buyer, shop)
				for n, request := range want {
					time.Sleep(time.Duration(10+5*i) * time.Millisecond)
					switch {
					case i == 0 && n == 50:
						h.link.Cut.Store(true)
						return
					case i == 1 && n == 100:
						books[0].link.Cut.Store(true)
					case i == 1 && n == 200:
						running.Go(func() { wantError(t, books[1].Move(patient(t), buyer, place), nil) })
					}
					if got := call(t, conns[i], request, []Policy{First(), AllEqual()}[n%2]); got != fmt.Sprint(n+1) {
						t.Errorf("client %d got %s for call %d", i, got, n+1)
					}
				}
			})
		}
		running.Wait()
		wantEntries(t, strings.Join(want, " "), books[1:]...)

		summary := func(events []Event) (s string) {
			for _, e := range events {
				if len(e.Failed) > 0 || e.Kind == EventMoved {
					s += fmt.Sprint(e.Group, e.Failed, e.Place.Group, "; ")
				}
			}
			return s
		}
		_, seen := books[1].read()
		if _, other := books[2].read(); fmt.Sprint(seen) != fmt.Sprint(other) || summary(seen) != "buyer [4]; shop@town [1]; buyer []fast; " {
			t.Errorf("the servers saw %v and %v", seen, other)
		}
		if got := summary(events(t, conns[2])); got != "shop@town [1]; shop@town []fast; " {
			t.Errorf("the client saw %s", got)
		}
		if members := books[1].Status().View.Members; !slices.Equal(members, ids{2, 3}) {
			t.Errorf("after the move, the servers' own group still has %v", members)
		}
	})
}

func TestPolicies(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		// Replica 2 lies, and each is slower than the one before.
		books := w.found(shop, 3, func(b *book, _ context.Context, _ Request) string {
			time.Sleep(time.Duration(b.id) * 10 * time.Millisecond)
			return map[ftmp.ProcessorID]string{1: "yes", 2: "no", 3: "yes"}[b.id]
		}, nil)
		conn := w.host().dial(Name{}, shop)
		for _, c := range []struct {
			Policy
			want string
		}{
			{First(), "yes 0 [] false"}, {Last(), "yes 3 [2] false"}, {AllEqual(), "yes 3 [2] true"}, {Majority(), "yes 3 [2] false"},
			{Equal(1), "yes 1 [] false"}, {Equal(3), "yes 3 [2] true"}, {Percent(66), "yes 3 [2] false"}, {Percent(67), "yes 3 [2] true"},
			{Every(), "yes 3 [2] false"},
		} {
			r, err := conn.Call(patient(t), nil, c.Policy)
			if got := fmt.Sprint(string(r.Data), " ", len(r.Replies), " ", r.Dissenters, " ", errors.Is(err, ErrDisagreement)); got != c.want {
				t.Errorf("%v: got %s (%v), want %s", c.Policy, got, err, c.want)
			}
			time.Sleep(time.Second)
		}
		if e := events(t, conn); len(e) != 2 || e[1].Kind != EventDissent || e[1].Number != 5 || !slices.Equal(e[1].Members, ids{2}) {
			t.Errorf("the dissent after Equal(1) is told as %v", e)
		}

		pending, err := conn.Start(patient(t), nil, AllEqual())
		must(t, err)
		time.Sleep(15 * time.Millisecond)
		books[1].link.Cut.Store(true)
		if r, err := pending.Wait(patient(t)); err != nil || len(r.Replies) != 2 {
			t.Errorf("once the liar has failed: %+v, %v", r, err)
		}
		_, err = conn.Call(patient(t), nil, Percent(0))
		wantError(t, err, ftmp.ErrConfig)
	})
}

func TestALateClientReplicaGetsRepliesWithinTheBoundAndThenAnError(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books := w.found(shop, 1, nil, func(c *ServerConfig) { c.Memory = 200 })
		early := w.host().dial(buyer, shop)
		for _, request := range strings.Fields("a b c d e f") {
			call(t, early, request, First())
		}
		must(t, early.Close(patient(t)))
		late := w.host()
		conn := late.dial(buyer, shop)
		_, err := conn.Call(patient(t), []byte("a"), First())
		wantError(t, err, ErrForgotten, ftmp.ErrInDoubt)
		_, err = late.Dial(patient(t), DialConfig{Client: buyer, Server: shop})
		wantError(t, err, ErrInUse)
		must(t, conn.Close(patient(t)))

		conn, err = late.Dial(patient(t), DialConfig{Client: buyer, Server: shop, After: 4})
		if must(t, err); call(t, conn, "e", Majority()) != "5" {
			t.Error("a remembered reply is not repeated")
		}
		_, err = conn.Call(patient(t), []byte("not f"), First())
		wantError(t, err, ErrDiverged)
		must(t, conn.Close(patient(t)))
		if conn = late.dial(buyer, shop); call(t, conn, "g", First()) != "7" || conn.Number() != 7 {
			t.Error("numbers do not rise across connections")
		}
		wantEntries(t, "a b c d e f g", books...)
	})
}

func TestReplicasDoNotSendWhatASiblingHas(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		w.found(shop, 2, func(b *book, _ context.Context, _ Request) string {
			time.Sleep(time.Duration(b.id) * 100 * time.Millisecond)
			return "the reply"
		}, nil)
		conns, copies := []*Conn{w.host().dial(buyer, shop), w.host().dial(buyer, shop)}, map[string]map[*transport.MemoryPort]bool{"the request": {}, "the reply": {}}
		w.SetFilter(func(from, _ *transport.MemoryPort, data []byte) bool {
			for text, senders := range copies {
				if strings.Contains(string(data), text) {
					senders[from] = true
				}
			}
			return true
		})
		for _, conn := range conns {
			if call(t, conn, "the request", First()) != "the reply" {
				t.Error("a client replica misses the reply")
			}
			time.Sleep(time.Second)
		}
		if w.SetFilter(nil); len(copies["the request"]) != 1 || len(copies["the reply"]) != 1 {
			t.Errorf("the senders were %v", copies)
		}
	})
}

func TestCancellationDeadlinesAndOneWayCalls(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		books := w.found(shop, 2, func(*book, context.Context, Request) string { time.Sleep(time.Second); return "" }, nil)
		h := w.host()
		conn := h.dial(buyer, shop)
		_, err := conn.Call(within(t, time.Millisecond), []byte("late"), First())
		wantError(t, err, context.DeadlineExceeded, ftmp.ErrInDoubt)

		h.link.Cut.Store(true)
		must(t, conn.Send(patient(t), []byte("one-way")))
		_, err = conn.Call(within(t, 2*time.Second), []byte("never"), First())
		wantError(t, err, context.DeadlineExceeded, ftmp.ErrNoQuorum)
		h.link.Cut.Store(false)
		must(t, conn.Close(patient(t)))
		wantEntries(t, "late one-way", books...)
		_, seen := books[0].read()
		if seen = slices.DeleteFunc(seen, func(e Event) bool { return e.Kind != EventCancelled }); len(seen) != 1 || seen[0].Number != 1 {
			t.Errorf("the server is told of %v", seen)
		}

		sibling, err := w.host().Dial(patient(t), DialConfig{Client: buyer, Server: shop, After: 2})
		must(t, err)
		_, err = sibling.Call(patient(t), []byte("never"), First())
		wantError(t, err, ErrCancelled)
		_, err = conn.Call(patient(t), nil, First())
		wantError(t, err, ftmp.ErrClosed)
	})
}

func TestAServerCallsAnotherAndAJoinerGoesOnFromItsNumbers(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		store := Name{Group: "store"}
		stores := w.found(store, 2, nil, nil)
		var conns sync.Map
		forward := func(b *book, ctx context.Context, request Request) string {
			conn, ok := conns.Load(b)
			if !ok {
				conn = b.dial(shop, store)
				conns.Store(b, conn)
			}
			result, _ := conn.(*Conn).Call(ctx, request.Data, AllEqual())
			return string(result.Data)
		}
		books := w.found(shop, 2, forward, nil)
		conn := w.host().dial(Name{}, shop)
		call(t, conn, "a", AllEqual())
		must(t, books[0].Move(patient(t), conn.Name(), Place{Group: "x"}))
		joiner := &book{host: w.host(), answer: forward}
		must(t, joiner.serve(shop, nil, nil))
		time.Sleep(time.Second)
		if r, err := conn.Call(patient(t), []byte("b"), AllEqual()); err != nil || string(r.Data) != "2" || len(r.Replies) != 3 {
			t.Errorf("got %+v, %v", r, err)
		}
		wantEntries(t, "a b", append(stores, books[0], joiner)...)
	})
}

func TestASlowServerHoldsItsClientsBack(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		release := make(chan struct{})
		books := w.found(shop, 2, func(b *book, _ context.Context, _ Request) string {
			if b.entries[len(b.entries)-1] = ""; b.id == 2 {
				<-release
			}
			return ""
		}, nil)
		conn, sent := w.host().dial(Name{}, shop), 0
		for sent < 1000 && conn.Send(within(t, 5*time.Second), make([]byte, 100<<10)) == nil {
			sent++
		}
		if close(release); sent > 200 {
			t.Errorf("%d requests of 100 KiB were taken while a replica stood still", sent)
		}
		must(t, conn.Close(patient(t)))
		if entries, _ := books[1].read(); len(entries) != sent {
			t.Errorf("%d of %d were executed", len(entries), sent)
		}
	})
}

func TestAClientIsToldWhenItsServerBeginsAgain(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		old, h := w.found(shop, 1, nil, nil), w.host()
		conn := h.dial(buyer, shop)
		call(t, conn, "a", First())
		old[0].link.Cut.Store(true)
		pending, err := conn.Start(patient(t), []byte("b"), First()) // before the client can hear of the new founding
		must(t, err)
		books := w.found(shop, 1, nil, nil)
		_, err = pending.Wait(patient(t))
		wantError(t, err, ErrForgotten, ftmp.ErrInDoubt)
		call(t, h.dial(buyer, shop), "c", First())
		wantEntries(t, "c", books...)
	})
}

func TestAReplicaThatFailsWithoutACauseEndsItsCallsAllTheSame(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		b := w.found(shop, 1, nil, nil)[0]
		conn, err := b.Dial(patient(t), DialConfig{Server: shop, FailFast: true})
		must(t, err)
		b.Fail(nil)
		if _, err := conn.Call(patient(t), nil, First()); b.Err() == nil || !errors.Is(err, b.Err()) {
			t.Errorf("the replica has stopped with %v, and a call ends with %v", b.Err(), err)
		}
	})
}

func TestMistakesAreNamed(t *testing.T) {
	inTown(t, func(t *testing.T, w *town) {
		h := w.host()
		if _, err := h.Dial(within(t, time.Second), DialConfig{Server: shop}); err == nil || !strings.Contains(err.Error(), `no replica of "shop@town" answers on `+ftmp.DefaultAddress) {
			t.Errorf("dialling nobody: %v", err)
		}
		for field, adjust := range map[string]func(*ServerConfig){
			"Handle":        func(c *ServerConfig) { c.Handle = nil },
			"Group.Name":    func(c *ServerConfig) { c.Group.Name = strings.Repeat("x", 200) },
			"Delivery":      func(c *ServerConfig) { c.Group.Delivery = ftmp.Agreed },
			"Window":        func(c *ServerConfig) { c.Group.Window = -1 },
			"Timeout":       func(c *ServerConfig) { c.Group.Timeout, c.DataDir = 5, t.TempDir() }, // nanoseconds, by mistake
			"DomainAddress": func(c *ServerConfig) { c.DomainAddress = netip.MustParseAddrPort("127.0.0.1:1") },
		} {
			if err := (&book{host: h}).serve(shop, nil, adjust); !errors.Is(err, ftmp.ErrConfig) || !strings.Contains(err.Error(), field) {
				t.Errorf("a bad %s: %v", field, err)
			}
		}
		books := w.found(shop, 1, func(*book, context.Context, Request) string { return strings.Repeat("x", 5000) },
			func(c *ServerConfig) { c.Group.MaxMessage = 4096 })
		wantError(t, (&book{host: books[0].host}).serve(shop, nil, nil), ErrInUse)
		wantError(t, books[0].Move(patient(t), buyer, Place{Group: "x"}), ErrRefused)
		conn := h.dial(Name{}, shop)
		if _, err := conn.Call(patient(t), make([]byte, 4096), First()); !errors.Is(err, ftmp.ErrTooLarge) || errors.Is(err, ftmp.ErrInDoubt) {
			t.Errorf("a large request: %v", err)
		}
		_, err := conn.Call(patient(t), make([]byte, 4096-32), First())
		wantError(t, err, ftmp.ErrTooLarge, ftmp.ErrInDoubt)
		must(t, errors.Join(h.Close(patient(t)), h.Close(patient(t))))
	})
}
