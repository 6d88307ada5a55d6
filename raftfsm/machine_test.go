package raftfsm

import (
	"io"
	"testing"

	"github.com/hashicorp/raft"
)

// steps is a snapshot that only closes and cancels its sink.
type steps []func(raft.SnapshotSink) error

func (steps) Release() {}

func (s steps) Persist(to raft.SnapshotSink) error {
	for _, step := range s {
		if err := step(to); err != nil {
			return err
		}
	}
	return nil
}

func TestTheFirstOfCloseAndCancelDecidesWhetherASnapshotCounts(t *testing.T) {
	done, cancel := raft.SnapshotSink.Close, raft.SnapshotSink.Cancel
	if _, err := (snapshot{steps{done, cancel}}).WriteTo(io.Discard); err != nil {
		t.Errorf("a deferred Cancel spoils a snapshot: %v", err)
	}
	if _, err := (snapshot{steps{cancel, done, cancel}}).WriteTo(io.Discard); err == nil {
		t.Error("a cancelled snapshot counts")
	}
}
