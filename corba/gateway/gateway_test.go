package gateway_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/goftmp/go-ftmp/corba/gateway"
	"github.com/goftmp/go-ftmp/corba/giop"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/harness/chaos"
	"github.com/goftmp/go-ftmp/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// server is a backend without get_state. It lists the operations that it is
// asked for, each with its connection's code sets, and answers with their number.
type server struct {
	mu    sync.Mutex
	seen  []string
	conns []net.Conn
	upAt  time.Time // before which connecting takes until then
}

func (s *server) dial(context.Context) (net.Conn, error) {
	s.mu.Lock()
	wait := time.Until(s.upAt)
	s.mu.Unlock()
	time.Sleep(wait)
	s.mu.Lock()
	defer s.mu.Unlock()
	ours, theirs := net.Pipe()
	s.conns = append(s.conns, ours)
	go s.serve(ours)
	return theirs, nil
}

func (s *server) serve(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	codeSets := ""
	for reader := giop.NewReader(conn, 1<<20); ; {
		m, _, err := reader.Next()
		if err != nil {
			return
		}
		codeSets += string(m.Context(giop.CodeSets))
		reply := giop.Message{Version: m.Version, Type: giop.Reply, RequestID: m.RequestID}
		switch {
		case m.Type == giop.LocateRequest:
			reply.Type, reply.Status = giop.LocateReply, giop.ObjectHere
		case m.Operation == "_non_existent":
		case m.Operation == "get_state":
			reply = m.Fail(giop.Exception{Name: "BAD_OPERATION"})
		case m.Operation == "hang up":
			return
		case m.Operation == "unreadable":
			reply = m.Fail(giop.Exception{Name: "MARSHAL", Completed: giop.CompletedNo})
		case m.Operation == "garble":
			reply = giop.Message{Type: giop.MessageError}
		case m.Operation == "huge":
			reply.Body = make([]byte, 10_000)
		case strings.HasPrefix(m.Operation, "go to "):
			to, _ := giop.ParseReference("corbaloc::replica:1/" + m.Operation[6:])
			reply = m.Forward(to)
		default:
			s.mu.Lock()
			s.seen = append(s.seen, m.Operation+codeSets+string(m.Context(giop.BiDirectional)))
			reply.Body = fmt.Append(nil, len(s.seen))
			s.mu.Unlock()
		}
		_, _ = conn.Write(reply.Bytes()) // the next read fails too
	}
}

// hangUp closes all connections, in good order or not.
func (s *server) hangUp(orderly bool) {
	s.mu.Lock()
	conns := s.conns
	s.conns = nil
	s.mu.Unlock()
	for _, conn := range conns {
		if orderly {
			_, _ = conn.Write(giop.Message{Type: giop.CloseConnection}.Bytes())
		}
		_ = conn.Close()
	}
	synctest.Wait()
}

type member struct {
	*gateway.Gateway
	t       *testing.T
	backend *server
	link    *chaos.Transport
	clients chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

// listener is a member's IIOP port.
type listener struct{ *member }

func (l listener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 2809} }
func (l listener) Close() error   { l.closing.Do(func() { close(l.closed) }); return nil }
func (l listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.clients:
		return accepted{conn, l.Addr()}, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

type accepted struct {
	net.Conn
	at net.Addr
}

func (a accepted) LocalAddr() net.Addr { return a.at }

type group struct {
	transport.Memory
	t       *testing.T
	cfg     gateway.Config
	members [3]*member
}

func (g *group) start(id int) (*member, error) {
	m := &member{t: g.t, backend: &server{}, link: &chaos.Transport{Transport: g.Attach()}, clients: make(chan net.Conn), closed: make(chan struct{})}
	node, err := ftmp.Start(ftmp.Config{ID: ftmp.ProcessorID(id), Transport: m.link})
	must(g.t, err)
	g.t.Cleanup(func() { must(g.t, node.Close()) })
	cfg := g.cfg
	cfg.Backend, cfg.Dial, cfg.Group = "backend:1", m.backend.dial, ftmp.GroupConfig{Name: "g", Founders: []ftmp.ProcessorID{1, 2, 3}}
	if m.Gateway, err = gateway.Start(g.t.Context(), node, cfg); err != nil {
		return nil, err
	}
	served := make(chan error)
	go func() { served <- m.Serve(listener{m}) }()
	g.t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		_ = m.Close(ctx) // it may be cut off
		must(g.t, <-served)
	})
	return m, nil
}

func inGroup(t *testing.T, cfg gateway.Config, test func(*testing.T, *group)) {
	synctest.Test(t, func(t *testing.T) {
		g := &group{t: t, cfg: cfg}
		var starting sync.WaitGroup
		var errs [3]error
		for i := range errs {
			starting.Go(func() { g.members[i], errs[i] = g.start(i + 1) })
		}
		starting.Wait()
		must(t, errors.Join(errs[:]...))
		test(t, g)
	})
}

func wantSeen(t *testing.T, want string, members ...*member) {
	t.Helper()
	time.Sleep(time.Second)
	for _, m := range members {
		m.backend.mu.Lock()
		if got := strings.Join(m.backend.seen, " "); got != want {
			t.Errorf("a backend has executed %q, want %q", got, want)
		}
		m.backend.mu.Unlock()
	}
}

type client struct {
	net.Conn
	t      *testing.T
	reader *giop.Reader
	id     uint32
}

func (m *member) connect() *client {
	ours, theirs := net.Pipe()
	m.clients <- theirs
	m.t.Cleanup(func() { _ = ours.Close() })
	return &client{Conn: ours, t: m.t, reader: giop.NewReader(ours, 1<<20)}
}

func (c *client) send(m giop.Message) {
	c.t.Helper()
	_, err := c.Write(m.Bytes())
	must(c.t, err)
}

func (c *client) next() *giop.Message {
	c.t.Helper()
	m, _, err := c.reader.Next()
	must(c.t, err)
	return m
}

// call returns the reply's body, or its exception.
func (c *client) call(operation string, contexts ...giop.ServiceContext) string {
	c.t.Helper()
	c.id++
	c.send(giop.Message{Version: giop.Version12, RequestID: c.id, Target: giop.Target{Key: []byte("k")}, Operation: operation, Contexts: contexts})
	m := c.next()
	if m.Type != giop.Reply || m.RequestID != c.id {
		return fmt.Sprint("type ", m.Type, " for ", m.RequestID)
	}
	if to, ok := m.Forwarded(); ok {
		profile, _ := giop.ParseIIOP(to.Profiles[0])
		return fmt.Sprintf("forward to %v %s", profile.Address, profile.Key)
	}
	if e, ok := m.Exception(); ok {
		return fmt.Sprint(e.Name, " ", e.Completed)
	}
	return string(m.Body)
}

func (c *client) wantEnd(last giop.Type) {
	c.t.Helper()
	m := c.next()
	if _, _, err := c.reader.Next(); m.Type != last || !errors.Is(err, io.EOF) {
		c.t.Errorf("the connection ends with type %d and %v, want %d", m.Type, err, last)
	}
}

func want(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func codeSets(name string) giop.ServiceContext {
	return giop.ServiceContext{ID: giop.CodeSets, Data: []byte(name)}
}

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
		if len(open) != 1 {
			t.Errorf("a backend keeps %d connections, and not only the watch", len(open))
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
		m.connect().wantEnd(giop.CloseConnection)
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
