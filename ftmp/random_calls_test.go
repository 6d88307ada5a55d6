package ftmp_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/harness/chaos"
	"github.com/goftmp/go-ftmp/internal/harness/record"
	"github.com/goftmp/go-ftmp/pgmp"
)

var (
	firstSeed = flag.Uint64("first-seed", 1, "the first seed of the test of random calls")
	seeds     = flag.Uint64("seeds", 40, "how many seeds it tries")
)

const (
	crowdTimeout = 100 * time.Millisecond
	// A call that the test does not mean to cancel gets this long.
	forEver = 100 * crowdTimeout
)

// crowd is some nodes whose goroutines call the API at random, under faults. A seed
// fixes each goroutine's choices, though not how the scheduler interleaves them.
type crowd struct {
	*network
	cfg   ftmp.GroupConfig
	over  atomic.Bool
	lives atomic.Int32

	mu        sync.Mutex
	trace     []conformance.Event
	refused   []string        // messages that must be delivered nowhere
	delivered map[string]bool // anywhere
	outcomes  map[string]int
}

// life is one node, from its start to its close.
type life struct {
	*crowd
	*ftmp.Group
	name  string
	node  *ftmp.Node
	link  *chaos.Transport
	reads atomic.Int64

	// Guarded by the crowd's lock.
	accepted  int
	confirmed []string // by SendWait
}

// caller is one goroutine of a life.
type caller struct {
	*life
	rand *rand.Rand
	name string
	sent int
}

func TestRandomCallsCancellationsAndFaults(t *testing.T) {
	outcomes, n := map[string]int{}, *seeds
	if testing.Short() {
		n = min(n, 15)
	}
	for seed := *firstSeed; seed < *firstSeed+n && !t.Failed(); seed++ {
		inBubble(t, func(t *testing.T, n *network) {
			(&crowd{network: n, delivered: map[string]bool{}, outcomes: outcomes}).run(seed)
			if t.Failed() {
				t.Logf("try again with: go test ./ftmp -run RandomCalls -first-seed %d -seeds 1 -count 20", seed)
			}
		})
	}
	t.Log(outcomes)
	for _, err := range []error{nil, context.Canceled, context.DeadlineExceeded, ftmp.ErrFull, ftmp.ErrNoQuorum, ftmp.ErrInDoubt, ftmp.ErrSlowReader, ftmp.ErrClosed} {
		if outcomes[fmt.Sprint(err)] == 0 && n >= 40 && !t.Failed() {
			t.Errorf("no call ended with %v", err)
		}
	}
}

func (c *crowd) run(seed uint64) {
	r := rand.New(rand.NewPCG(seed, 0))
	c.cfg = ftmp.GroupConfig{
		Name: "g", Founders: []ftmp.ProcessorID{1, 2, 3}, Timeout: crowdTimeout, Heartbeat: crowdTimeout / 8, Merge: oneOf(r, "", "merged"),
		Window: oneOf(r, 0, 2), SendBuffer: oneOf(r, 0, 1, 3000), ReceiveBuffer: oneOf(r, 0, 2000, 2000),
	}
	var hosts sync.WaitGroup
	for _, id := range c.cfg.Founders {
		r := fork(r)
		hosts.Go(func() {
			for !c.over.Load() {
				c.live(id, r)
			}
		})
	}
	time.Sleep(20 * crowdTimeout)
	c.over.Store(true)
	hosts.Wait()
	if err := conformance.Check(c.trace); err != nil {
		c.t.Error(err)
	}
	for _, message := range c.refused {
		if c.delivered[message] {
			c.t.Errorf("%s was refused, and then delivered", message)
		}
	}
}

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func fork(r *rand.Rand) *rand.Rand { return rand.New(rand.NewPCG(r.Uint64(), r.Uint64())) }

func upTo(r *rand.Rand, d time.Duration) time.Duration { return time.Duration(r.Int64N(int64(d))) }

// live starts a node, puts faults on it for a while, and ends it in one of several ways.
func (c *crowd) live(id ftmp.ProcessorID, r *rand.Rand) {
	// A write that takes time leaves the node unlocked with its waiters not yet woken.
	port, writing := &hooked{Transport: c.Attach()}, oneOf(r, 0, time.Millisecond)
	port.hook.Store(new(func() { time.Sleep(writing) }))
	l := &life{crowd: c, name: fmt.Sprint("life", c.lives.Add(1)), link: &chaos.Transport{Transport: port, Loss: oneOf(r, 0, 0.05)}}
	var err error
	if l.node, err = ftmp.Start(ftmp.Config{ID: id, Transport: l.link}); err != nil {
		c.t.Error(err)
		return
	}
	var callers sync.WaitGroup
	defer callers.Wait()
	defer l.close()
	ctx, cancel := context.WithTimeout(context.Background(), oneOf(r, upTo(r, crowdTimeout), 5*crowdTimeout))
	defer cancel()
	if l.Group, err = l.node.Join(ctx, c.cfg); err != nil {
		return
	}
	if l.Status().Phase == pgmp.Ended {
		c.t.Error("Join returns a group that it has abandoned")
	}
	var senders sync.WaitGroup
	for i := range 3 {
		s := &caller{life: l, rand: fork(r), name: fmt.Sprint(l.name, ".", i)}
		senders.Go(func() {
			for !errors.Is(s.call(), ftmp.ErrClosed) {
				time.Sleep(upTo(s.rand, crowdTimeout/5))
			}
		})
	}
	reader := &caller{life: l, rand: fork(r), name: l.name + ".reader"}
	callers.Go(func() { reader.read(senders.Wait) })

	for range r.IntN(20) {
		l.link.Cut.Store(r.IntN(10) == 0)
		if time.Sleep(upTo(r, 2*crowdTimeout)); r.IntN(4) == 0 {
			_ = l.ForceViewRiskingSplitBrain() // it fails unless the quorum is lost
		}
	}
	l.link.Cut.Store(false)
	l.wantReading()
	l.link.Cut.Store(r.IntN(4) == 0)
	if r.IntN(2) == 0 {
		callers.Go(l.close)
		_ = (&caller{life: l, rand: r}).timed("Leave", false, l.Leave) // the reader sees the outcome
	}
}

// wantReading checks that the reader is not stuck in a call that waits for the reader.
func (l *life) wantReading() {
	before := l.reads.Load()
	for began := time.Now(); l.reads.Load() == before && l.Status().Phase == pgmp.Active; time.Sleep(crowdTimeout / 10) {
		if time.Since(began) > 20*crowdTimeout {
			l.t.Errorf("the reader of %s is stuck, and the laggards are %v", l.name, l.Status().Laggards)
			return
		}
	}
}

func (l *life) close() {
	began := time.Now()
	if err := l.node.Close(); err != nil || time.Since(began) > 2*crowdTimeout {
		l.t.Errorf("Close returns %v after %v", err, time.Since(began))
	}
}

// timed makes a call with some context, and checks that it heeds that context and does not hang.
func (c *caller) timed(what string, patient bool, call func(context.Context) error) error {
	limit := oneOf(c.rand, 0, upTo(c.rand, time.Millisecond), upTo(c.rand, 3*crowdTimeout))
	if patient && c.rand.IntN(2) == 0 {
		limit = forEver
	}
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	if c.rand.IntN(8) == 0 {
		defer time.AfterFunc(upTo(c.rand, time.Millisecond), cancel).Stop()
	}
	began := time.Now()
	err := call(ctx)
	if took := time.Since(began); took > limit+crowdTimeout/10 || took >= forEver {
		c.t.Errorf("%s, given %v, returns %v after %v", what, limit, err, took)
	}
	return err
}

func (c *caller) message() []byte {
	c.sent++
	return fmt.Appendf(nil, "%s %d %s", c.name, c.sent, strings.Repeat("-", oneOf(c.rand, 0, 0, 1000, 5000)))
}

func label(message []byte) string { return strings.TrimRight(string(message), " -") }

// call makes one random call, and notes what it promises of its messages.
func (c *caller) call() (err error) {
	messages, taken, confirmed := [][]byte{c.message()}, 0, false
	switch c.rand.IntN(8) {
	case 0:
		err = c.timed("Send", true, func(ctx context.Context) error { return c.Send(ctx, messages[0]) })
	case 1:
		messages = append(messages, c.message(), c.message())
		err = c.timed("SendBatch", true, func(ctx context.Context) (err error) { taken, err = c.SendBatch(ctx, messages); return err })
	case 2, 3:
		err = c.timed("SendWait", true, func(ctx context.Context) error { return c.SendWait(ctx, messages[0]) })
		confirmed = err == nil
	case 4:
		err = c.TrySend(messages[0])
	case 5:
		err = c.Reply(messages[0])
	case 6:
		messages, err = nil, c.timed("Wait", false, c.Wait)
	default:
		c.SetMerged(c.rand.IntN(2) == 0)
		if messages = nil; c.Status().Group != "g" || c.node.Status().ID == 0 {
			c.t.Error("the status is empty")
		}
	}
	if err == nil || errors.Is(err, ftmp.ErrInDoubt) {
		taken = len(messages)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.accepted += taken; confirmed {
		c.confirmed = append(c.confirmed, label(messages[0]))
	}
	for _, message := range messages[taken:] {
		c.refused = append(c.refused, label(message))
	}
	known := []error{nil, ftmp.ErrInDoubt, ftmp.ErrSlowReader, ftmp.ErrFull, ftmp.ErrNoQuorum, ftmp.ErrExcluded, ftmp.ErrClosed, context.Canceled, context.DeadlineExceeded}
	if i := slices.IndexFunc(known, func(k error) bool { return errors.Is(err, k) }); i >= 0 {
		c.outcomes[fmt.Sprint(known[i])]++
	} else {
		c.t.Errorf("a call fails with %v", err)
	}
	return err
}

// next reads some events in either way.
func (c *caller) next(ctx context.Context) ([]ftmp.Event, error) {
	if c.rand.IntN(2) == 0 {
		events := make([]ftmp.Event, 1+c.rand.IntN(8))
		n, err := c.ReadBatch(ctx, events)
		return events[:n], err
	}
	for e, err := range c.Events(ctx) {
		if err != nil {
			return nil, err
		}
		return []ftmp.Event{e}, nil
	}
	return nil, io.EOF
}

// read reads to the end, calling the API as it goes. Each message that the node took must then have come back, or be in doubt.
func (c *caller) read(awaitSenders func()) {
	var last ftmp.Event
	own, latest, inDoubt := map[string]bool{}, map[string]int{}, 0
	for last.Kind != ftmp.EventLeft {
		c.reads.Add(1)
		var events []ftmp.Event
		err := c.timed("reading", false, func(ctx context.Context) (err error) { events, err = c.next(ctx); return err })
		if err != nil && !errors.Is(err, context.Canceled) && !errors.Is(err, context.DeadlineExceeded) {
			c.t.Errorf("the events end with %v, and not with EventLeft", err)
			break
		}
		for _, last = range events {
			e, sender, number := record.Event(last), "", 0
			e.Process, e.Data, inDoubt = c.life.name, label(last.Data), inDoubt+last.InDoubt
			if _, err := fmt.Sscan(e.Data, &sender, &number); last.Kind == ftmp.EventMessage && (err != nil || number <= latest[sender]) {
				c.t.Errorf("%q comes after number %d", e.Data, latest[sender])
			}
			if latest[sender] = number; strings.HasPrefix(sender, c.life.name+".") {
				own[e.Data] = true
			}
			c.mu.Lock()
			c.trace, c.delivered[e.Data] = append(c.trace, e), true
			c.mu.Unlock()
		}
		if c.rand.IntN(8) == 0 {
			_ = c.call() // it has noted the outcome
		}
	}
	awaitSenders()
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(own)+inDoubt != c.accepted {
		c.t.Errorf("of %d messages that %s took, %d came back and %d are in doubt", c.accepted, c.life.name, len(own), inDoubt)
	}
	for _, message := range c.confirmed {
		if !own[message] {
			c.t.Errorf("SendWait succeeded for %s, which was not delivered here", message)
		}
	}
}
