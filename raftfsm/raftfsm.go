// Package raftfsm runs an unchanged FSM of hashicorp/raft on package replica.
//
// It is a module of its own, so that go-ftmp does not depend on that library.
// docs/from-raft.md maps that library's calls to ours.
package raftfsm

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/hashicorp/raft"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
)

// ErrNoResponse means that a command has been run, but that this member took the state from a
// snapshot instead of applying it, and so has no response. It also matches [ftmp.ErrInDoubt].
var ErrNoResponse = errors.New("the command has been run, and this member does not have its response")

// Member is one copy of an FSM.
type Member struct {
	// Replica has the rest of what a member can do, such as Read, Lead, Backup and Close. Its own Apply, ApplyOnce
	// and Submit run a command too, but do not return the FSM's response.
	Replica *replica.Replica
	state   *machine
}

// Start is [replica.Start] for an FSM, which may be a [raft.BatchingFSM]. The FSM is given only logs of type
// LogCommand.
func Start(ctx context.Context, node *ftmp.Node, cfg replica.Config, fsm raft.FSM) (*Member, error) {
	state := &machine{fsm: fsm, self: node.ID(), responses: newResponses()}
	r, err := replica.Start(ctx, node, cfg, state)
	if err != nil {
		return nil, err
	}
	return &Member{r, state}, nil
}

// Apply has every member apply a command, and returns what this member's FSM has
// returned for it. It can be called on any member. Its errors are those of [replica.Replica.Apply], and ErrNoResponse.
func (m *Member) Apply(ctx context.Context, command []byte) (response any, err error) {
	call := m.state.responses.begin()
	defer func() { m.state.responses.end(call, err != nil) }()
	result, err := m.Replica.Apply(ctx, command)
	if err != nil {
		return nil, err
	}
	index := binary.BigEndian.Uint64(result)
	if response, has := m.state.responses.take(index); has {
		return response, nil
	}
	// The command may wait in a batch, which ends before any read.
	if err := m.Replica.Peek(ctx, func(ftmp.Position) {}); err != nil {
		return nil, fmt.Errorf("%w: %w", ftmp.ErrInDoubt, err)
	}
	if response, has := m.state.responses.take(index); has {
		return response, nil
	}
	return nil, fmt.Errorf("%w: %w", ftmp.ErrInDoubt, ErrNoResponse)
}
