package replicatest

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/connection/internal/caller"
	"github.com/goftmp/go-ftmp/connection/internal/machine"
	"github.com/goftmp/go-ftmp/connection/internal/memory"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/report"
	"github.com/goftmp/go-ftmp/connection/internal/simhost"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
	"github.com/goftmp/go-ftmp/sim"
)

var group = record.Name{Group: "replicas"}

// Of the processors, the first few found the group, and up to maxReplicas run a replica.
const maxFounders, maxReplicas = 3, 5

// trial is one simulated run.
type trial[S replica.StateMachine] struct {
	simhost.Run
	cfg      *Config[S]
	seed     uint64
	backlog  int
	steps    []*step        // the first is the initial state
	executed map[call]*step // where each call was last executed
	answered []call
	refusal  error // why a command could not be sent
}

type call struct {
	client record.Name
	number uint64
}

func newTrial[S replica.StateMachine](cfg *Config[S], seed uint64) *trial[S] {
	return &trial[S]{cfg: cfg, seed: seed, executed: map[call]*step{}, backlog: []int{100, 1 << 20}[seed%2]}
}

func (t *trial[S]) run() error {
	if result := sim.Run(simhost.Scenario(t.seed), sim.Options{NewLayer: func(p *sim.Member) sim.Layer { return t.start(p) }}); result.Err != nil {
		return result.Err
	}
	if t.refusal != nil {
		return t.refusal
	}
	if len(t.executed) == 0 {
		return ErrNothingApplied
	}
	return t.checkAnswers()
}

// checkAnswers demands every answered command of each replica that serves. After
// a forced view or a new founding, the library does not promise that.
func (t *trial[S]) checkAnswers() error {
	for _, r := range t.Live(group) {
		if len(t.Histories(group)) > 1 || r.Server.Status() != nil {
			continue
		}
		kept := map[*step]bool{}
		for s := r.App().(*copyOf[S]).at; s != nil; s = s.before {
			kept[s] = true
		}
		for _, c := range t.answered {
			if s := t.executed[c]; !kept[s] {
				return fmt.Errorf("%w: replica %d ends without call %d of %v", ErrLost, r.ID(), c.number, c.client)
			}
		}
	}
	return nil
}

// member is one start of a processor. As in package replica, it runs a server and a client of it.
type member[S replica.StateMachine] struct {
	*simhost.Host
	trial  *trial[S]
	client machine.Client // or nil
}

func (t *trial[S]) start(p *sim.Member) *member[S] {
	m := &member[S]{Host: t.Start(p), trial: t}
	if p.ID() > maxReplicas {
		return m
	}
	var founders []ftmp.ProcessorID
	for id := range min(p.Processors(), maxFounders) {
		founders = append(founders, ftmp.ProcessorID(id+1))
	}
	m.serve(founders)
	m.Every(m.act)
	return m
}

func (m *member[S]) serve(founders []ftmp.ProcessorID) {
	cfg := simhost.Config{Name: group, Founders: founders, MaxBacklog: m.trial.backlog, Memory: memory.DefaultLimit}
	m.Serve(cfg, func(r *simhost.Replica) simhost.App { return m.trial.newCopy(r) })
}

// Settled implements [sim.Layer].
func (m *member[S]) Settled() bool {
	return m.Host.Settled() && (m.client == nil || m.client.Idle() || !m.trial.Serves(group) || m.client.Refusal() != nil)
}

func (m *member[S]) act() {
	if len(m.Replicas) == 0 {
		return
	}
	switch r, chance := m.Replicas[0], m.Rand().IntN(30); {
	case r.Server.Retiring() && r.Server.MayLeave():
		m.Machine.Stop(r.Server, ftmp.ErrClosed)
		m.After(m.Timeout()/10, func() { m.serve(nil) })
	case r.Server.Status() != nil:
	case m.client == nil:
		m.dial()
	case chance == 0 && len(m.trial.Live(group)) > 1:
		r.Server.Retire()
	case chance == 1:
		r.Stall(time.Duration(m.Rand().Int64N(int64(3 * m.Timeout()))))
	default:
		for range chance % 4 {
			if m.hasRoom() {
				m.call(m.trial.cfg.Command(m.Rand()), func([]byte) {})
			}
		}
	}
}

func (m *member[S]) dial() {
	var err error
	if m.client, err = m.Machine.Dial(record.Name{}, group, caller.Dialling{Domain: simhost.Address, FailFast: true, Observer: m}); err != nil {
		m.Fail(err)
	}
}

func (m *member[S]) hasRoom() bool { return m.client.Phase() == caller.Open && m.client.Room() }

func (m *member[S]) call(command []byte, done func(result []byte)) {
	if err := m.client.Fits(command); err != nil {
		m.trial.refusal = cmp.Or(m.trial.refusal, fmt.Errorf("a command cannot be sent: %w", err))
		return
	}
	m.client.Call(append([]byte{}, command...), caller.Policy{}, &pending[S]{m, call{m.client.Name(), m.client.Called() + 1}, done})
}

// Notify implements [caller.Observer].
func (*member[S]) Notify(report.Event) {}

// Closed implements [caller.Observer].
func (m *member[S]) Closed(error, bool) { m.client = nil }

// pending is a command that waits for its result.
type pending[S replica.StateMachine] struct {
	member *member[S]
	call
	done func(result []byte)
}

func (p *pending[S]) Done(result caller.Result, err error) {
	if errors.Is(err, ftmp.ErrTooLarge) {
		p.member.Fail(err)
	}
	if t := p.member.trial; err == nil {
		t.answered = append(t.answered, p.call)
		p.member.Record(conformance.Event{Kind: conformance.Answer, Group: group.String(), Client: p.client.String(), Number: p.number, Data: string(result.Data)})
		p.done(result.Data)
	}
}
