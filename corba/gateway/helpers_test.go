package gateway_test

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"syscall"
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

// server is a backend. It lists the operations that it is
// asked for, each with its connection's code sets, and answers with their number.
type server struct {
	mu    sync.Mutex
	seen  []string
	conns []net.Conn
	upAt  time.Time // before which connecting takes until then
	quirks
	open, dials int
	destroyed   map[string]bool
}

// quirks are the ways in which a server departs from one without get_state that always works.
type quirks struct {
	stateful   bool
	stateTakes time.Duration
	maxOpen    int
	// meddle, if set, is given each reply to a listed operation, before that counts. If it returns false, the connection is dropped.
	meddle func(reply *giop.Message) bool
}

func (s *server) set(change func(*quirks)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.quirks)
}

// own answers the operations that are not listed.
func (s *server) own(m, reply *giop.Message) (answered bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch key := string(m.Target.Key); {
	case s.destroyed[key]:
		*reply = m.Fail(giop.Exception{Name: "OBJECT_NOT_EXIST", Completed: giop.CompletedNo})
	case m.Operation == "destroy":
		s.destroyed[key] = true
	case m.Operation == "get_state" && s.stateful:
		state := strings.Join(s.seen, " ")
		reply.Body = append(binary.BigEndian.AppendUint32(nil, uint32(len(state))), state...)
	case m.Operation == "set_state":
		s.seen = strings.Fields(string(m.Body[4:]))
	default:
		return false
	}
	return true
}

func (s *server) dial(context.Context) (net.Conn, error) {
	s.mu.Lock()
	wait := time.Until(s.upAt)
	s.mu.Unlock()
	time.Sleep(wait)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.maxOpen > 0 && s.open >= s.maxOpen {
		return nil, syscall.ECONNREFUSED
	}
	s.open, s.dials = s.open+1, s.dials+1
	ours, theirs := net.Pipe()
	s.conns = append(s.conns, ours)
	go s.serve(ours)
	return theirs, nil
}

func (s *server) serve(conn net.Conn) {
	defer func() {
		_ = conn.Close()
		s.set(func(*quirks) { s.open-- })
	}()
	codeSets := ""
	for reader := giop.NewReader(conn, 1<<20); ; {
		m, _, err := reader.Next()
		if err != nil {
			return
		}
		if strings.HasSuffix(m.Operation, "et_state") {
			time.Sleep(s.stateTakes)
		}
		codeSets = cmp.Or(codeSets, string(m.Context(giop.CodeSets)))
		reply := giop.Message{Version: m.Version, Type: giop.Reply, RequestID: m.RequestID}
		switch {
		case m.Type == giop.LocateRequest:
			reply.Type, reply.Status = giop.LocateReply, giop.ObjectHere
		case s.own(m, &reply):
		case m.Operation == "_non_existent" && len(m.Contexts) > 0 && codeSets == "":
			panic("code sets of no bytes are announced")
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
			meddle := s.meddle
			reply.Body = fmt.Append(nil, len(s.seen)+1)
			if s.mu.Unlock(); meddle != nil && !meddle(&reply) {
				return
			}
			s.mu.Lock()
			s.seen = append(s.seen, m.Operation+codeSets+string(m.Context(giop.BiDirectional)))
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
	quirks  quirks
	members [3]*member
}

func (g *group) start(id int) (*member, error) { return g.startWithin(g.t.Context(), id) }

func (g *group) startWithin(ctx context.Context, id int) (*member, error) {
	m := &member{t: g.t, backend: &server{quirks: g.quirks, destroyed: map[string]bool{}}, link: &chaos.Transport{Transport: g.Attach()}, clients: make(chan net.Conn), closed: make(chan struct{})}
	node, err := ftmp.Start(ftmp.Config{ID: ftmp.ProcessorID(id), Transport: m.link})
	must(g.t, err)
	g.t.Cleanup(func() { must(g.t, node.Close()) })
	cfg := g.cfg
	cfg.Backend, cfg.Dial, cfg.Group = "backend:1", m.backend.dial, ftmp.GroupConfig{Name: "g", Founders: []ftmp.ProcessorID{1, 2, 3}}
	if m.Gateway, err = gateway.Start(ctx, node, cfg); err != nil {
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
	inGroupOf(t, quirks{}, cfg, test)
}

func inGroupOf(t *testing.T, q quirks, cfg gateway.Config, test func(*testing.T, *group)) {
	synctest.Test(t, func(t *testing.T) {
		g := &group{t: t, cfg: cfg, quirks: q}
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
	key    string
}

func (m *member) connect() *client {
	ours, theirs := net.Pipe()
	m.clients <- theirs
	m.t.Cleanup(func() { _ = ours.Close() })
	return &client{Conn: ours, key: "k", t: m.t, reader: giop.NewReader(ours, 1<<20)}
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
	c.send(giop.Message{Version: giop.Version12, RequestID: c.id, Target: giop.Target{Key: []byte(c.key)}, Operation: operation, Contexts: contexts})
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
