package raftfsm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/hashicorp/raft"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
)

// maxBatch is that library's default, which an FSM may count on.
const maxBatch = 64

// machine is an FSM as a state machine. A response can be any value, so it stays on its member, and a result is only the command's index.
type machine struct {
	fsm       raft.FSM
	self      ftmp.ProcessorID
	responses *responses
	batch     []*raft.Log
	ours      []bool // by the batch
}

func (m *machine) Apply(command []byte) []byte { return m.ApplyEntry(replica.Entry{Command: command}) }

func (m *machine) ApplyEntry(e replica.Entry) []byte {
	log := &raft.Log{Index: e.Index, Term: e.Term, Type: raft.LogCommand, Data: e.Command}
	if batching, is := m.fsm.(raft.BatchingFSM); !is {
		if response := m.fsm.Apply(log); e.From == m.self {
			m.responses.put(log.Index, response)
		}
	} else if m.batch, m.ours = append(m.batch, log), append(m.ours, e.From == m.self); !e.More || len(m.batch) == maxBatch {
		m.flush(batching)
	}
	return binary.BigEndian.AppendUint64(nil, e.Index)
}

func (m *machine) flush(fsm raft.BatchingFSM) {
	defer func() {
		if cause := recover(); cause != nil {
			panic(fmt.Sprintf("in the batch of entries %d to %d: %v", m.batch[0].Index, m.batch[len(m.batch)-1].Index, cause))
		}
	}()
	all := fsm.ApplyBatch(m.batch)
	if len(all) != len(m.batch) {
		panic(fmt.Sprintf("ApplyBatch returns %d responses for %d logs", len(all), len(m.batch)))
	}
	for i, log := range m.batch {
		if m.ours[i] {
			m.responses.put(log.Index, all[i])
		}
	}
	m.batch, m.ours = nil, m.ours[:0] // the FSM may keep the batch
}

func (m *machine) Snapshot() (io.WriterTo, error) {
	s, err := m.fsm.Snapshot()
	return snapshot{s}, err
}

func (m *machine) Restore(from io.Reader) error { return m.fsm.Restore(io.NopCloser(from)) }

type snapshot struct{ raft.FSMSnapshot }

func (s snapshot) WriteTo(w io.Writer) (int64, error) {
	to := &sink{w: w}
	err := s.Persist(to)
	if err == nil && to.cancelled {
		err = errors.New("the FSM has cancelled its snapshot")
	}
	return to.written, err
}

func (s snapshot) Close() error {
	s.Release()
	return nil
}

// sink is a [raft.SnapshotSink].
type sink struct {
	w                 io.Writer
	written           int64
	closed, cancelled bool
}

func (s *sink) Write(p []byte) (int, error) {
	n, err := s.w.Write(p)
	s.written += int64(n)
	return n, err
}

func (*sink) ID() string { return "ftmp" }

func (s *sink) Close() error {
	s.closed = true
	return nil
}

// Cancel does nothing after Close, since an FSM may have deferred it.
func (s *sink) Cancel() error {
	s.cancelled = s.cancelled || !s.closed
	return nil
}
