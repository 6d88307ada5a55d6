package connection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/goftmp/go-ftmp/connection/internal/archive"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/disk"
)

// backupBuffer is how many bytes of a backup may wait for its writer.
const backupBuffer = 1 << 20

// backup is the sink of a checkpoint that Backup writes. It is guarded by the host's lock.
type backup struct {
	pending        []byte
	ended, stopped bool
}

func (b *backup) Room() bool    { return len(b.pending) < backupBuffer }
func (b *backup) Stopped() bool { return b.stopped }

func (b *backup) Put(r *record.Record) {
	b.pending, b.ended = append(b.pending, r.Body...), r.Kind == record.KindEnd
}

// Backup writes the server's state, with every call that was answered anywhere before Backup was called, and
// returns the position of that state. Calls go on meanwhile. Restore, in package datadir, makes a data directory
// from the backup, even if this server has none.
//
// Without a quorum, Backup still writes this replica's copy, which may lack the latest calls. It then returns
// that copy's position, and an error that matches [ftmp.ErrNoQuorum]. After any other error the position is
// zero.
func (s *Server) Backup(ctx context.Context, to io.Writer) (ftmp.Position, error) {
	stale := s.Sync(ctx, func() {})
	if stale != nil && !errors.Is(stale, ftmp.ErrNoQuorum) {
		return ftmp.Position{}, stale
	}
	h, b := s.host, &backup{}
	out := archive.NewWriter(to, disk.Owner{Processor: uint32(h.node.ID()), Group: s.name.String()})
	h.mu.Lock()
	at, err := s.server.Position(), context.Cause(s.ctx)
	switch {
	case err != nil:
	case at.Index == 0:
		err = ErrCatchingUp
	case s.server.Dissents():
		err = ErrDissent
	default:
		s.server.Checkpoint(b)
	}
	for ended := false; err == nil && !ended; {
		err = cmp.Or(h.await(ctx, func() bool { return len(b.pending) > 0 || b.ended || s.server.Stopped() }), ctx.Err(), context.Cause(s.ctx))
		chunk := b.pending
		b.pending, ended = nil, b.ended
		if h.settle(); err == nil {
			err = out.Put(archive.Chunk, chunk)
		}
		h.mu.Lock()
	}
	b.stopped = true
	if h.settle(); err == nil {
		err = out.Put(archive.End, nil)
	}
	if err != nil {
		return ftmp.Position{}, fmt.Errorf("taking a backup of %q: %w", s.name, err)
	}
	if stale != nil {
		return at, fmt.Errorf("the backup is whole, but may lack the latest calls: %w", stale)
	}
	return at, nil
}
