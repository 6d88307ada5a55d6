package replica_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
)

func TestAPrimaryThatIsCutOffGivesWayBeforeTheNextBegins(t *testing.T) {
	for name, with := range map[string]func(*testing.T, func(*testing.T, *cluster)){
		"in memory": func(t *testing.T, test func(*testing.T, *cluster)) { withCluster(t, replica.Config{}, nil, test) },
		"durable":   func(t *testing.T, test func(*testing.T, *cluster)) { withKeepers(t, 3, test) },
	} {
		t.Run(name, func(t *testing.T) {
			with(t, func(t *testing.T, c *cluster) {
				leading, token, err := c.member(1).Lead(t.Context())
				must(t, err)
				_, _, err = c.member(2).Lead(within(t, 5*time.Second))
				if wantError(t, err, context.DeadlineExceeded); leading.Err() != nil {
					t.Fatal("the primary gives way for no reason")
				}
				c.member(1).link.Cut.Store(true)
				next, nextToken, err := c.member(2).Lead(t.Context())
				if must(t, err); nextToken <= token {
					t.Errorf("token %d follows %d", nextToken, token)
				}
				wantError(t, context.Cause(leading), connection.ErrDeposed)
				c.member(1).link.Cut.Store(false)
				c.member(1).wantCountSoon(0)
				if next.Err() != nil || c.member(1).Progress().Primary != 2 {
					t.Error("the primary changes when the old one returns")
				}
				must(t, c.member(2).Close(patient(t)))
				wantError(t, context.Cause(next), connection.ErrDeposed)
			})
		})
	}
}

func (m *member) wantCountSoon(want uint64) {
	time.Sleep(5 * time.Second)
	m.wantCount(want)
}

func TestAKeyRunsOnceThroughAnyMemberAndAcrossRestarts(t *testing.T) {
	withKeepers(t, 3, func(t *testing.T, c *cluster) {
		repeat := func(ids ...int) {
			var callers sync.WaitGroup
			for _, id := range ids {
				callers.Go(func() {
					if result, err := c.member(id).ApplyOnce(patient(t), "a key", []byte("a command")); err != nil || result[7] != 2 {
						t.Errorf("member %d gets %v, %v", id, result, err)
					}
				})
			}
			callers.Wait()
		}
		c.member(1).apply(10)
		repeat(1, 2, 3, 1)
		c.crash(1, 2, 3)
		must(t, os.RemoveAll(c.dir(3)))
		c.restart(1, 2, 3)
		repeat(1, 2, 3)
		_, err := c.member(3).ApplyOnce(patient(t), "a key", []byte("another command"))
		if wantError(t, err, replica.ErrKeyReused); errors.Is(err, ftmp.ErrInDoubt) {
			t.Errorf("%v is in doubt", err)
		}
		c.member(3).wantCount(2)
	})
}

func TestPeekWorksWithoutAQuorumAndSaysHowFarItHasCome(t *testing.T) {
	withCluster(t, replica.Config{}, nil, func(t *testing.T, c *cluster) {
		three := c.member(3)
		peek := func() (count uint64, at ftmp.Position) {
			must(t, three.Peek(patient(t), func(p ftmp.Position) { count, at = three.state.count, p }))
			return count, at
		}
		three.apply(10)
		three.link.Cut.Store(true)
		c.member(1).apply(10)
		time.Sleep(3 * time.Second)
		wantError(t, three.Read(patient(t), func() {}), ftmp.ErrNoQuorum)
		count, before := peek()
		three.link.Cut.Store(false)
		three.wantCountSoon(2)
		if later, after := peek(); count != 1 || later != 2 || after.Index <= before.Index {
			t.Errorf("it sees %d at %v, and then %d at %v", count, before, later, after)
		}
	})
}

// skew makes a member's results differ from here on.
func (m *member) skew() { must(m.t, m.Read(patient(m.t), func() { m.state.count += 100 })) }

func TestADissenterIsNamedAndGivesItsStateToNobody(t *testing.T) {
	withCluster(t, replica.Config{}, nil, func(t *testing.T, c *cluster) {
		var gave atomic.Bool
		c.onPage(func(donor *member, _ int) error { gave.CompareAndSwap(false, donor == c.member(1)); return nil })
		c.member(1).skew()
		c.member(2).apply(10)
		time.Sleep(3 * time.Second)
		c.log.Want(t, "replica 1 has DIVERGED", 2)
		c.log.Want(t, "of replica 1 differ from the majority's", 1)
		if status := c.member(3).Progress(); fmt.Sprint(status.Dissenters) != "[1]" || !status.Ready || c.member(1).Progress().Ready {
			t.Errorf("the status is %+v", status)
		}
		_, err := c.member(1).Backup(patient(t), io.Discard)
		wantError(t, err, replica.ErrDissent)
		for range 5 {
			must(t, c.member(3).Close(patient(t)))
			c.restart(3)
		}
		if c.member(3).wantCount(1); gave.Load() {
			t.Error("the dissenter has given its state")
		}
		// When it is all that is left, an operator can still go on from it.
		must(t, errors.Join(c.member(2).Close(patient(t)), c.member(3).Close(patient(t))))
		time.AfterFunc(10*time.Second, func() {
			c.log.Want(t, "only replicas [1] are up to date", 1)
			must(t, c.member(1).ForceViewRiskingSplitBrain())
		})
		c.restart(2)
		c.member(2).wantCount(101)
	})
}

func TestADissenterStopsIfItIsToldToAndStaysOneThroughARestart(t *testing.T) {
	withKeepers(t, 3, func(t *testing.T, c *cluster) {
		c.crash(3)
		c.cfg.StopOnDissent = true
		// Other code gives other results.
		c.newState = func() (state *tally) { state = &tally{}; state.onApply = func() { state.count++ }; return state }
		c.restart(3)
		c.member(1).apply(10)
		time.Sleep(3 * time.Second)
		wantError(t, c.member(3).Wait(patient(t)), replica.ErrDissent)
		c.crash(3)
		_, err := c.start(3, c.newState())
		wantError(t, err, replica.ErrDissent)
		// With the right code, the replay gives the right results.
		c.newState = nil
		c.restart(3)
		c.member(3).wantCountSoon(1)
	})
}

func TestTwoReplicasThatDifferAreInDispute(t *testing.T) {
	withKeepers(t, 2, func(t *testing.T, c *cluster) {
		c.member(1).skew()
		c.member(1).apply(10)
		time.Sleep(time.Minute)
		c.log.Want(t, "replicas [1 2] have DIVERGED", 2)
		if status := c.member(2).Progress(); !status.Disputed || len(status.Dissenters) > 0 {
			t.Errorf("the status is %+v", status)
		}
	})
}

// digested offers a digest of its pages, which no result shows.
type digested struct{ *tally }

func (d digested) Digest() []byte { return fmt.Append(nil, len(d.pages)) }

func TestAFounderWithAnotherInitialStateIsFoundByItsDigest(t *testing.T) {
	withKeepers(t, 0, func(t *testing.T, c *cluster) {
		c.cfg.Group.Founders, c.wrap = []ftmp.ProcessorID{1, 2, 3}, func(s *tally) replica.StateMachine { return digested{s} }
		var starting sync.WaitGroup
		for id := 1; id <= 3; id++ {
			starting.Go(func() { c.members[id-1], _ = c.start(id, &tally{pages: pages(id / 3)}) }) // a failure leaves nil
		}
		starting.Wait()
		time.Sleep(3 * time.Second)
		before := c.member(1).Progress()
		time.Sleep(time.Minute)
		if after := c.member(1).Progress(); fmt.Sprint(before.Dissenters) != "[3]" || after.Position != before.Position {
			t.Errorf("the dissenters are %v, and the idle group goes from %v to %v", before.Dissenters, before.Position, after.Position)
		}
	})
}

func TestAPanicNamesItsEntryAndMendedCodeResumes(t *testing.T) {
	withKeepers(t, 3, func(t *testing.T, c *cluster) {
		c.member(1).apply(10)
		for id := 1; id <= 3; id++ {
			m := c.member(id)
			must(t, m.Read(patient(t), func() { m.state.onApply = func() { panic("a bug") } }))
		}
		time.Sleep(5 * time.Second)
		at := c.member(2).Progress().Position
		_, err := c.member(2).Apply(patient(t), nil)
		at.Index++
		wantError(t, err, ftmp.ErrInDoubt)
		wantText(t, c.member(2).Wait(patient(t)), at.String(), "from processor 2", "panic: a bug", "framework_test.go")
		c.crash(1, 2, 3)
		c.restart(1, 2, 3)
		c.member(1).wantCount(2)
	})
}
