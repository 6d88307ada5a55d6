// Package machine is the connection layer at one processor: its server replicas,
// its client replicas, and the processor groups that they need.
//
// A [Machine] is pure, so the simulator drives the same code as a host does. After
// each of its inputs it has joined the groups that are needed, and begun to leave
// the rest. The methods of a [Server] and of a [Client] never change which those are.
//
// The package assumes one call at a time, a [Machine.Flush] after each batch of
// them, and safe delivery. The groups of one server must be read as one merged
// stream, and those of different servers apart, so that none waits for another.
package machine

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/goftmp/go-ftmp/connection/internal/caller"
	"github.com/goftmp/go-ftmp/connection/internal/ports"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
)

// Processor carries out what a Machine decides. No method calls the machine back.
type Processor interface {
	ports.Groups
	caller.Sender
	// Now returns the present time.
	Now() time.Duration
	// Status is [ftmp.Group.Status], or zero for a group that the processor is not in.
	Status(group string) ftmp.Status
	Log(ftmp.Log)
}

// Machine is this layer at one processor.
type Machine struct {
	id    ftmp.ProcessorID
	out   Processor
	rand  *rand.Rand
	now   time.Duration
	sites []*site
}

// New returns a machine that serves nothing and calls nobody.
func New(id ftmp.ProcessorID, out Processor, random *rand.Rand) *Machine {
	return &Machine{id: id, out: out, rand: random, now: out.Now()}
}

// Nonce returns a random number, which is never zero.
func (m *Machine) Nonce() uint64 { return max(m.rand.Uint64(), 1) }

// Now returns the time of the latest tick.
func (m *Machine) Now() time.Duration { return m.now }

// Pace returns how often Tick must be called: a quarter of the shortest timeout in use.
func (m *Machine) Pace() time.Duration {
	timeout := ftmp.DefaultTimeout
	for _, s := range m.sites {
		for _, p := range s.ports.All() {
			timeout = min(timeout, p.Config.Timeout)
		}
	}
	return timeout / 4
}

// Flush does what the inputs so far have made due in the transfers of state, in commits and on the disks.
// It returns when it must next be called, if no input comes first.
func (m *Machine) Flush() (deadline time.Duration) {
	deadline = math.MaxInt64
	for _, s := range m.sites {
		for again := true; again && s.server != nil; {
			var next time.Duration
			if next, again = s.server.flush(); again {
				m.step(func() {})
			}
			deadline = min(deadline, next)
		}
	}
	return deadline
}

// site returns the site of a server group, which it makes if there is none.
func (m *Machine) site(name record.Name) *site {
	for _, s := range m.sites {
		if s.name == name {
			return s
		}
	}
	s := &site{name: name}
	s.ports = ports.NewSet(m.out, m, s.onDeparture)
	m.sites = append(m.sites, s)
	return s
}

// port returns the port of a processor group, and its site, or nils.
func (m *Machine) port(group string) (*site, *ports.Port) {
	for _, s := range m.sites {
		if p := s.Port(group); p != nil {
			return s, p
		}
	}
	return nil, nil
}
