package connection

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
)

// donate stops the replica if the snapshot fails, which sends the joiner to another donor.
func (w *worker) donate(section []byte, to ship.Sink) {
	w.host.mu.Lock()
	calls, stopped := w.host.machine.Progress(record.Name(w.name)), to.Stopped()
	if w.host.mu.Unlock(); stopped {
		return
	}
	head := w.app.AppendSection(section, calls)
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
		out := ship.NewChunker(min(ship.ChunkSize, w.maxReply()), func(r *record.Record) error {
			sendErr = w.put(to, r)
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

// put waits until a sink has room for a record. It fails only if the transfer or the replica ends.
func (w *worker) put(to ship.Sink, r *record.Record) error {
	h := w.host
	h.mu.Lock()
	defer h.settle()
	if err := h.await(w.ctx, func() bool { return to.Room() || to.Stopped() }); err != nil || to.Stopped() {
		return errAbandoned
	}
	to.Put(r)
	return nil
}
