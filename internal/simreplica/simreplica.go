// Package simreplica lets this module's own simulations run real replicas beside other protocols.
//
// The replicas' logic is internal to package connection, and the means to drive it are not for
// users. So package replicatest, which may import that logic, hands them over here.
package simreplica

import (
	"math/rand/v2"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
	"github.com/goftmp/go-ftmp/sim"
)

// New returns the replicas for a seed. They submit commands of their own, besides
// those that they are given. It is nil unless package replicatest is imported.
var New func(seed uint64, state func() replica.StateMachine, command func(*rand.Rand) []byte) Run

// Run is the replicas of one simulated run. They are checked as in replicatest.Simulate.
type Run interface {
	// Scenario returns the run's faults.
	Scenario() *sim.Scenario
	// Start returns the replica's side of one start of a processor.
	Start(*sim.Member) Member
	// Serves reports whether some replica is in service.
	Serves() bool
	// Histories counts those of the group, which has several if it was founded again or forced.
	Histories() int
	// Restored counts the snapshots that replicas have taken from one another.
	Restored() int
}

// Member is one start of a processor. It must be given all letters, and the events of no other group.
type Member interface {
	sim.Layer
	// Group returns the status of the replicas' group, which is zero on a processor without a replica.
	Group() ftmp.Status
	// Submit applies a command if it can, and then calls done with the result and this replica's state.
	Submit(command []byte, done func(result []byte, state replica.StateMachine))
}
