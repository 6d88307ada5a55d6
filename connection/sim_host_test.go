package connection

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/sim"
	"github.com/goftmp/go-ftmp/wire"
)

var simAddress = netip.MustParseAddrPort(ftmp.DefaultAddress)

// simHost stands in for a Host on one simulated processor.
type simHost struct {
	*sim.Member
	*experiment
	machine  machine
	replicas []*simReplica
	clients  []*simClient
}

func (h *simHost) join(cfg ftmp.GroupConfig) error {
	cfg.Merge = "connections"
	err := h.Join(cfg)
	h.SetMerged(cfg.Name, false)
	return err
}

func (h *simHost) setMerged(group string, merged bool)    { h.SetMerged(group, merged) }
func (h *simHost) send(group string, r *record)           { h.Post(group, r.appendTo(nil)) }
func (h *simHost) leave(group string)                     { h.Leave(group) }
func (h *simHost) abandon(group string)                   { h.Abandon(group) }
func (h *simHost) post(to netip.AddrPort, body wire.Body) { h.PostLetter(to, body) }
func (h *simHost) Receive(letter ftmp.Letter)             { h.machine.receive(letter) }

func (h *simHost) Deliver(e ftmp.Event) {
	for _, r := range h.replicas {
		r.overhear(&e)
	}
	h.machine.deliver(&e)
	// An executor runs behind, by chance.
	if h.Rand().IntN(4) > 0 {
		h.work()
	}
}

func (h *simHost) Tick() {
	h.machine.tick(h.Now())
	for _, r := range h.replicas {
		r.drip()
	}
	h.work()
}

func (h *simHost) work() {
	for _, r := range h.replicas {
		for len(r.tasks) > 0 && r.tasks[0]() {
			r.tasks = r.tasks[1:]
		}
	}
	h.replicas = slices.DeleteFunc(h.replicas, func(r *simReplica) bool { return r.server.server != r.server })
}

// Settled excuses only what waits for a server that has no state.
func (h *simHost) Settled() bool {
	for _, r := range h.replicas {
		err := r.server.status()
		stuck := r.name == front && h.cast[back] != nil && !h.serves(back)
		if !stuck && !errors.Is(err, ErrStateLost) && (err != nil || len(r.tasks) > 0 || !r.server.member() || r.server.table.move != nil) {
			return false
		}
	}
	for _, s := range h.machine.sites {
		if h.serves(s.name) && slices.ContainsFunc(s.clients, (*client).waiting) {
			return false
		}
	}
	return true
}

// ledger is a server's state: the requests that it has executed, and which
// founding or forced view they follow.
type ledger struct {
	lineage string
	entries []string
}

func (l *ledger) fields(c *pack.Codec) {
	c.String(&l.lineage)
	pack.List(c, &l.entries, 1<<20, (*pack.Codec).String)
}

// simReplica is the executor of one server replica.
type simReplica struct {
	*simHost
	name      Name
	server    *server
	state     ledger
	memory    memory
	tasks     []func() (done bool)
	donations []*[][]byte
	reads     map[uint64]int // the place in the history of each that waits
	nested    *client
}

func (h *simHost) serve(name Name, founders []ftmp.ProcessorID) {
	home := h.GroupConfig()
	home.Name, home.Founders, home.Address, home.MaxMessage = name.String(), founders, simAddress, 1<<20
	r := &simReplica{simHost: h, name: name, memory: memory{limit: h.memory}, reads: map[uint64]int{}}
	var err error
	if r.server, err = h.machine.serve(name, home, simAddress, 6*inputCost, r); err != nil {
		h.Fail(err)
		return
	}
	h.replicas = append(h.replicas, r)
	h.Record(conformance.Event{Kind: conformance.Restore, Group: name.String()})
}

func (r *simReplica) later(task func()) {
	r.tasks = append(r.tasks, func() bool { task(); return true })
}

// overhear begins a lineage at a founding or a forced view, and paces snapshots:
// the next piece goes when a message of ours comes back, so that faults find them under way.
func (r *simReplica) overhear(e *ftmp.Event) {
	if r.server.port(e.Group) == nil {
		return
	}
	founded := e.Kind == ftmp.EventView && e.View.Number == 1 && !r.server.admitted
	for _, h := range r.hosts {
		for _, other := range h.replicas {
			if s := other.server; errors.Is(e.Err, ftmp.ErrForced) && r.single() && h.Alive() && other.name == r.name && s.status() == nil && s.retired(wire.GroupNamed(e.Group)) {
				r.Fail(fmt.Errorf("it takes an operator to get out of %s, which replica %d is done with", e.Group, h.ID()))
			}
		}
	}
	if founded || errors.Is(e.Err, ftmp.ErrForced) {
		lineage := e.View.Identity.String()
		if !founded {
			lineage += " forced by " + strconv.Itoa(int(r.ID()))
		}
		r.lineages[r.name] = append(slices.DeleteFunc(r.lineages[r.name], func(l string) bool { return l == lineage }), lineage)
		r.later(func() { r.state.lineage = lineage })
	}
	if e.From == r.ID() {
		r.drip()
	}
}

func (r *simReplica) drip() {
	for _, messages := range r.donations {
		if len(*messages) > 0 {
			r.Post(r.server.home.Name, (*messages)[0])
			*messages = (*messages)[1:]
		}
	}
}

func (r *simReplica) run(j job) {
	var inner *simCall
	r.tasks = append(r.tasks, func() bool {
		if j.kind == jobExecute && r.name == front && bytes.HasSuffix(j.data, []byte("!")) {
			if inner == nil {
				inner = r.callBack(string(j.data))
			}
			if inner == nil || !inner.finished {
				return false
			}
		}
		app := application{handle: r.handle, notify: r.notify, maxReply: 100}
		if a, _ := app.perform(&j, &r.memory); j.wantsAnswer(r.ID()) {
			r.server.answer(&j, a)
		}
		return true
	})
}

// callBack makes the front server's own call, or returns nil if it must wait.
func (r *simReplica) callBack(request string) *simCall {
	r.nested = r.machine.site(back).clientNamed(front)
	if r.nested.phase.Current() == closed {
		if _, err := r.machine.dial(front, back, 0, dialling{domain: simAddress, observer: &simClient{simHost: r.simHost}}); err != nil {
			r.Fail(err)
		}
	}
	if r.nested.phase.Current() != open {
		return nil
	}
	r.reached["a server calls another"]++
	return r.call(r.nested, "for "+strings.TrimSuffix(request, "!"), First(), false)
}

func (r *simReplica) record(entry string) string {
	if r.state.lineage == "" {
		r.Fail(errors.New("a partial state is used"))
	}
	r.state.entries = append(r.state.entries, entry)
	if longest := r.longest[r.state.lineage]; len(r.state.entries) > len(longest) {
		r.longest[r.state.lineage] = slices.Clone(r.state.entries)
	}
	return strconv.Itoa(len(r.state.entries))
}

func (r *simReplica) handle(request Request) ([]byte, error) {
	result := r.record(string(request.Data))
	r.Record(conformance.Event{
		Kind: conformance.Execute, Group: r.name.String(), Identity: r.state.lineage, Index: uint64(len(r.state.entries)),
		Client: request.Client.String(), Number: request.Number, Message: string(request.Data), Data: result,
	})
	return []byte(result), nil
}

// notify checks that all replicas see the same events between two requests.
func (r *simReplica) notify(e Event) {
	r.reached[fmt.Sprint("server event ", e.Kind)]++
	at := fmt.Sprint(r.state.lineage, " ", len(r.state.entries), " ", r.events.count[r])
	r.events.count[r]++
	if text, known := fmt.Sprint(e), r.events.seen[at]; known != "" && known != text {
		r.Fail(fmt.Errorf("replicas see different events at %s: %s and %s", at, known, text))
	} else {
		r.events.seen[at] = text
	}
}

func (r *simReplica) barrier(number uint64) {
	r.later(func() { r.history.finish(r.reads[number], len(r.state.entries)) })
}

func (r *simReplica) donate(id transferID, table []byte) (stop func()) {
	var messages [][]byte
	stopped := false
	r.later(func() {
		k := kept{&r.memory, r.machine.positions(r.name)}
		snapshot := pack.Append(appendSection(table, k.fields), func(c *pack.Codec) {
			r.state.fields(c)
			pack.Uint(c, new(r.events.count[r]))
		})
		out := &chunker{id: id, size: len(snapshot)/6 + 1, send: func(data []byte) error {
			messages = append(messages, bytes.Clone(data))
			return nil
		}}
		if _, err := out.Write(snapshot); errors.Join(err, out.end()) != nil || stopped {
			messages = nil
		}
		r.donations = append(r.donations, &messages)
		r.drip()
	})
	return func() { messages, stopped = nil, true }
}

type simRestoration struct {
	*simReplica
	data []byte
	done func()
}

func (r *simReplica) restore(done func()) restoration {
	r.later(func() { r.state = ledger{} })
	return &simRestoration{simReplica: r, done: done}
}

func (s *simRestoration) write(chunk []byte) { s.data = append(s.data, chunk...) }
func (s *simRestoration) abort()             { s.reached["a transfer is abandoned"]++ }

func (s *simRestoration) finish() {
	s.later(func() {
		k, in, events := kept{memory: &s.memory}, bufio.NewReaderSize(bytes.NewReader(s.data), len(s.data)), 0
		err := k.read(in)
		if rest, _ := in.Peek(in.Buffered()); err != nil || !pack.Read(rest, func(c *pack.Codec) { s.state.fields(c); pack.Uint(c, &events) }) {
			s.Fail(fmt.Errorf("a snapshot is not whole: %w", err))
		}
		s.events.count[s.simReplica] = events
		s.reached["a transfer is finished"]++
		s.Record(conformance.Event{Kind: conformance.Restore, Group: s.name.String(), Index: uint64(len(s.state.entries))})
		s.machine.reposition(s.name, k.positions)
		s.done()
	})
}

func (r *simReplica) moved(_ uint64, err error) { r.reached[fmt.Sprint("a move ends with ", err)]++ }

func (r *simReplica) stopped(err error) {
	if r.tasks, r.donations = nil, nil; !errors.Is(err, ftmp.ErrClosed) {
		r.Fail(err)
	}
}

// simClient is the observer of one client replica.
type simClient struct {
	*simHost
	self   Name
	client *client
	calls  []*simCall
}

func (c *simClient) notify(e Event) {
	if c.reached[fmt.Sprint("client event ", e.Kind)]++; e.Kind == EventDissent && c.single() {
		c.Fail(fmt.Errorf("replicas %v are said to dissent", e.Members))
	}
}

func (c *simClient) closed(err error, _ bool) {
	if !errors.Is(err, ftmp.ErrClosed) && c.single() {
		c.Fail(fmt.Errorf("a connection is closed: %w", err))
	}
}

type simCall struct {
	*simHost
	client   *client
	number   uint64
	op       int // in the history
	policy   Policy
	finished bool
}

func (h *simHost) call(c *client, request string, policy Policy, oneWay bool) *simCall {
	call := &simCall{simHost: h, client: c, number: c.called + 1, op: -1, policy: policy}
	if c.name == front {
		call.op = h.history.begin(request)
	}
	if c.ahead.Len() > 0 && c.aheadFrom == call.number {
		h.reached["a sibling's request came first"]++
	}
	if oneWay {
		c.call([]byte(request), First(), nil)
	} else {
		c.call([]byte(request), policy, call)
	}
	return call
}

func (c *simCall) done(result Result, err error) {
	if c.finished {
		c.Fail(errors.New("a call ends twice"))
	}
	c.finished = true
	e := conformance.Event{Kind: conformance.Answer, Group: c.client.name.String(), Client: c.client.self.String(), Number: c.number, Data: string(result.Data)}
	switch {
	case err == nil:
		c.Record(e)
		c.reached[fmt.Sprint("a call is answered under rule ", c.policy.rule)]++
		if n, _ := strconv.Atoi(e.Data); c.op >= 0 {
			c.history.finish(c.op, n)
		}
	case errors.Is(err, ErrCancelled):
		e.Kind = conformance.Cancelled
		c.Record(e)
		c.reached["a sibling's cancellation came first"]++
	case errors.Is(err, ErrForgotten) && c.memory < defaultMemory:
		c.reached["a reply is forgotten"]++
	case errors.Is(err, ErrDisagreement) && c.policy.rule == nEqual: // too few replicas
	case errors.Is(err, errImpatient), errors.Is(err, ftmp.ErrClosed), errors.Is(err, ftmp.ErrNoQuorum), errors.Is(err, ErrCatchingUp):
	case c.single():
		c.Fail(fmt.Errorf("call %d of %v: %w", c.number, c.client.self, err))
	}
}

var errImpatient = errors.New("the caller has lost patience")
