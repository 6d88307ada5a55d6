package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	wal "github.com/hashicorp/raft-wal"
	"go.etcd.io/bbolt"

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

// raftStore is where a member keeps its log and its vote.
type raftStore interface {
	raft.LogStore
	raft.StableStore
}

func memoryLog(string) (raftStore, error)  { return raft.NewInmemStore(), nil }
func walLog(dir string) (raftStore, error) { return wal.Open(dir) }

func boltLog(dir string) (raftStore, error) {
	options := &bbolt.Options{NoFreelistSync: true, FreelistType: bbolt.FreelistMapType}
	return raftboltdb.New(raftboltdb.Options{Path: filepath.Join(dir, "raft.db"), BoltOptions: options})
}

// raftOn returns the role of a member with some store. One on disk gets a cache of its latest entries.
func raftOn(open func(dir string) (raftStore, error)) func(*role) error {
	return func(r *role) error {
		dir := dataDirectory(strconv.Itoa(r.id))
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		store, err := open(dir)
		if err != nil {
			return err
		}
		var logs raft.LogStore = store
		if _, inMemory := store.(*raft.InmemStore); !inMemory {
			if logs, err = raft.NewLogCache(16384, store); err != nil {
				return err
			}
		}
		return playRaft(r, logs, store)
	}
}

// playRaft is a member with batching on. The leader does all the sending.
func playRaft(r *role, logs raft.LogStore, votes raft.StableStore) error {
	config := raft.DefaultConfig()
	config.LocalID, config.LogLevel = raft.ServerID(strconv.Itoa(r.id)), "error"
	config.BatchApplyCh, config.MaxAppendEntries = true, 1024
	network, err := raft.NewTCPTransport(raftAddress(r.id), nil, 3, 10*time.Second, io.Discard)
	if err != nil {
		return err
	}
	fsm := &counter{role: r, started: make(chan struct{})}
	node, err := raft.NewRaft(config, fsm, logs, votes, raft.NewDiscardSnapshotStore(), network)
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
