package ftmp

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"
)

const (
	// logQueue is how many lines may wait for the logger before more are dropped.
	logQueue = 256
	// logPatience is how long Close waits for the logger.
	logPatience = time.Second
)

// logger calls the user's logger from a goroutine of its own, so that a slow
// one cannot delay heartbeats.
type logger struct {
	to            *slog.Logger // nil to log nothing
	queue         chan Log
	done, stopped chan struct{}
	dropped       atomic.Uint64
	admitted      uint64 // how many of the dropped lines the log has been told of
}

func newLogger(to *slog.Logger) *logger {
	if to == nil {
		return &logger{}
	}
	return &logger{to: to, queue: make(chan Log, logQueue), done: make(chan struct{}), stopped: make(chan struct{})}
}

func (l *logger) add(log Log) {
	if l.to == nil {
		return
	}
	select {
	case l.queue <- log:
	default:
		l.dropped.Add(1)
	}
}

func (l *logger) start() {
	if l.to == nil {
		return
	}
	go func() {
		defer close(l.stopped)
		for {
			select {
			case log := <-l.queue:
				l.write(log)
			case <-l.done:
				for len(l.queue) > 0 {
					l.write(<-l.queue)
				}
				return
			}
		}
	}()
}

func (l *logger) write(log Log) {
	var attrs []slog.Attr
	if log.Group != "" {
		attrs = append(attrs, slog.String("group", log.Group))
	}
	l.to.LogAttrs(context.Background(), log.Level, log.Message, attrs...)
	if dropped := l.dropped.Load(); dropped > l.admitted && len(l.queue) == 0 {
		l.to.Warn(fmt.Sprintf("%d lines were dropped from the log, because it did not keep up", dropped-l.admitted))
		l.admitted = dropped
	}
}

// stop writes what is queued. A logger that is blocked is left behind, and finishes when it can.
func (l *logger) stop() {
	if l.to == nil {
		return
	}
	close(l.done)
	select {
	case <-l.stopped:
	case <-time.After(logPatience):
	}
}
