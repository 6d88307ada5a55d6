package connection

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

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/sim"
)

var (
	firstSeed = flag.Uint64("first-seed", 1, "the first seed to simulate")
	seeds     = flag.Uint64("seeds", 300, "how many seeds to simulate")
	trace     = flag.Bool("print", false, "print the trace of a seed that fails")
)

// The object groups of a run. Clients call front, which calls back for some requests.
var (
	front = Name{"shop", "front"}
	back  = Name{"", "back"}
	crowd = Name{"town", "crowd"}
)

// experiment is one simulated run: who plays what, and what was seen.
type experiment struct {
	seed     uint64
	cast     map[Name][]ftmp.ProcessorID
	memory   int
	churn    bool // replicas are closed and started again
	hosts    []*simHost
	lineages map[Name][]string
	longest  map[string][]string // the longest ledger of each lineage
	events   struct {
		count map[*simReplica]int
		seen  map[string]string
	}
	history journal
	reached map[string]int
}

func newExperiment(seed uint64, reached map[string]int) *experiment {
	x := &experiment{seed: seed, lineages: map[Name][]string{}, longest: map[string][]string{}, reached: reached}
	x.events.count, x.events.seen = map[*simReplica]int{}, map[string]string{}
	return x
}

func (x *experiment) choose(processors int, r *rand.Rand) {
	some := func(most int) (ids []ftmp.ProcessorID) {
		for _, i := range r.Perm(processors)[:min(processors, most)] {
			ids = with(ids, ftmp.ProcessorID(i+1))
		}
		return ids
	}
	x.cast = map[Name][]ftmp.ProcessorID{front: some(2 + r.IntN(3)), crowd: some(r.IntN(4))}
	if r.IntN(3) == 0 {
		x.cast[back] = some(1 + r.IntN(3))
	}
	x.memory, x.churn = []int{defaultMemory, defaultMemory, 8 * answerCost}[r.IntN(3)], r.IntN(2) == 0
}

// single reports whether each server has had one history, so that nothing is excused.
func (x *experiment) single() bool { return len(x.lineages[front]) <= 1 && len(x.lineages[back]) <= 1 }

// serves reports whether a server, and any that it calls, has a replica that is up to date.
func (x *experiment) serves(name Name) bool {
	return (name == back || x.cast[back] == nil || x.serves(back)) && slices.ContainsFunc(x.hosts, func(h *simHost) bool {
		return h.Alive() && slices.ContainsFunc(h.replicas, func(r *simReplica) bool { return r.name == name && r.server.status() == nil })
	})
}

// allAre reports whether every live replica has been admitted, and has one of some states.
func (x *experiment) allAre(states ...error) bool {
	return !slices.ContainsFunc(x.hosts, func(h *simHost) bool {
		return h.Alive() && slices.ContainsFunc(h.replicas, func(r *simReplica) bool {
			return !r.server.admitted || !slices.Contains(states, r.server.status())
		})
	})
}

func (x *experiment) start(m *sim.Member) sim.Layer {
	if x.cast == nil {
		x.choose(m.Processors(), m.Rand())
	}
	h := &simHost{Member: m, experiment: x}
	h.machine = machine{id: m.ID(), out: h, rand: m.Rand(), now: m.Now()}
	x.hosts = append(x.hosts, h)
	for _, name := range []Name{front, back} {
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
	case c.client == nil || c.client.phase.Current() == closed:
		var err error
		if c.client, err = c.machine.dial(c.self, front, 0, dialling{domain: simAddress, failFast: chance < 10, observer: c}); err != nil {
			c.Fail(err)
		}
	case chance == 0:
		c.client.close(ftmp.ErrClosed)
		c.client.arrange()
	case c.client.history == known:
		for range chance % 4 {
			if c.client.room() {
				c.next()
			}
		}
		if n := len(c.calls); n > 0 && chance < 6 && !c.calls[n-1].finished {
			c.calls[n-1].client.cancel(c.calls[n-1].number, errImpatient)
		}
	}
}

// next makes a call that depends only on its number, as a replica's must.
func (c *simClient) next() {
	number := c.client.called + 1
	r := rand.New(rand.NewPCG(c.seed, number))
	request := fmt.Sprint(c.client.self, " ", number)
	if c.cast[back] != nil && r.IntN(4) == 0 {
		request += "!"
	}
	policies := []Policy{First(), First(), First(), Last(), AllEqual(), Majority(), Equal(2), Percent(60), Every()}
	c.calls = append(c.calls, c.call(c.client, request, policies[r.IntN(len(policies))], r.IntN(6) == 0))
}

func (r *simReplica) act() {
	s := r.server
	switch chance := r.Rand().IntN(60); {
	case s.server != s || s.status() != nil:
	case chance < 15 && r.name == front:
		number := r.machine.nonce()
		r.reads[number] = r.history.begin("")
		s.say(s.home.Name, &record{kind: kindBarrier, number: number})
	case chance < 20 && len(s.table.peers) > 0:
		place := Place{Group: []string{"", "x", "y"}[r.Rand().IntN(3)], Address: simAddress}
		if r.Rand().IntN(4) == 0 {
			place.Address = netip.MustParseAddrPort("239.1.2.3:4")
		}
		s.propose(s.table.peers[r.Rand().IntN(len(s.table.peers))].name, place)
	case chance == 20 && r.churn && len(s.table.replicas) > 2 && s.table.replicas[0] != r.ID():
		s.stop(ftmp.ErrClosed)
		s.arrange()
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
			switch err := r.server.status(); {
			case !h.Alive():
			case errors.Is(err, ErrStateLost):
				return "the state is lost", nil
			case errors.Is(err, ErrCatchingUp) && x.single() && x.allAre(nil, ErrCatchingUp) && x.serves(r.name):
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
				fmt.Fprintf(&b, "%d serves %v: %s, %v, replicas %v\n", h.ID(), s.name, s.server.phase.Current(), s.server.status(), s.server.table.replicas)
			}
			for _, c := range s.clients {
				fmt.Fprintf(&b, "%d is %v at %s: %s, %d of %d calls open\n", h.ID(), c.self, c.route.Name, c.phase.Current(), c.slots.Len(), c.called)
				if c.slots.Len() > 0 {
					fmt.Fprintf(&b, "  the first is %+v, with %+v, of replicas %v\n", *c.slots.At(0), c.slots.At(0).tally, c.replicas)
				}
			}
			for _, p := range s.ports {
				fmt.Fprintf(&b, "%d is in %s: view %v, serves %v, merged %v, stalled %v, leaving %v\n", h.ID(), p.cfg.Name, p.view, p.serves, p.merged, p.stalled, p.leaving)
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
		t.Errorf("%v\n%sreplay: go test ./connection -run AllFaults -first-seed %d -seeds 1 -print", err, x.describe(), seed)
	}
	for _, mark := range slices.Sorted(maps.Keys(reached)) {
		t.Logf("%8d %s", reached[mark], mark)
	}
	if n < 300 {
		return
	}
	for _, mark := range []string{
		"a server calls another", "a transfer is finished", "a transfer is abandoned", "a move ends with <nil>", "a reply is forgotten",
		"a sibling's request came first", "a sibling's cancellation came first", "a move ends with " + errReplicasChanged.Error(),
	} {
		if reached[mark] == 0 {
			t.Errorf("no run shows that %s", mark)
		}
	}
	if well, lost := reached["a run ends: all is well"], reached["a run ends: the state is lost"]; uint64(well) < n*3/4 || uint64(lost) > n/50 {
		t.Errorf("of %d runs, %d end well, and %d lose the state", n, well, lost)
	}
}

// In this run a client has had all its answers from a sibling's calls when the
// server begins again. It must be told so, and not be left waiting.
func TestALateClientLearnsThatTheServerHasBegunAgain(t *testing.T) {
	const seed = 12590
	x := newExperiment(seed, map[string]int{})
	if _, err := x.judge(sim.Run(sim.Random(seed), sim.Options{NewLayer: x.start})); err != nil || x.single() {
		t.Errorf("the server has begun again: %v; %v\n%s", !x.single(), err, x.describe())
	}
}
