package directory

import (
	"bytes"
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/sim"
	"github.com/goftmp/go-ftmp/wire"
)

var (
	firstSeed = flag.Uint64("first-seed", 1, "the first seed to simulate")
	seeds     = flag.Uint64("seeds", 200, "how many seeds to simulate")

	simAddress = netip.MustParseAddrPort(ftmp.DefaultAddress)
	simTerms   = terms{netip.MustParsePrefix("239.1.0.0/30"), 1, 1, time.Second}
)

// The first three processors of a run are in an open group, and in an allocator's.
const openGroup, allocatorGroup = "open", "allocator"

// experiment is what all processors of a run have seen.
type experiment struct {
	hosts   []*simHost
	reached map[string]int
	// places is where each outsider's message was delivered.
	places map[string]position
	// snapshots has the registry at each view. It stands for package replica's
	// transfer, which package connection simulates.
	snapshots map[position][]byte
	lineages  map[ftmp.Identity]bool
	created   map[string]Entry
	destroyed map[ID]bool
	complaint error // about the directory, which holds while it has had one history
}

type simHost struct {
	*sim.Member
	*experiment
	door      door
	working   map[string]bool
	registry  *registry // nil until it has the state
	view      *ftmp.View
	backlog   []ftmp.Event
	errands   map[uint64]*errand
	questions map[uint64]*simQuestion
}

type simQuestion struct {
	question
	knownDead []ID // before it was asked
}

func (x *experiment) start(m *sim.Member) sim.Layer {
	h := &simHost{Member: m, experiment: x, working: map[string]bool{}, errands: map[uint64]*errand{}, questions: map[uint64]*simQuestion{}}
	h.door, x.hosts = door{id: m.ID(), post: m.PostLetter}, append(x.hosts, h)
	for _, name := range []string{openGroup, allocatorGroup} {
		cfg := m.GroupConfig()
		if cfg.Name, cfg.Address, cfg.Founders = name, simAddress, []ftmp.ProcessorID{1, 2, 3}[:min(3, m.Processors())]; m.ID() <= 3 {
			if err := m.Join(cfg); err != nil {
				m.Fail(err)
			}
		}
	}
	h.act()
	return h
}

func (h *simHost) act() {
	h.After(time.Duration(h.Rand().Int64N(int64(h.Timeout()))), func() {
		defer h.act()
		id := h.Rand().Uint64() | 1
		h.errands[id] = &errand{message: fmt.Append(nil, id), want: h.Rand().IntN(2)}
		h.knock(id, simAddress)
		h.ask(question{op: []operation{opCreate, opLookUp}[h.Rand().IntN(2)], entry: Entry{Name: fmt.Sprintf("g%d@lab", h.Rand().IntN(6))}})
	})
}

func (h *simHost) knock(id uint64, at netip.AddrPort) {
	h.PostLetter(at, &wire.Query{To: wire.GroupNamed(openGroup), ID: id, Payload: pack.Append(nil, h.errands[id].fields)})
}

func (h *simHost) ask(q question) {
	q.token = h.Rand().Uint64() | 1
	h.questions[q.token] = &simQuestion{q, slices.Collect(maps.Keys(h.destroyed))}
}

func (h *simHost) Tick() {
	for _, id := range slices.Sorted(maps.Keys(h.errands)) {
		h.knock(id, simAddress)
	}
	for _, id := range slices.Sorted(maps.Keys(h.questions)) {
		q := h.questions[id]
		q.attempt++
		h.PostLetter(simAddress, &wire.Query{To: allocators, ID: id, Payload: pack.Append(nil, q.fields)})
	}
	if h.registry != nil && h.registry.ticks < wakeTicks {
		h.propose(question{op: opTick})
	}
}

// Settled waits for no answer once all three who could give one are dead.
func (h *simHost) Settled() bool {
	return len(h.errands)+len(h.questions) == 0 || !slices.ContainsFunc(h.hosts, func(other *simHost) bool { return other.Alive() && other.ID() <= 3 })
}

// propose may fail, like any send here. The asker tries again.
func (h *simHost) propose(q question) {
	_ = h.Send(allocatorGroup, pack.Append(nil, (&command{q, simTerms}).fields))
}

func (h *simHost) Receive(l ftmp.Letter) {
	switch body := l.Body.(type) {
	case *wire.Query:
		var q question
		if body.To != allocators {
			if message := h.door.onQuery(l.Addr, body); message != nil {
				_ = h.Send(openGroup, message)
			}
		} else if pack.Read(body.Payload, q.fields) && h.registry != nil && q.turnOf(h.ID(), h.view.Voters) {
			q.replyTo = l.Addr
			h.propose(q)
		}
	case *wire.Answer:
		if e := h.errands[body.ID]; e != nil {
			h.onResponse(body.ID, e, l, body.Payload)
		} else if q := h.questions[body.ID]; q != nil {
			h.onAnswer(q, body.Payload)
		}
	}
}

func (h *simHost) onResponse(id uint64, e *errand, l ftmp.Letter, payload []byte) {
	if e.onAnswer(l.From, payload) {
		h.knock(id, l.Addr)
	}
	if _, delivered := h.places[string(e.message)]; e.ordered && !delivered {
		h.Fail(fmt.Errorf("message %s is said to be ordered, and is not", e.message))
	}
	if len(e.replies) > 0 && !bytes.Equal(e.replies[0].Data, e.message) {
		h.Fail(fmt.Errorf("message %s has the reply %s", e.message, e.replies[0].Data))
	}
	if e.finished() {
		h.reached[fmt.Sprint("an errand ends, in doubt: ", e.lost)]++
		delete(h.errands, id)
	}
}

// onAnswer destroys only groups with odd numbers, so that the others must never change.
func (h *simHost) onAnswer(q *simQuestion, payload []byte) {
	var a answer
	if !pack.Read(payload, a.fields) || a.outcome == waking {
		return
	}
	delete(h.questions, q.token)
	if h.reached[fmt.Sprint("a question has outcome ", a.outcome)]++; q.op == opDestroy {
		h.destroyed[q.entry.ID] = true
	}
	for _, e := range a.entries {
		if slices.Contains(q.knownDead, e.ID) {
			h.complaint = fmt.Errorf("%v is back after it was destroyed", e)
		}
		for _, other := range h.created {
			if other != e && (other.Name == e.Name || other.Address == e.Address && e.Name[1]%2 == 0) {
				h.complaint = fmt.Errorf("%v and %v clash", other, e)
			}
		}
		if e.Name[1]%2 == 0 {
			h.created[e.Name] = e
		} else if q.op == opLookUp {
			h.ask(question{op: opDestroy, entry: e})
		}
	}
}

func (h *simHost) Deliver(e ftmp.Event) {
	h.working[e.Group] = e.Kind == ftmp.EventView || e.Kind == ftmp.EventMessage
	switch e.Group {
	case allocatorGroup:
		h.backlog = append(h.backlog, e)
		for _, other := range h.hosts {
			for other.Alive() && len(other.backlog) > 0 && other.apply(other.backlog[0]) {
				other.backlog = other.backlog[1:]
			}
		}
	case openGroup:
		switch v, show := h.door.deliver(&e); {
		case !show:
			h.reached["a copy is dropped"]++
		case v != nil:
			if place, before := h.places[string(e.Data)]; before && place != v.checked {
				h.Fail(fmt.Errorf("message %s is delivered at %v and at %v", e.Data, place, v.checked))
			}
			h.places[string(e.Data)] = v.checked
			h.door.reply(v, e.Data)
		}
	}
}

// apply reports false if the event must wait for a snapshot.
func (h *simHost) apply(e ftmp.Event) bool {
	switch e.Kind {
	case ftmp.EventView:
		at := position{identity: e.View.Identity, view: e.View.Number}
		snapshot, known := h.snapshots[at]
		if h.view, h.lineages[at.identity] = e.View, true; h.registry == nil {
			if !known && at.view > 1 {
				return false
			}
			if h.registry = (&registry{}); known && h.registry.Restore(bytes.NewReader(snapshot)) != nil {
				h.Fail(fmt.Errorf("the snapshot at %v cannot be read", at))
			}
		}
		if h.snapshots[at] = pack.Append(nil, h.registry.fields); known && !bytes.Equal(snapshot, h.snapshots[at]) {
			h.Fail(fmt.Errorf("the allocator's replicas differ at %v", at))
		}
	case ftmp.EventMessage:
		var m command
		if reply := h.registry.Apply(e.Data); e.From == h.ID() && pack.Read(e.Data, m.fields) && m.op != opTick {
			h.PostLetter(m.replyTo, &wire.Answer{ID: m.token, Payload: reply})
		}
	case ftmp.EventExcluded:
		h.registry = nil
	default:
	}
	return true
}

func (x *experiment) judge() error {
	serves := func(can func(*simHost) bool) bool {
		return slices.ContainsFunc(x.hosts, func(h *simHost) bool { return h.Alive() && can(h) })
	}
	open := serves(func(h *simHost) bool { return h.working[openGroup] })
	allocating := serves(func(h *simHost) bool { return h.working[allocatorGroup] && h.registry != nil })
	for _, h := range x.hosts {
		if h.Alive() && (open && len(h.errands) > 0 || allocating && len(h.questions) > 0) {
			return fmt.Errorf("processor %d is left with %d errands and %d questions", h.ID(), len(h.errands), len(h.questions))
		}
	}
	if len(x.lineages) > 1 {
		return nil
	}
	return x.complaint
}

func TestTheDirectoryAndOutsidersUnderAllFaults(t *testing.T) {
	n, reached := *seeds, map[string]int{}
	if testing.Short() {
		n = 20
	}
	for seed := *firstSeed; seed < *firstSeed+n; seed++ {
		x := &experiment{
			reached: reached, places: map[string]position{}, snapshots: map[position][]byte{},
			lineages: map[ftmp.Identity]bool{}, created: map[string]Entry{}, destroyed: map[ID]bool{},
		}
		err := sim.Run(sim.Random(seed), sim.Options{NewLayer: x.start}).Err
		if err == nil {
			err = x.judge()
		}
		if err != nil {
			t.Errorf("%v\nreplay: go test ./directory -run AllFaults -first-seed %d -seeds 1", err, seed)
		}
	}
	t.Log(reached)
	for _, mark := range []string{"a copy is dropped", "an errand ends, in doubt: true", "an errand ends, in doubt: false", fmt.Sprint("a question has outcome ", exhausted)} {
		if n >= 200 && reached[mark] == 0 {
			t.Errorf("no run reaches %q", mark)
		}
	}
}
