package gateway_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/corba/gateway"
	"github.com/goftmp/go-ftmp/corba/giop"
)

// once makes a server meddle with its next reply.
func (s *server) once(meddle func(*giop.Message) bool) {
	s.set(func(q *quirks) {
		q.meddle = func(reply *giop.Message) bool {
			s.set(func(q *quirks) { q.meddle = nil })
			return meddle(reply)
		}
	})
}

func drop(*giop.Message) bool { return false }

func wantServing(t *testing.T, members ...*member) {
	t.Helper()
	for _, m := range members {
		must(t, m.Err())
	}
}

func TestAReplicaThatMissesARequestNeverAnswersUntilItHasCaughtUp(t *testing.T) {
	for missing := range 3 {
		inGroupOf(t, quirks{stateful: true}, gateway.Config{}, func(t *testing.T, g *group) {
			// Its replies are too long to be compared, and come first.
			for i, m := range g.members {
				m.backend.set(func(q *quirks) {
					q.meddle = func(reply *giop.Message) bool {
						if reply.Body = append([]byte("number "), reply.Body...); i != missing {
							time.Sleep(time.Millisecond)
						}
						return i != missing || reply.RequestID != 1
					}
				})
			}
			c, all := g.members[missing].connect(), ""
			for i := range 50 {
				want(t, c.call("a"), fmt.Sprint("number ", i+1))
				all += " a"
				time.Sleep(100 * time.Millisecond)
			}
			wantSeen(t, all[1:], g.members[:]...)
			wantServing(t, g.members[:]...)
		})
	}
}

func TestAReplicaThatMissesAOneWayRequestAndCannotCatchUpStaysOut(t *testing.T) {
	inGroup(t, gateway.Config{}, func(t *testing.T, g *group) {
		g.members[1].backend.once(drop)
		c := g.members[1].connect()
		c.send(giop.Message{OneWay: true, Operation: "a"})
		time.Sleep(10 * time.Minute)
		want(t, g.members[1].connect().call("b"), "2")
		if wantSeen(t, "", g.members[1]); !errors.Is(g.members[1].Err(), connection.ErrDissent) {
			t.Errorf("its gateway says %v", g.members[1].Err())
		}
	})
}

func TestOfTwoReplicasThatDifferOneThatDroppedLosesAndOtherwiseThePrimaryWins(t *testing.T) {
	raise := func(reply *giop.Message) bool { reply.Status = giop.UserException; return true }
	for odd := range 2 {
		for _, meddle := range []func(*giop.Message) bool{drop, raise} {
			inGroupOf(t, quirks{stateful: true}, gateway.Config{}, func(t *testing.T, g *group) {
				must(t, g.members[2].Close(t.Context()))
				c := g.members[1].connect()
				g.members[odd].backend.once(meddle)
				want(t, c.call("a")+c.call("b"), "12")
				time.Sleep(time.Minute)
				wantSeen(t, "a b", g.members[:2]...)
				wantServing(t, g.members[:2]...)
			})
		}
	}
}

func TestAWriteThatOneReplicaDroppedOutlastsAChangeOfTheReplicas(t *testing.T) {
	for name, change := range map[string]func(*group) *member{
		"join": func(g *group) *member {
			joiner, err := g.start(4)
			must(g.t, err)
			return joiner
		},
		"leave": func(g *group) *member { must(g.t, g.members[2].Close(g.t.Context())); return g.members[1] },
		"crash": func(g *group) *member { g.members[2].link.Cut.Store(true); return g.members[1] },
	} {
		t.Run(name, func(t *testing.T) {
			inGroupOf(t, quirks{stateful: true}, gateway.Config{}, func(t *testing.T, g *group) {
				g.members[0].backend.once(drop)
				want(t, g.members[1].connect().call("a"), "1")
				other := change(g)
				time.Sleep(time.Minute)
				wantSeen(t, "a", g.members[0], g.members[1], other)
			})
		})
	}
}

func TestASlowGetStateTakesOutNoDonor(t *testing.T) {
	inGroupOf(t, quirks{stateful: true, stateTakes: 11 * time.Second}, gateway.Config{}, func(t *testing.T, g *group) {
		g.members[0].connect().call("a")
		joiner, err := g.start(4)
		must(t, err)
		wantSeen(t, "a", joiner)
		wantServing(t, g.members[:]...)
	})
}

func TestAReplayTakesAsLongAsItNeedsUnlessStartIsGivenUp(t *testing.T) {
	slow := func(*giop.Message) bool { time.Sleep(11 * time.Second); return true }
	inGroupOf(t, quirks{meddle: slow}, gateway.Config{}, func(t *testing.T, g *group) {
		c := g.members[0].connect()
		want(t, c.call("a")+c.call("b"), "12")
		joiner, err := g.start(4)
		must(t, err)
		wantSeen(t, "a b", joiner)
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		began := time.Now()
		if _, err := g.startWithin(ctx, 5); !errors.Is(err, context.DeadlineExceeded) || time.Since(began) > 6*time.Second {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
		time.Sleep(time.Minute) // for its backend to finish
	})
}

// The servants have no set_state, and the gateway's log is full.
func TestBackendsThatHangOrAreCutOffComeBackWithWhatTheyMissed(t *testing.T) {
	hang := func(m *member) {
		m.backend.once(func(*giop.Message) bool { time.Sleep(25 * time.Second); return true })
	}
	for name, fault := range map[string]func(*group){
		"one hangs": func(g *group) { hang(g.members[1]) },
		"two hang":  func(g *group) { hang(g.members[0]); hang(g.members[1]) },
		"all hang":  func(g *group) { hang(g.members[0]); hang(g.members[1]); hang(g.members[2]) },
		"one is cut off": func(g *group) {
			g.members[1].link.Cut.Store(true)
			time.AfterFunc(5*time.Second, func() { g.members[1].link.Cut.Store(false) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			inGroup(t, gateway.Config{MaxLog: 1}, func(t *testing.T, g *group) {
				c := g.members[0].connect()
				c.call("a")
				synctest.Wait()
				fault(g)
				want(t, c.call("b")+c.call("c"), "23")
				time.Sleep(time.Minute)
				wantSeen(t, "a b c", g.members[:]...)
				wantServing(t, g.members[:]...)
			})
		})
	}
}

func TestClientsShareAFewConnectionsToABackend(t *testing.T) {
	for _, limit := range []int{0, 2} {
		inGroupOf(t, quirks{maxOpen: limit}, gateway.Config{}, func(t *testing.T, g *group) {
			for i := range 600 {
				// The padding differs for each client.
				sets := codeSets(string([]byte{0, byte(i), 0, 0, 0, 0, 0, 1, 0, 0, 0, byte(i % 2)}))
				want(t, g.members[i%3].connect().call("a", sets), fmt.Sprint(i+1))
			}
			time.Sleep(time.Second)
			s := g.members[0].backend
			if s.set(func(*quirks) {}); s.open > 3 || limit == 0 && s.dials != 3 {
				t.Errorf("a backend has been dialled %d times, and has %d connections", s.dials, s.open)
			}
			wantServing(t, g.members[:]...)
		})
	}
}

func TestDestroyedObjectsDoNotEndTheTransferOfStates(t *testing.T) {
	inGroupOf(t, quirks{stateful: true}, gateway.Config{MaxLog: 1}, func(t *testing.T, g *group) {
		c := g.members[0].connect()
		c.call("a")
		for i := range 4200 { // more than can be listed
			c.key = fmt.Sprint("iterator ", i)
			c.call("destroy")
		}
		joiner, err := g.start(4)
		must(t, err)
		wantSeen(t, "a", joiner)
	})
}

func TestPaddingIsNeverCompared(t *testing.T) {
	var garbage atomic.Uint32
	pad := func(reply *giop.Message) bool {
		reply.LittleEndian, reply.Body = reply.RequestID%2 == 0, []byte{1, byte(garbage.Add(1)), 0, 7}
		return true
	}
	inGroupOf(t, quirks{meddle: pad}, gateway.Config{}, func(t *testing.T, g *group) {
		c := g.members[0].connect()
		c.call("a")
		c.call("b")
		joiner, err := g.start(4)
		must(t, err)
		time.Sleep(time.Minute)
		wantServing(t, append(g.members[:], joiner)...)
	})
}
