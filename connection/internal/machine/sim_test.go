package machine

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/connection/internal/caller"
	"github.com/goftmp/go-ftmp/connection/internal/idlist"
	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/memory"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/report"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/sim"
)

var (
	firstSeed = flag.Uint64("first-seed", 1, "the first seed to simulate")
	seeds     = flag.Uint64("seeds", 300, "how many seeds to simulate")
	trace     = flag.Bool("print", false, "print the trace of a seed that fails")
)

// The object groups of a run. Clients call front, which calls back for some requests.
var (
	front = record.Name{Domain: "shop", Group: "front"}
	back  = record.Name{Group: "back"}
	crowd = record.Name{Domain: "town", Group: "crowd"}
)

// experiment is one simulated run: who plays what, and what was seen.
type experiment struct {
	seed     uint64
	cast     map[record.Name][]ftmp.ProcessorID
	memory   int
	churn    bool // replicas are closed and started again
	hosts    []*simHost
	lineages map[record.Name][]string
	longest  map[string][]string // the longest book of each lineage
	events   struct {
		count map[*simReplica]int
		seen  map[string]string
	}
	history journal
	reached map[string]int
}

func newExperiment(seed uint64, reached map[string]int) *experiment {
	x := &experiment{seed: seed, lineages: map[record.Name][]string{}, longest: map[string][]string{}, reached: reached}
	x.events.count, x.events.seen = map[*simReplica]int{}, map[string]string{}
	return x
}

func (x *experiment) choose(processors int, r *rand.Rand) {
	some := func(most int) (ids []ftmp.ProcessorID) {
		for _, i := range r.Perm(processors)[:min(processors, most)] {
			ids = idlist.With(ids, ftmp.ProcessorID(i+1))
		}
		return ids
	}
	x.cast = map[record.Name][]ftmp.ProcessorID{front: some(2 + r.IntN(3)), crowd: some(r.IntN(4))}
	if r.IntN(3) == 0 {
		x.cast[back] = some(1 + r.IntN(3))
	}
	x.memory, x.churn = []int{memory.DefaultLimit, memory.DefaultLimit, 8 * memory.AnswerCost}[r.IntN(3)], r.IntN(2) == 0
}

// single reports whether each server has had one history, so that nothing is excused.
func (x *experiment) single() bool { return len(x.lineages[front]) <= 1 && len(x.lineages[back]) <= 1 }

// serves reports whether a server, and any that it calls, has a replica that is up to date.
func (x *experiment) serves(name record.Name) bool {
	return (name == back || x.cast[back] == nil || x.serves(back)) && slices.ContainsFunc(x.hosts, func(h *simHost) bool {
		return h.Alive() && slices.ContainsFunc(h.replicas, func(r *simReplica) bool { return r.name == name && r.server.Status() == nil })
	})
}

// allAre reports whether every live replica has been admitted, and has one of some states.
func (x *experiment) allAre(states ...error) bool {
	return !slices.ContainsFunc(x.hosts, func(h *simHost) bool {
		return h.Alive() && slices.ContainsFunc(h.replicas, func(r *simReplica) bool {
			return !r.server.recovery.Admitted() || !slices.Contains(states, r.server.Status())
		})
	})
}

func (x *experiment) start(m *sim.Member) sim.Layer {
	if x.cast == nil {
		x.choose(m.Processors(), m.Rand())
	}
	h := &simHost{Member: m, experiment: x}
	h.machine = New(m.ID(), simProcessor{m}, m.Rand(), m.Now())
	x.hosts = append(x.hosts, h)
	for _, name := range []record.Name{front, back} {
		if slices.Contains(x.cast[name], m.ID()) {
			h.serve(name, x.cast[name])
		}
	}
	if slices.Contains(x.cast[crowd], m.ID()) {
		h.clients = append(h.clients, &simClient{simHost: h, self: crowd})
	}
	if m.Rand().IntN(3) > 0 {
		h.clients = append(h.clients, &simClient{simHost: h})
	}
	h.act()
	return h
}

// act does something now and then, for as long as the scenario has faults.
func (h *simHost) act() {
	h.After(time.Duration(h.Rand().Int64N(int64(h.Timeout()/2))), func() {
		defer h.act()
		defer h.checkGroups()
		for _, c := range h.clients {
			c.act()
		}
		for _, r := range h.replicas {
			r.act()
		}
	})
}

func (c *simClient) act() {
	chance := c.Rand().IntN(40)
	switch {
	case c.client == nil || c.client.Phase() == caller.Closed:
		client, err := c.machine.Dial(c.self, front, caller.Dialling{Domain: simAddress, FailFast: chance < 10, Observer: c})
		if c.client, _ = client.(*caller.Client); err != nil {
			c.Fail(err)
		}
	case chance == 0:
		c.machine.Close(c.client, ftmp.ErrClosed)
	case c.client.History() == record.Known:
		for range chance % 4 {
			if c.client.Room() {
				c.next()
			}
		}
		if n := len(c.calls); n > 0 && chance < 6 && !c.calls[n-1].finished {
			c.calls[n-1].client.Cancel(c.calls[n-1].number, errImpatient)
		}
	}
}

// next makes a call that depends only on its number, as a replica's must.
func (c *simClient) next() {
	number := c.client.Called() + 1
	r := rand.New(rand.NewPCG(c.seed, number))
	request := fmt.Sprint(c.client.Name(), " ", number)
	if c.cast[back] != nil && r.IntN(4) == 0 {
		request += "!"
	}
	policies := []caller.Policy{
		{Rule: caller.First}, {Rule: caller.First}, {Rule: caller.First}, {Rule: caller.Last}, {Rule: caller.AllEqual},
		{Rule: caller.Majority}, {Rule: caller.Equal, N: 2}, {Rule: caller.Percent, N: 60}, {Rule: caller.Every},
	}
	c.calls = append(c.calls, c.call(c.client, request, policies[r.IntN(len(policies))], r.IntN(6) == 0))
}

func (r *simReplica) act() {
	s := r.server
	switch chance := r.Rand().IntN(60); {
	case s.Stopped() || s.Status() != nil:
	case chance < 15 && r.name == front:
		r.reads[s.Barrier()] = r.history.begin("")
	case chance < 20 && len(s.ledger.Peers()) > 0:
		place := record.Place{Group: []string{"", "x", "y"}[r.Rand().IntN(3)], Address: simAddress}
		if r.Rand().IntN(4) == 0 {
			place.Address = netip.MustParseAddrPort("239.1.2.3:4")
		}
		s.Propose(s.ledger.Peers()[r.Rand().IntN(len(s.ledger.Peers()))].Name, place)
	case chance == 20 && r.churn && len(s.ledger.Replicas()) > 2 && s.ledger.Replicas()[0] != r.ID():
		r.machine.Stop(s, ftmp.ErrClosed)
		r.After(r.Timeout()/time.Duration(1+r.Rand().IntN(20)), func() { r.serve(r.name, nil) })
	}
}

// judge checks the end of a run, and names how it ended.
func (x *experiment) judge(result *sim.Result) (end string, err error) {
	if result.Err != nil {
		return "", result.Err
	}
	if x.single() && len(x.lineages[front]) == 1 && !x.history.linearizable(x.longest[x.lineages[front][0]]) {
		return "", errors.New("the clients' history is not linearizable, or takes too long to check")
	}
	end = "all is well"
	for _, h := range x.hosts {
		for _, r := range h.replicas {
			switch err := r.server.Status(); {
			case !h.Alive():
			case errors.Is(err, report.ErrStateLost):
				return "the state is lost", nil
			case errors.Is(err, report.ErrCatchingUp) && x.single() && x.allAre(nil, report.ErrCatchingUp) && x.serves(r.name):
				return "", fmt.Errorf("replica %d of %v never catches up", h.ID(), r.name)
			case err != nil || !x.serves(front):
				end = "a server is out of service"
			}
		}
	}
	if end != "all is well" || !x.single() {
		return end, nil
	}
	// A processor group may have lost its quorum, but none that anyone needs.
	for _, h := range x.hosts {
		if h.Alive() && !h.Settled() {
			return "", fmt.Errorf("processor %d never settles, although its servers do", h.ID())
		}
		for _, r := range h.replicas {
			if h.Alive() && !slices.Equal(r.state.entries, x.longest[r.state.lineage]) {
				return "", fmt.Errorf("replica %d of %v ends with %q, short of %q", h.ID(), r.name, r.state.entries, x.longest[r.state.lineage])
			}
		}
	}
	return end, nil
}

func (x *experiment) describe() string {
	var b strings.Builder
	for _, h := range x.hosts {
		for _, s := range h.machine.sites {
			if !h.Alive() {
				continue
			}
			if s.server != nil {
				fmt.Fprintf(&b, "%d serves %v: %s, %v, replicas %v\n", h.ID(), s.name, s.server.recovery.Phase(), s.server.Status(), s.server.ledger.Replicas())
			}
			for _, c := range s.clients {
				fmt.Fprintf(&b, "%d is %v\n", h.ID(), c)
			}
			for _, p := range s.ports.All() {
				fmt.Fprintf(&b, "%d is in %s: view %v, serves %v, merged %v, stalled %v, leaving %v\n", h.ID(), p.Name(), p.View, p.Serves, p.Merged, p.Stalled, p.Leaving)
			}
		}
	}
	return b.String()
}

func TestCallsAreExecutedExactlyOnceUnderAllFaults(t *testing.T) {
	n, reached := *seeds, map[string]int{}
	if testing.Short() {
		n = 20
	}
	for seed := *firstSeed; seed < *firstSeed+n; seed++ {
		x := newExperiment(seed, reached)
		result := sim.Run(sim.Random(seed), sim.Options{NewLayer: x.start})
		end, err := x.judge(result)
		if reached["a run ends: "+end]++; err == nil {
			continue
		}
		for i := 0; *trace && i < len(result.Trace); i++ {
			fmt.Fprintln(os.Stderr, result.Trace[i])
		}
		t.Errorf("%v\n%sreplay: go test ./connection/internal/machine -run AllFaults -first-seed %d -seeds 1 -print", err, x.describe(), seed)
	}
	for _, mark := range slices.Sorted(maps.Keys(reached)) {
		t.Logf("%8d %s", reached[mark], mark)
	}
	if n < 300 {
		return
	}
	for _, mark := range []string{
		"a server calls another", "a transfer is finished", "a transfer is abandoned", "a move ends with <nil>", "a reply is forgotten",
		"a sibling's request came first", "a sibling's cancellation came first", "a move ends with " + ledger.ErrReplicasChanged.Error(),
	} {
		if reached[mark] == 0 {
			t.Errorf("no run shows that %s", mark)
		}
	}
	if well, lost := reached["a run ends: all is well"], reached["a run ends: the state is lost"]; uint64(well) < n*3/4 || uint64(lost) > n/50 {
		t.Errorf("of %d runs, %d end well, and %d lose the state", n, well, lost)
	}
}
