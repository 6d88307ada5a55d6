package cli

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"
)

const (
	// maxQueued is how many records may wait for a log before more are dropped.
	maxQueued = 1024
	// logPatience is how long a member that is ending waits for a log that may be blocked.
	logPatience = 500 * time.Millisecond
)

// QueueLog returns a logger that never blocks: a goroutine passes its records
// on, and those that find no room are counted. stop waits for what is queued,
// but no longer than logPatience, and is called once.
func QueueLog(to *slog.Logger) (_ *slog.Logger, stop func()) {
	q := &logQueue{entries: make(chan logEntry, maxQueued)}
	stopping, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		q.pass(to, stopping)
	}()
	return slog.New(queuedHandler{to.Handler(), q}), func() {
		close(stopping)
		select {
		case <-stopped:
		case <-time.After(logPatience):
		}
	}
}

type logQueue struct {
	entries chan logEntry
	dropped atomic.Uint64
}

type logEntry struct {
	handler slog.Handler
	record  slog.Record
}

func (q *logQueue) pass(to *slog.Logger, stopping <-chan struct{}) {
	for {
		select {
		case e := <-q.entries:
			_ = e.handler.Handle(context.Background(), e.record) // there is nowhere else to report it
			if len(q.entries) == 0 && q.dropped.Load() > 0 {
				to.Warn(fmt.Sprintf("%d lines of the log were dropped, because it was blocked or too slow", q.dropped.Swap(0)))
			}
		case <-stopping:
			if len(q.entries) == 0 {
				return
			}
		}
	}
}

type queuedHandler struct {
	slog.Handler
	queue *logQueue
}

func (h queuedHandler) Handle(_ context.Context, record slog.Record) error {
	select {
	case h.queue.entries <- logEntry{h.Handler, record.Clone()}:
	default:
		h.queue.dropped.Add(1)
	}
	return nil
}

func (h queuedHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return queuedHandler{h.Handler.WithAttrs(attrs), h.queue}
}

func (h queuedHandler) WithGroup(name string) slog.Handler {
	return queuedHandler{h.Handler.WithGroup(name), h.queue}
}
