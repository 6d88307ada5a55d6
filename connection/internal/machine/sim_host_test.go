package machine

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/connection/internal/caller"
	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/memory"
	"github.com/goftmp/go-ftmp/connection/internal/ports"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/report"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/sim"
	"github.com/goftmp/go-ftmp/wire"
)

var simAddress = netip.MustParseAddrPort(ftmp.DefaultAddress)

// simHost stands in for a Host on one simulated processor.
type simHost struct {
	*sim.Member
	*experiment
	machine  *Machine
	replicas []*simReplica
	clients  []*simClient
}

// simProcessor is a simulated processor as its machine's Processor.
type simProcessor struct{ *sim.Member }

func (p simProcessor) Join(cfg ftmp.GroupConfig) error {
	cfg.Merge = "connections"
	err := p.Member.Join(cfg)
	p.SetMerged(cfg.Name, false)
	return err
}

func (p simProcessor) Send(group string, r record.Record)     { p.Member.Post(group, r.AppendTo(nil)) }
func (p simProcessor) Post(to netip.AddrPort, body wire.Body) { p.PostLetter(to, body) }

// checkGroups fails the run if the needed groups have changed outside a step.
// It follows everything that the simulator does to a machine.
func (h *simHost) checkGroups() {
	for _, s := range h.machine.sites {
		wanted := s.wanted()
		for _, w := range wanted {
			if s.Port(w.Config.Name) == nil {
				h.Fail(fmt.Errorf("%s is needed, and has not been joined", w.Config.Name))
			}
		}
		for _, p := range s.ports.All() {
			if !p.Leaving && !slices.ContainsFunc(wanted, func(w ports.Want) bool { return ports.SameGroup(w.Config, p.Config) && w.Serves == p.Serves }) {
				h.Fail(fmt.Errorf("%s is not needed, and is not being left", p.Name()))
			}
		}
	}
}

func (h *simHost) Receive(letter ftmp.Letter) {
	defer h.checkGroups()
	h.machine.Receive(letter)
}

func (h *simHost) Deliver(e ftmp.Event) {
	defer h.checkGroups()
	for _, r := range h.replicas {
		r.overhear(&e)
	}
	h.machine.Deliver(&e)
	// An executor runs behind, by chance.
	if h.Rand().IntN(4) > 0 {
		h.work()
	}
}

func (h *simHost) Tick() {
	defer h.checkGroups()
	h.machine.Tick(h.Now())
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
	h.replicas = slices.DeleteFunc(h.replicas, func(r *simReplica) bool { return r.server.Stopped() })
}

// Settled excuses only what waits for a server that has no state.
func (h *simHost) Settled() bool {
	for _, r := range h.replicas {
		err := r.server.Status()
		_, _, moving := r.server.ledger.Move()
		stuck := r.name == front && h.cast[back] != nil && !h.serves(back)
		if !stuck && !errors.Is(err, report.ErrStateLost) && (err != nil || len(r.tasks) > 0 || !r.server.Member() || moving) {
			return false
		}
	}
	for _, s := range h.machine.sites {
		if h.serves(s.name) && slices.ContainsFunc(s.clients, (*caller.Client).Waiting) {
			return false
		}
	}
	return true
}

// book is a server's state: the requests that it has executed, and which
// founding or forced view they follow.
type book struct {
	lineage string
	entries []string
}

func (l *book) fields(c *pack.Codec) {
	c.String(&l.lineage)
	pack.List(c, &l.entries, 1<<20, (*pack.Codec).String)
}

// simReplica is the executor of one server replica.
type simReplica struct {
	*simHost
	name      record.Name
	server    *Server
	state     book
	memory    *memory.Memory
	tasks     []func() (done bool)
	donations []*[][]byte
	reads     map[uint64]int // the place in the history of each that waits
	nested    *caller.Client
}

func (h *simHost) serve(name record.Name, founders []ftmp.ProcessorID) {
	home := h.GroupConfig()
	home.Name, home.Founders, home.Address, home.MaxMessage = name.String(), founders, simAddress, 1<<20
	r := &simReplica{simHost: h, name: name, memory: memory.New(h.memory), reads: map[uint64]int{}}
	var err error
	if r.server, err = h.machine.Serve(ServerConfig{Name: name, Home: home, Domain: simAddress, MaxBacklog: 6 * ship.EntryCost}, r); err != nil {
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
	if r.server.env.ports.Port(e.Group) == nil {
		return
	}
	founded := e.Kind == ftmp.EventView && e.View.Number == 1 && !r.server.recovery.Admitted()
	for _, h := range r.hosts {
		for _, other := range h.replicas {
			if s := other.server; errors.Is(e.Err, ftmp.ErrForced) && r.single() && h.Alive() && other.name == r.name && s.Status() == nil && s.Retired(wire.GroupNamed(e.Group)) {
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
			r.Post(r.server.Home().Name, (*messages)[0])
			*messages = (*messages)[1:]
		}
	}
}

func (r *simReplica) Run(j Job) {
	var inner *simCall
	r.tasks = append(r.tasks, func() bool {
		if j.Kind == ledger.Execute && r.name == front && bytes.HasSuffix(j.Data, []byte("!")) {
			if inner == nil {
				inner = r.callBack(string(j.Data))
			}
			if inner == nil || !inner.finished {
				return false
			}
		}
		app := Application{Handle: r.handle, Notify: r.notify, MaxReply: 100}
		if a, _ := app.Perform(&j, r.memory); j.WantsAnswer {
			r.server.Answer(&j, a)
		}
		return true
	})
}

// callBack makes the front server's own call, or returns nil if it must wait.
func (r *simReplica) callBack(request string) *simCall {
	r.nested = r.machine.client(front, back)
	if r.nested.Phase() == caller.Closed {
		if _, err := r.machine.Dial(front, back, caller.Dialling{Domain: simAddress, Observer: &simClient{simHost: r.simHost}}); err != nil {
			r.Fail(err)
		}
	}
	if r.nested.Phase() != caller.Open {
		return nil
	}
	r.reached["a server calls another"]++
	return r.call(r.nested, "for "+strings.TrimSuffix(request, "!"), caller.Policy{Rule: caller.First}, false)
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
func (r *simReplica) notify(e report.Event) {
	r.reached[fmt.Sprint("server event ", e.Kind)]++
	at := fmt.Sprint(r.state.lineage, " ", len(r.state.entries), " ", r.events.count[r])
	r.events.count[r]++
	if text, known := fmt.Sprint(e), r.events.seen[at]; known != "" && known != text {
		r.Fail(fmt.Errorf("replicas see different events at %s: %s and %s", at, known, text))
	} else {
		r.events.seen[at] = text
	}
}

func (r *simReplica) Barrier(number uint64) {
	r.later(func() { r.history.finish(r.reads[number], len(r.state.entries)) })
}

func (r *simReplica) Donate(id ship.ID, section []byte) (stop func()) {
	var messages [][]byte
	stopped := false
	r.later(func() {
		k := ship.Kept{Memory: r.memory, Calls: r.machine.Progress(r.name)}
		snapshot := pack.Append(ship.AppendSection(section, k.Fields), func(c *pack.Codec) {
			r.state.fields(c)
			pack.Uint(c, new(r.events.count[r]))
		})
		out := ship.NewChunker(id, len(snapshot)/6+1, func(data []byte) error {
			messages = append(messages, bytes.Clone(data))
			return nil
		})
		if _, err := out.Write(snapshot); errors.Join(err, out.End()) != nil || stopped {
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

func (r *simReplica) Restore(done func()) ship.Restoration {
	r.later(func() { r.state = book{} })
	return &simRestoration{simReplica: r, done: done}
}

func (s *simRestoration) Write(chunk []byte) { s.data = append(s.data, chunk...) }
func (s *simRestoration) Abort()             { s.reached["a transfer is abandoned"]++ }

func (s *simRestoration) Finish() {
	s.later(func() {
		k, in, events := ship.Kept{Memory: s.memory}, bufio.NewReaderSize(bytes.NewReader(s.data), len(s.data)), 0
		err := k.Read(in)
		if rest, _ := in.Peek(in.Buffered()); err != nil || !pack.Read(rest, func(c *pack.Codec) { s.state.fields(c); pack.Uint(c, &events) }) {
			s.Fail(fmt.Errorf("a snapshot is not whole: %w", err))
		}
		s.events.count[s.simReplica] = events
		s.reached["a transfer is finished"]++
		s.Record(conformance.Event{Kind: conformance.Restore, Group: s.name.String(), Index: uint64(len(s.state.entries))})
		s.machine.Resume(s.name, k.Calls)
		s.done()
	})
}

func (r *simReplica) Moved(_ uint64, err error) { r.reached[fmt.Sprint("a move ends with ", err)]++ }

func (r *simReplica) Stop(err error) {
	if r.tasks, r.donations = nil, nil; !errors.Is(err, ftmp.ErrClosed) {
		r.Fail(err)
	}
}

// simClient is the observer of one client replica.
type simClient struct {
	*simHost
	self   record.Name
	client *caller.Client
	calls  []*simCall
}

func (c *simClient) Notify(e report.Event) {
	if c.reached[fmt.Sprint("client event ", e.Kind)]++; e.Kind == report.Dissent && c.single() {
		c.Fail(fmt.Errorf("replicas %v are said to dissent", e.Members))
	}
}

func (c *simClient) Closed(err error, _ bool) {
	if !errors.Is(err, ftmp.ErrClosed) && c.single() {
		c.Fail(fmt.Errorf("a connection is closed: %w", err))
	}
}

type simCall struct {
	*simHost
	client   *caller.Client
	number   uint64
	op       int // in the history
	policy   caller.Policy
	finished bool
}

func (h *simHost) call(c *caller.Client, request string, policy caller.Policy, oneWay bool) *simCall {
	call := &simCall{simHost: h, client: c, number: c.Called() + 1, op: -1, policy: policy}
	if c.Server() == front {
		call.op = h.history.begin(request)
	}
	if c.Behind() {
		h.reached["a sibling's request came first"]++
	}
	if oneWay {
		c.Call([]byte(request), caller.Policy{Rule: caller.First}, nil)
	} else {
		c.Call([]byte(request), policy, call)
	}
	return call
}

func (c *simCall) Done(result caller.Result, err error) {
	if c.finished {
		c.Fail(errors.New("a call ends twice"))
	}
	c.finished = true
	e := conformance.Event{Kind: conformance.Answer, Group: c.client.Server().String(), Client: c.client.Name().String(), Number: c.number, Data: string(result.Data)}
	switch {
	case err == nil:
		c.Record(e)
		c.reached[fmt.Sprint("a call is answered under rule ", c.policy.Rule)]++
		if n, _ := strconv.Atoi(e.Data); c.op >= 0 {
			c.history.finish(c.op, n)
		}
	case errors.Is(err, report.ErrCancelled):
		e.Kind = conformance.Cancelled
		c.Record(e)
		c.reached["a sibling's cancellation came first"]++
	case errors.Is(err, report.ErrForgotten) && c.memory < memory.DefaultLimit:
		c.reached["a reply is forgotten"]++
	case errors.Is(err, report.ErrDisagreement) && c.policy.Rule == caller.Equal: // too few replicas
	case errors.Is(err, errImpatient), errors.Is(err, ftmp.ErrClosed), errors.Is(err, ftmp.ErrNoQuorum), errors.Is(err, report.ErrCatchingUp):
	case c.single():
		c.Fail(fmt.Errorf("call %d of %v: %w", c.number, c.client.Name(), err))
	}
}

var errImpatient = errors.New("the caller has lost patience")
