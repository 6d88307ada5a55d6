package replicatest

import (
	"math/rand/v2"

	"github.com/goftmp/go-ftmp/connection/internal/simhost"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/simreplica"
	"github.com/goftmp/go-ftmp/replica"
	"github.com/goftmp/go-ftmp/sim"
)

func init() {
	simreplica.New = func(seed uint64, state func() replica.StateMachine, command func(*rand.Rand) []byte) simreplica.Run {
		return embedded{newTrial(&Config[replica.StateMachine]{New: state, Command: command}, seed)}
	}
}

// embedded is a trial as a [simreplica.Run].
type embedded struct {
	trial *trial[replica.StateMachine]
}

func (e embedded) Scenario() *sim.Scenario { return simhost.Scenario(e.trial.seed) }
func (e embedded) Serves() bool            { return e.trial.Serves(group) }
func (e embedded) Histories() int          { return len(e.trial.Histories(group)) }
func (e embedded) Restored() int           { return e.trial.Marks.Restored }

func (e embedded) Start(p *sim.Member) simreplica.Member { return embeddedMember{e.trial.start(p)} }

type embeddedMember struct {
	*member[replica.StateMachine]
}

func (m embeddedMember) Group() ftmp.Status {
	if len(m.Replicas) == 0 {
		return ftmp.Status{}
	}
	return m.Status(group.String())
}

func (m embeddedMember) Submit(command []byte, done func([]byte, replica.StateMachine)) {
	if len(m.Replicas) == 0 || m.Replicas[0].Server.Status() != nil {
		return
	}
	local := m.Replicas[0].App().(*copyOf[replica.StateMachine])
	if m.client == nil {
		m.dial()
	} else if m.hasRoom() {
		m.call(command, func(result []byte) {
			if !local.partial {
				done(result, local.state)
			}
		})
	}
	m.Flush()
}
