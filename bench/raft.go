package main

import (
	"errors"
	"io"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

// counter is a state machine that only counts.
type counter struct {
	role    *role
	started chan struct{}
	once    sync.Once
}

func (c *counter) Apply(log *raft.Log) any { return c.ApplyBatch([]*raft.Log{log})[0] }

func (c *counter) ApplyBatch(logs []*raft.Log) []any {
	if logs[len(logs)-1].Type == raft.LogCommand {
		c.once.Do(func() { close(c.started) })
		c.role.count(len(logs), time.Time{})
	}
	return make([]any, len(logs))
}

var errNoSnapshots = errors.New("a run ends before any snapshot is due")

func (*counter) Snapshot() (raft.FSMSnapshot, error) { return nil, errNoSnapshots }
func (*counter) Restore(io.ReadCloser) error         { return errNoSnapshots }

func raftAddress(id int) string { return netns.Host(id).IP() + ":7088" }

// playRaft is a member with a memory store and batching on. The leader does all the sending.
func playRaft(r *role) error {
	config := raft.DefaultConfig()
	config.LocalID, config.LogLevel = raft.ServerID(strconv.Itoa(r.id)), "error"
	config.BatchApplyCh, config.MaxAppendEntries = true, 1024
	network, err := raft.NewTCPTransport(raftAddress(r.id), nil, 3, 10*time.Second, io.Discard)
	if err != nil {
		return err
	}
	store, fsm := raft.NewInmemStore(), &counter{role: r, started: make(chan struct{})}
	node, err := raft.NewRaft(config, fsm, store, store, raft.NewDiscardSnapshotStore(), network)
	if err != nil {
		return err
	}
	if r.id == 1 {
		if err := gather(node, config.LocalID, r.members); err != nil {
			return err
		}
	}
	<-fsm.started
	for stop := r.begin(); time.Now().Before(stop); time.Sleep(time.Millisecond) {
		lead(r, node, stop)
	}
	return nil
}

// gather makes member 1 the leader of all, and gives the signal to start.
func gather(node *raft.Raft, own raft.ServerID, members int) error {
	alone := raft.Configuration{Servers: []raft.Server{{ID: own, Address: raft.ServerAddress(raftAddress(1))}}}
	if err := node.BootstrapCluster(alone).Error(); err != nil {
		return err
	}
	<-node.LeaderCh()
	for id := 2; id <= members; id++ {
		if err := node.AddVoter(raft.ServerID(strconv.Itoa(id)), raft.ServerAddress(raftAddress(id)), 0, 0).Error(); err != nil {
			return err
		}
	}
	return node.Apply(nil, 0).Error()
}

// lead applies messages for as long as this member is the leader.
func lead(r *role, node *raft.Raft, stop time.Time) {
	message, futures := make([]byte, r.size), make([]raft.ApplyFuture, r.inFlight)
	for i := 0; node.State() == raft.Leader && time.Now().Before(stop); i++ {
		sentAt := time.Now()
		futures[i%r.inFlight] = node.Apply(message, 0)
		if oldest := futures[(i+1)%r.inFlight]; oldest != nil && oldest.Error() == nil && r.inFlight == 1 {
			r.count(0, sentAt)
		}
	}
}
