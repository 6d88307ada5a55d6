package replica

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/sim"
)

var (
	firstSeed = flag.Uint64("first-seed", 1, "the first seed to simulate")
	seeds     = flag.Uint64("seeds", 500, "how many seeds to simulate")
)

// ledger is the state under simulation: the list of all commands applied, each
// a unique number. Its length is what a client sees.
type ledger []uint64

// experiment is one simulated run, and what its clients saw.
type experiment struct {
	replicas []*simulated
	commands uint64
	clock    int64 // counts calls and answers, which the simulator makes one at a time
	history  []porcupine.Operation
	// longest is, for each identity, the longest ledger that any replica has had.
	longest    map[ftmp.Identity]ledger
	identities []ftmp.Identity
	transfers  struct{ finished, aborted int }
}

// simulated is the host of one machine in the simulator, and a client of it.
type simulated struct {
	*sim.Member
	experiment *experiment
	machine    *machine // nil while it is not in the group
	state      ledger
	incoming   []byte
	donations  []*[][]byte
	calls      map[uint64]int // the place in the history of each that waits
}

const simulatedGroup = "a"

func (s *simulated) Deliver(e ftmp.Event) {
	if e.Group != simulatedGroup {
		return
	}
	if s.machine == nil {
		s.machine, s.state = newMachine(s.ID(), s, limits{backlog: 6 * commandCost}), nil
	}
	if x := s.experiment; e.Kind == ftmp.EventView && !slices.Contains(x.identities, e.View.Identity) {
		x.identities = append(x.identities, e.View.Identity)
	}
	if s.machine.handle(&e); e.Kind == ftmp.EventLeft {
		s.machine = nil
	}
	// The next piece of a snapshot goes when a message of ours comes back, so
	// that a transfer takes many round trips and faults find it under way.
	for _, messages := range s.donations {
		if e.From == s.ID() {
			s.drip(messages)
		}
	}
}

// act makes a call now and then, for as long as the scenario has faults.
func (s *simulated) act(pace time.Duration) {
	s.After(time.Duration(s.Rand().Int64N(int64(pace))), func() {
		defer s.act(pace)
		if s.machine == nil || s.machine.gate(nil) != (gate{current: true}) {
			return
		}
		x := s.experiment
		x.commands++
		msg := message{kindCommand, x.commands, binary.AppendUvarint(nil, x.commands)}
		if s.Rand().IntN(3) == 0 {
			msg.kind = kindBarrier
		}
		if s.Send(simulatedGroup, msg.appendTo(nil)) == nil {
			x.clock++
			s.calls[msg.number] = len(x.history)
			x.history = append(x.history, porcupine.Operation{Input: msg.kind, Call: x.clock, Return: math.MaxInt64, Metadata: msg.number})
		}
	})
}

func (s *simulated) barrier(call uint64) {
	if i, waiting := s.calls[call]; waiting {
		x := s.experiment
		x.clock++
		x.history[i].Output, x.history[i].Return = len(s.state), x.clock
	}
}

func (s *simulated) apply(command []byte, call uint64) {
	number, _ := binary.Uvarint(command)
	if slices.Contains(s.state, number) {
		s.Fail(fmt.Errorf("command %d is applied twice", number))
	}
	s.state = append(s.state, number)
	s.barrier(call)
	s.agree()
}

// agree checks that all ledgers of one identity are prefixes of one another.
func (s *simulated) agree() {
	identity := s.machine.view.Identity
	longest := s.experiment.longest[identity]
	if n := min(len(longest), len(s.state)); !slices.Equal(longest[:n], s.state[:n]) {
		s.Fail(fmt.Errorf("replicas disagree: %v and %v", longest, s.state))
	} else if len(s.state) > n {
		s.experiment.longest[identity] = slices.Clone(s.state)
	}
}

func (s *simulated) announce(msg message) { s.Post(simulatedGroup, msg.appendTo(nil)) }

func (s *simulated) drip(messages *[][]byte) {
	if len(*messages) > 0 {
		s.Post(simulatedGroup, (*messages)[0])
		*messages = (*messages)[1:]
	}
}

func (s *simulated) donate(id transferID) (stop func()) {
	var messages [][]byte
	out := &chunker{id: id, size: 2, send: func(data []byte) error {
		messages = append(messages, bytes.Clone(data))
		return nil
	}}
	if err := errors.Join(binary.Write(out, binary.BigEndian, s.state), out.end()); err != nil {
		s.Fail(err)
	}
	s.donations = append(s.donations, &messages)
	s.drip(&messages)
	return func() { messages = nil }
}

func (s *simulated) restore() restoration {
	s.state, s.incoming = ledger{math.MaxUint64}, nil // no replica has this, so to use it fails
	return s
}

func (s *simulated) write(chunk []byte) { s.incoming = append(s.incoming, chunk...) }
func (s *simulated) abort()             { s.experiment.transfers.aborted++ }

func (s *simulated) finish() bool {
	s.experiment.transfers.finished++
	s.state = make(ledger, len(s.incoming)/8)
	if _, err := binary.Decode(s.incoming, binary.BigEndian, s.state); err != nil {
		s.Fail(err)
	}
	s.agree()
	return true
}

// counterModel is what a client may see: each command lengthens the ledger by
// one. No command is placed while a read of the present length is left over.
// That read could never be placed later, and to find so takes exponential time.
func counterModel(history []porcupine.Operation) porcupine.Model {
	type state struct{ length, reads int }
	reads := map[int]int{}
	for _, op := range history {
		if op.Input == kindBarrier {
			reads[op.Output.(int)]++
		}
	}
	return porcupine.Model{
		Init: func() any { return state{} },
		Step: func(before, input, output any) (bool, any) {
			s := before.(state)
			if input == kindBarrier {
				return output == s.length, state{s.length, s.reads + 1}
			}
			return output == s.length+1 && s.reads == reads[s.length], state{length: s.length + 1}
		},
	}
}

// judge checks the end of a run. It reports whether the state was lost.
func (x *experiment) judge(result *sim.Result) (stateLost bool, err error) {
	if result.Err != nil || result.QuorumLost {
		return false, result.Err
	}
	live := slices.DeleteFunc(slices.Clone(x.replicas), func(s *simulated) bool { return !s.Alive() || s.machine == nil })
	for _, s := range live {
		switch g, first := s.machine.gate(nil), live[0]; {
		case g != first.machine.gate(nil) || g != gate{current: true} && !s.machine.lost():
			return false, fmt.Errorf("replica %d ends as %+v, and replica %d as %+v", s.ID(), g, first.ID(), first.machine.gate(nil))
		case s.machine.lost():
			stateLost = true
		case !slices.Equal(s.state, x.longest[s.machine.view.Identity]) && len(x.longest[s.machine.view.Identity]) > 0:
			return false, fmt.Errorf("replica %d ends with %v, short of %v", s.ID(), s.state, x.longest[s.machine.view.Identity])
		}
	}
	return stateLost, nil
}

// linearizable checks the clients' history. A command without an answer counts
// only if it was applied, and then where it was, which spares the checker a vast search.
func (x *experiment) linearizable() bool {
	applied := x.longest[x.identities[0]]
	x.history = slices.DeleteFunc(x.history, func(op porcupine.Operation) bool {
		return op.Output == nil && !slices.Contains(applied, op.Metadata.(uint64))
	})
	for i := range x.history {
		if op := &x.history[i]; op.Output == nil {
			op.Output = slices.Index(applied, op.Metadata.(uint64)) + 1
		}
	}
	history := tightestReads(x.history)
	return porcupine.CheckOperationsTimeout(counterModel(history), history, 10*time.Second) == porcupine.Ok
}

// tightestReads keeps, of the reads that saw one length, the first to return
// and the last to be called. If those two can be placed, so can the others, and
// the checker need not try every order of them.
func tightestReads(history []porcupine.Operation) (kept []porcupine.Operation) {
	reads := map[int][]porcupine.Operation{}
	for _, op := range history {
		if op.Input == kindCommand {
			kept = append(kept, op)
		} else {
			reads[op.Output.(int)] = append(reads[op.Output.(int)], op)
		}
	}
	for _, same := range reads {
		first := slices.MinFunc(same, func(a, b porcupine.Operation) int { return cmp.Compare(a.Return, b.Return) })
		// The history is in the order of calls.
		if kept = append(kept, first); same[len(same)-1].Call != first.Call {
			kept = append(kept, same[len(same)-1])
		}
	}
	return kept
}

func TestAStaleReadIsNotLinearizable(t *testing.T) {
	for seen, want := range map[int]bool{0: false, 1: true} {
		x := &experiment{identities: []ftmp.Identity{1}, longest: map[ftmp.Identity]ledger{1: {7}}, history: []porcupine.Operation{
			{Input: kindBarrier, Call: 1, Return: 2, Output: 0},
			{Input: kindCommand, Call: 3, Return: 5, Output: 1},
			{Input: kindBarrier, Call: 4, Return: 9, Output: 0},
			{Input: kindBarrier, Call: 6, Return: 7, Output: seen},
		}}
		if x.linearizable() != want {
			t.Errorf("a read of %d after the first command was answered: linearizable is not %v", seen, want)
		}
	}
}

func TestReplicasAgreeAndAreLinearizableUnderAllFaults(t *testing.T) {
	n := *seeds
	if testing.Short() {
		n = 50
	}
	var finished, aborted, lost, checked int
	for seed := *firstSeed; seed < *firstSeed+n; seed++ {
		// A replica refuses agreed delivery.
		text := strings.Replace(sim.Random(seed).String(), "delivery agreed", "delivery safe", 1)
		scenario, err := sim.Parse("seed", strings.NewReader(text))
		if err != nil {
			t.Fatal(err)
		}
		x := &experiment{longest: map[ftmp.Identity]ledger{}}
		result := sim.Run(scenario, sim.Options{NewApp: func(m *sim.Member) sim.App {
			s := &simulated{Member: m, experiment: x, calls: map[uint64]int{}}
			s.act(m.Timeout())
			x.replicas = append(x.replicas, s)
			return s
		}})
		stateLost, err := x.judge(result)
		// A second identity begins from the initial state, or from an older one.
		if err == nil && len(x.identities) == 1 {
			if checked++; !x.linearizable() {
				err = errors.New("the clients' history is not linearizable, or takes too long to check")
			}
		}
		if err != nil {
			t.Fatalf("%v\nreplay: go test ./replica -run AllFaults -first-seed %d -seeds 1", err, seed)
		}
		if finished, aborted = finished+x.transfers.finished, aborted+x.transfers.aborted; stateLost {
			lost++
		}
	}
	t.Logf("%d seeds: %d transfers finished and %d abandoned; %d histories checked; state lost in %d", n, finished, aborted, checked, lost)
	if n >= 500 && (finished == 0 || aborted == 0 || uint64(checked) < n/2 || uint64(lost) > n/50) {
		t.Error("the runs do not test what they should, or lose the state too often")
	}
}
