package main

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"time"

	"github.com/goftmp/go-ftmp/directory"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/groupflags"
	"github.com/goftmp/go-ftmp/internal/cli"
)

// member is what "ftmp node" needs of a group, whether it has an address or a name.
type member interface {
	Wait(context.Context) error
	SendBatch(context.Context, [][]byte) (int, error)
	Leave(context.Context) error
	ForceViewRiskingSplitBrain() error
	// read passes on the next events, and returns io.EOF if the stream has ended in good order.
	read(ctx context.Context, each func(e *ftmp.Event, outside bool)) error
}

func join(ctx context.Context, flags *groupflags.Flags, node *groupflags.Node, cfg ftmp.GroupConfig, logger *slog.Logger) (member, error) {
	if !node.Named() {
		group, err := node.Join(ctx, cfg)
		return addressed{group, make([]ftmp.Event, 256)}, err
	}
	stopExplaining := cli.ExplainWait(node.Node, flags.Directory(), logger)
	defer stopExplaining()
	for told := false; ; told = true {
		s, err := node.Directory.Join(ctx, cfg)
		if !errors.Is(err, directory.ErrNotFound) {
			return named{s}, err
		}
		if !told {
			stopExplaining()
			logger.Warn(`waiting for the group to be created, by "ftmp group create" or by a node with --members`, "group", cfg.Name)
		}
		select {
		case <-time.After(250 * time.Millisecond):
		case <-ctx.Done():
		}
	}
}

type addressed struct {
	*ftmp.Group
	events []ftmp.Event
}

func (g addressed) read(ctx context.Context, each func(*ftmp.Event, bool)) error {
	n, err := g.ReadBatch(ctx, g.events)
	for i := range n {
		each(&g.events[i], false)
	}
	return err
}

type named struct{ *directory.Subscription }

func (g named) SendBatch(ctx context.Context, messages [][]byte) (int, error) {
	for i, message := range messages {
		if err := g.Send(ctx, message); err != nil {
			return i, err
		}
	}
	return len(messages), nil
}

func (g named) read(ctx context.Context, each func(*ftmp.Event, bool)) error {
	for e, err := range g.Events(ctx) {
		if err != nil {
			return err
		}
		if each(&e.Event, e.Outside); e.Kind != ftmp.EventLeft {
			return nil
		}
	}
	return io.EOF
}
