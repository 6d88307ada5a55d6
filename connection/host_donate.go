package connection

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
	"github.com/goftmp/go-ftmp/ftmp"
)

// donate stops the replica if the snapshot fails, which sends the joiner to another donor.
func (w *worker) donate(ctx context.Context, home *ftmp.Group, id ship.ID, section []byte) {
	if ctx.Err() != nil {
		return
	}
	w.host.mu.Lock()
	k := ship.Kept{Memory: w.memory, Calls: w.host.machine.Progress(record.Name(w.name))}
	w.host.mu.Unlock()
	head := ship.AppendSection(section, k.Fields)
	var snapshot io.WriterTo = bytes.NewReader(nil)
	if w.cfg.State != nil {
		var err error
		if snapshot, err = w.cfg.State.Snapshot(); err != nil {
			w.Fail(fmt.Errorf("taking a snapshot: %w", err))
			return
		}
	}
	w.background.Go(func() {
		var sendErr error
		out := ship.NewChunker(id, min(ship.ChunkSize, w.app.MaxReply), func(message []byte) error {
			sendErr = insist(ctx, home, message)
			return sendErr
		})
		_, err := out.Write(head)
		if err == nil {
			_, err = snapshot.WriteTo(out)
		}
		if closer, ok := snapshot.(io.Closer); ok {
			err = errors.Join(err, closer.Close())
		}
		if err == nil && sendErr == nil {
			err = out.End()
		}
		if err != nil && sendErr == nil {
			w.Fail(fmt.Errorf("writing a snapshot: %w", err))
		}
	})
}

// insist sends a message through any outage. It fails only if ctx or the group ends.
func insist(ctx context.Context, group *ftmp.Group, message []byte) error {
	for {
		if err := group.Wait(ctx); err != nil {
			return err
		}
		if err := group.Send(ctx, message); err == nil || ctx.Err() != nil {
			return err
		}
	}
}
