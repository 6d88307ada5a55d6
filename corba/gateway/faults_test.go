package gateway_test

import (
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

func TestOfTwoReplicasThatDifferThePrimarysStateHolds(t *testing.T) {
	for dropper, outcome := range [][3]string{{"COMM_FAILURE 2", "1", "b"}, {"1", "2", "a b"}} {
		inGroupOf(t, quirks{stateful: true}, gateway.Config{}, func(t *testing.T, g *group) {
			must(t, g.members[2].Close(t.Context()))
			c := g.members[1].connect()
			g.members[dropper].backend.once(drop)
			want(t, c.call("a"), outcome[0])
			want(t, c.call("b"), outcome[1])
			time.Sleep(time.Minute)
			wantSeen(t, outcome[2], g.members[:2]...)
			wantServing(t, g.members[:2]...)
		})
	}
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
