package replica_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/replica"
	"github.com/goftmp/go-ftmp/transport"
)

// load is a writer and a reader on one member, with the longest that each has waited.
type load struct {
	writes              atomic.Int64
	writeWait, readWait time.Duration
	stop                func()
}

func (m *member) load(size int, pause time.Duration) *load {
	ctx, cancel := context.WithCancel(m.t.Context())
	var running sync.WaitGroup
	l := &load{stop: func() { cancel(); running.Wait() }}
	repeat := func(longest *time.Duration, pause time.Duration, try func() error) {
		for ; ctx.Err() == nil; time.Sleep(pause) {
			start := time.Now()
			if err := try(); err != nil && ctx.Err() == nil {
				m.t.Error(err)
				return
			}
			*longest = max(*longest, time.Since(start))
		}
	}
	running.Go(func() {
		repeat(&l.writeWait, pause, func() error {
			l.writes.Add(1)
			_, err := m.Apply(context.Background(), make([]byte, size))
			return err
		})
	})
	running.Go(func() { repeat(&l.readWait, 50*time.Millisecond, func() error { return m.Read(ctx, func() {}) }) })
	return l
}

// rate returns how many writes are made in the next second.
func (l *load) rate() int64 {
	before := l.writes.Load()
	time.Sleep(time.Second)
	return l.writes.Load() - before
}

func TestAnExcludedReplicaFetchesOnlyWhatItMissed(t *testing.T) {
	withCluster(t, replica.Config{}, pages(4), func(t *testing.T, c *cluster) {
		away, l := c.members[2], c.members[0].load(1000, 5*time.Millisecond)
		away.link.Cut.Store(true)
		time.Sleep(2 * time.Second)
		away.link.Cut.Store(false)
		time.Sleep(time.Second)
		l.stop()
		wantSame(t, c.members...)
		if got, want := away.Progress(), c.members[0].Progress(); got.CatchUps != 1 || got.Checkpoints != 0 || away.state.restores != 0 || got.Position != want.Position {
			t.Errorf("it is at %+v, and another at %+v", got, want)
		}
	})
}

func TestACheckpointReachesTheJoinerAlone(t *testing.T) {
	withCluster(t, replica.Config{}, pages(4), func(t *testing.T, c *cluster) {
		var toFounders atomic.Int64
		c.SetFilter(func(_, to *transport.MemoryPort, data []byte) bool {
			for _, m := range c.members {
				if to == m.port {
					toFounders.Add(int64(len(data)))
				}
			}
			return true
		})
		joiner, err := c.start(4, &tally{})
		must(t, err)
		if wantSame(t, c.members[0], joiner); toFounders.Load() > pageSize/2 {
			t.Errorf("the founders received %d bytes", toFounders.Load())
		}
	})
}

func TestACheckpointGetsThroughABadPath(t *testing.T) {
	var count atomic.Int64
	for name, fault := range map[string]func(*cluster){
		"lossy": func(c *cluster) {
			c.SetFilter(func(_, _ *transport.MemoryPort, _ []byte) bool { return count.Add(1)%7 != 0 })
		},
		"narrow": func(c *cluster) {
			c.SetFilter(func(_, _ *transport.MemoryPort, data []byte) bool { return len(data) <= 600 })
		},
		"no unicast": func(c *cluster) { c.noUnicast.Store(true) },
	} {
		t.Run(name, func(t *testing.T) {
			withCluster(t, replica.Config{}, pages(1), func(t *testing.T, c *cluster) {
				fault(c)
				joiner, err := c.start(4, &tally{})
				must(t, err)
				wantSame(t, c.members[0], joiner)
			})
		})
	}
}

func TestAJoinerWhoseRestoreHangsIsDropped(t *testing.T) {
	withCluster(t, replica.Config{MaxBacklog: 1 << 20}, pages(8), func(t *testing.T, c *cluster) {
		l, release := c.members[0].load(10_000, 10*time.Millisecond), make(chan struct{})
		joined := make(chan *member)
		go func() {
			joiner, err := c.start(4, &tally{onRead: func() { <-release }})
			wantError(t, err, nil)
			joined <- joiner
		}()
		time.Sleep(10 * time.Second)
		if rate := l.rate(); rate < 99 || c.members[0].Progress().Log > 2<<20 {
			t.Errorf("beside a joiner that hangs, there are %d writes a second, and %+v", rate, c.members[0].Progress())
		}
		c.log.Want(t, "is dropped while it waits for the joiner's Restore", 1)
		close(release)
		joiner := <-joined
		if l.stop(); l.writeWait > time.Second || l.readWait > 0 {
			t.Errorf("a write waited %v, and a read %v", l.writeWait, l.readWait)
		}
		wantSame(t, c.members[0], joiner)
	})
}

func TestLargeCommandsDoNotWaitLongForASlowJoiner(t *testing.T) {
	withCluster(t, replica.Config{MaxBacklog: 1 << 20}, pages(12), func(t *testing.T, c *cluster) {
		l := c.members[0].load(pageSize, 300*time.Millisecond)
		_, err := c.start(4, &tally{readsPerSecond: pageSize})
		if l.stop(); err != nil || l.writeWait > 1500*time.Millisecond {
			t.Errorf("it joins with %v, and a write waited %v", err, l.writeWait)
		}
	})
}

func TestASlowJoinerSlowsWritersAndNeverStopsThem(t *testing.T) {
	withCluster(t, replica.Config{MaxBacklog: 4 << 20}, pages(12), func(t *testing.T, c *cluster) {
		l := c.members[0].load(20_000, 10*time.Millisecond)
		joiner, err := c.start(4, &tally{readsPerSecond: pageSize})
		must(t, err)
		if l.stop(); l.writeWait > 500*time.Millisecond || l.readWait > 0 || joiner.state.restores != 1 {
			t.Errorf("a write waited %v, and a read %v, in %d restores", l.writeWait, l.readWait, joiner.state.restores)
		}
		c.log.Want(t, "writers are slowed", 1)
		wantSame(t, c.members[0], joiner)
	})
}

// slowDown makes each command take some members a while, until the returned function is called.
func slowDown(by time.Duration, members ...*member) (mend func()) {
	var mended atomic.Bool
	for _, m := range members {
		must(m.t, m.Read(patient(m.t), func() {
			m.state.onApply = func() {
				if !mended.Load() {
					time.Sleep(by)
				}
			}
		}))
	}
	return func() { mended.Store(true) }
}

func TestAFarSlowerReplicaStepsOutAndComesBack(t *testing.T) {
	withCluster(t, replica.Config{}, nil, func(t *testing.T, c *cluster) {
		slow := c.members[2]
		mend, l := slowDown(time.Second, slow), c.members[0].load(64<<10, 20*time.Millisecond)
		time.Sleep(8 * time.Second)
		_, err := slow.Apply(patient(t), nil)
		if wantError(t, err, replica.ErrCatchingUp); l.rate() < 49 || slow.Progress().StepOuts != 1 {
			t.Errorf("there are %d writes a second, and the slow one has %+v", l.rate(), slow.Progress())
		}
		mend()
		must(t, slow.Wait(patient(t)))
		l.stop()
		wantSame(t, c.members...)
	})
}

func TestNobodyStepsOutUnlessAMajorityIsFast(t *testing.T) {
	for _, slow := range []int{2, 3} {
		t.Run(fmt.Sprint(slow, " are slow"), func(t *testing.T) {
			withCluster(t, replica.Config{}, nil, func(t *testing.T, c *cluster) {
				mend, ctx := slowDown(500*time.Millisecond, c.members[3-slow:]...), within(t, 20*time.Second)
				var err error
				for err == nil {
					_, err = c.members[0].Submit(ctx, make([]byte, 256<<10))
				}
				if mend(); !errors.Is(err, context.DeadlineExceeded) {
					t.Error(err)
				}
				time.Sleep(time.Second)
				c.log.Want(t, "steps out", 0)
				wantSame(t, c.members...)
			})
		})
	}
}

func TestStaleReplicasRestoreOneAtATime(t *testing.T) {
	withCluster(t, replica.Config{MaxBacklog: 10_000}, pages(2), func(t *testing.T, c *cluster) {
		var mu sync.Mutex
		var order []int
		var stale []*member
		for id := 4; id <= 5; id++ {
			m, err := c.start(id, &tally{})
			must(t, err)
			must(t, m.Read(patient(t), func() {
				m.state.onRead = func() {
					mu.Lock()
					order = append(order, id)
					mu.Unlock()
					time.Sleep(time.Second)
				}
			}))
			stale = append(stale, m)
		}
		for _, m := range []*member{stale[1], stale[0]} {
			m.link.Cut.Store(true)
			for range 10 { // more than the logs keep
				c.members[0].apply(30_000)
			}
		}
		time.Sleep(time.Second)
		stale[0].link.Cut.Store(false)
		stale[1].link.Cut.Store(false)
		time.Sleep(time.Second)
		if wantSame(t, c.members[0], stale[0], stale[1]); len(order) != 6 || len(slices.Compact(slices.Clone(order))) != 2 {
			t.Errorf("the pages were restored in the order %v", order)
		}
	})
}
