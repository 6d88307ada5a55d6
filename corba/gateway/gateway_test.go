package gateway_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/corba/gateway"
	"github.com/goftmp/go-ftmp/corba/giop"
)

func TestEachClientKeepsItsOwnCodeSetsThroughIdleClosesAndJoins(t *testing.T) {
	inGroup(t, gateway.Config{}, func(t *testing.T, g *group) {
		a, b, plain := g.members[0].connect(), g.members[0].connect(), g.members[1].connect()
		a.call("a", codeSets("/utf8"))
		b.call("b", codeSets("/latin"), giop.ServiceContext{ID: giop.BiDirectional, Data: []byte("call me")})
		plain.call("c")
		synctest.Wait()
		g.members[2].backend.hangUp(true)
		joiner, err := g.start(4)
		must(t, err)
		want(t, a.call("d")+b.call("e")+plain.call("f"), "456")
		wantSeen(t, "a/utf8 b/latin c d/utf8 e/latin f", append(g.members[:], joiner)...)
	})
}

func TestOneWayLocateCancelAndFragments(t *testing.T) {
	inGroup(t, gateway.Config{}, func(t *testing.T, g *group) {
		c := g.members[0].connect()
		c.send(giop.Message{OneWay: true, RequestID: 8, Operation: "one-way"})
		c.send(giop.Message{Version: giop.Version12, More: true, RequestID: 9, Operation: "unfinished"})
		c.send(giop.Message{Version: giop.Version12, Type: giop.CancelRequest, RequestID: 9})
		c.send(giop.Message{Version: giop.Version11, More: true, RequestID: 10, Operation: "fragmented"})
		c.send(giop.Message{Version: giop.Version11, Type: giop.Fragment})
		want(t, string(c.next().Body), "2")
		c.send(giop.Message{Type: giop.LocateRequest, RequestID: 11})
		if m := c.next(); m.Type != giop.LocateReply || m.RequestID != 11 || m.Status != giop.ObjectHere {
			t.Errorf("got %+v", m)
		}
		c.send(giop.Message{Version: giop.Version12, Type: giop.CloseConnection})
		wantSeen(t, "one-way fragmented", g.members[:]...)
		open := slices.DeleteFunc(g.members[1].backend.conns, func(c net.Conn) bool { return c.SetDeadline(time.Time{}) != nil })
		if len(open) != 3 {
			t.Errorf("a backend keeps %d connections, and not the watch and one for each version that was used", len(open))
		}
	})
}

func TestARetryIsExecutedOnceWhicheverGatewayItReaches(t *testing.T) {
	inGroup(t, gateway.Config{}, func(t *testing.T, g *group) {
		ft := giop.FTRequest{ClientID: "me", RetentionID: 1}
		want(t, g.members[0].connect().call("pay", ft.Context()), "1")
		joiner, err := g.start(4)
		must(t, err)
		c := joiner.connect()
		want(t, c.call("other")+c.call("pay", ft.Context()), "21")
		ft.RetentionID++
		want(t, c.call("pay", ft.Context()), "3")
		wantSeen(t, "pay other pay", g.members[1], joiner)
	})
}

func TestAClientIsNeverForwardedToAReplica(t *testing.T) {
	inGroup(t, gateway.Config{}, func(t *testing.T, g *group) {
		c := g.members[0].connect()
		want(t, c.call("go to other"), "forward to {127.0.0.1 2809} other")
		want(t, c.call("go to k"), "OBJ_ADAPTER 1")
	})
}

func TestBadClientsAreClosedAndHarmNoReplica(t *testing.T) {
	inGroup(t, gateway.Config{MaxMessage: 4096, MaxClients: 2, IdleTimeout: time.Minute}, func(t *testing.T, g *group) {
		m := g.members[0]
		for _, bad := range [][]byte{
			[]byte("GET / HTTP/1"),
			giop.Message{Body: make([]byte, 5000)}.Bytes()[:giop.HeaderSize],
			giop.Message{Type: giop.Reply}.Bytes(),
			giop.Message{Contexts: []giop.ServiceContext{{ID: giop.FTRequestContext, Data: []byte{0}}}}.Bytes(),
			giop.Message{Operation: "garble"}.Bytes(),
			bytes.Replace(giop.Message{Operation: "op"}.Bytes(), []byte("op\x00"), []byte("op!"), 1),
		} {
			c := m.connect()
			_, err := c.Write(bad)
			must(t, err)
			c.wantEnd(giop.MessageError)
			synctest.Wait()
		}
		start, slow, idle := time.Now(), m.connect(), m.connect()
		if _, _, err := m.connect().reader.Next(); !errors.Is(err, io.EOF) {
			t.Errorf("one client too many gets %v", err)
		}
		want(t, idle.call("huge"), "IMP_LIMIT 0")
		_, err := slow.Write([]byte("GI"))
		must(t, err)
		slow.wantEnd(giop.CloseConnection)
		tookSlow := time.Since(start)
		if idle.wantEnd(giop.CloseConnection); tookSlow.Round(time.Second) != 10*time.Second || time.Since(start).Round(time.Second) != time.Minute {
			t.Errorf("they were closed after %v and %v", tookSlow, time.Since(start))
		}
		for _, m := range g.members {
			must(t, m.Err())
		}
	})
}

func TestABackendThatRestartsIsNotTakenForTheOldOne(t *testing.T) {
	inGroup(t, gateway.Config{}, func(t *testing.T, g *group) {
		m := g.members[0]
		c := m.connect()
		c.call("a")
		synctest.Wait()
		m.backend.seen = nil
		m.backend.hangUp(false)
		want(t, c.call("b"), "2")
		time.Sleep(5 * time.Second)
		want(t, c.call("c"), "3")
		if wantSeen(t, "", m); !errors.Is(m.Err(), gateway.ErrBackend) {
			t.Errorf("its gateway says %v", m.Err())
		}
	})
}

func TestAnExcludedBackendIsSentOnlyWhatItMissed(t *testing.T) {
	inGroup(t, gateway.Config{BackendTimeout: time.Second}, func(t *testing.T, g *group) {
		c, cutOff := g.members[0].connect(), g.members[2].connect()
		c.call("a")
		synctest.Wait()
		g.members[2].link.Cut.Store(true)
		want(t, cutOff.call("lost"), "TRANSIENT 2")
		c.call("b")
		g.members[2].link.Cut.Store(false)
		want(t, cutOff.call("c"), "3")
		wantSeen(t, "a b c", g.members[:]...)
	})
}

func TestAJoinerIsRefusedWhenTheLogHasOverflowed(t *testing.T) {
	inGroup(t, gateway.Config{MaxLog: 200}, func(t *testing.T, g *group) {
		c := g.members[0].connect()
		c.call("a")
		c.call("b")
		_, err := g.start(4)
		if !errors.Is(err, gateway.ErrCannotCatchUp) || !strings.Contains(err.Error(), `get_state on object "k" gives "BAD_OPERATION", and the requests so far no longer fit the log`) {
			t.Errorf("got %v", err)
		}
		want(t, c.call("c"), "3")
	})
}

func TestARequestThatMakesBackendsHangUpHarmsNoReplica(t *testing.T) {
	inGroup(t, gateway.Config{}, func(t *testing.T, g *group) {
		c := g.members[0].connect()
		want(t, c.call("hang up"), "COMM_FAILURE 2")
		joiner, err := g.start(4)
		must(t, err)
		want(t, c.call("a"), "1")
		wantSeen(t, "a", append(g.members[:], joiner)...)
	})
}

func TestARequestThatReachesNoObjectDoesNotStandInTheWayOfGetState(t *testing.T) {
	inGroup(t, gateway.Config{MaxLog: 1}, func(t *testing.T, g *group) {
		want(t, g.members[0].connect().call("unreadable"), "MARSHAL 1")
		_, err := g.start(4)
		must(t, err)
	})
}

func TestCodeSetsThatComeWithARetryHoldForTheConnection(t *testing.T) {
	inGroup(t, gateway.Config{}, func(t *testing.T, g *group) {
		ft := giop.FTRequest{ClientID: "me", RetentionID: 1}
		g.members[0].connect().call("pay", ft.Context(), codeSets("/utf8"))
		c := g.members[1].connect()
		c.send(giop.Message{Version: giop.Version12, Type: giop.LocateRequest, RequestID: 99})
		c.next()
		c.call("pay", ft.Context(), codeSets("/utf8"))
		c.call("b")
		wantSeen(t, "pay/utf8 b/utf8", g.members[:]...)
	})
}

func TestABackendThatIsSlowToAnswerAgainMayBeAnother(t *testing.T) {
	inGroup(t, gateway.Config{}, func(t *testing.T, g *group) {
		s := g.members[1].backend
		s.mu.Lock()
		s.upAt = time.Now().Add(7 * time.Second)
		s.mu.Unlock()
		s.hangUp(true)
		if time.Sleep(7500 * time.Millisecond); !errors.Is(g.members[1].Err(), gateway.ErrBackend) {
			t.Errorf("its gateway says %v", g.members[1].Err())
		}
	})
}
