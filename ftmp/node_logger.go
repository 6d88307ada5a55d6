package ftmp

import (
	"context"
	"log/slog"
	"sync"
)

// logQueue is how many lines may wait for the logger before more are dropped.
const logQueue = 256

// logger calls the user's logger from a goroutine of its own, so that a slow
// one cannot delay heartbeats.
type logger struct {
	to      *slog.Logger // nil to log nothing
	queue   chan Log
	done    chan struct{}
	running sync.WaitGroup
}

func newLogger(to *slog.Logger) *logger {
	if to == nil {
		return &logger{}
	}
	return &logger{to: to, queue: make(chan Log, logQueue), done: make(chan struct{})}
}

func (l *logger) add(log Log) {
	select {
	case l.queue <- log:
	default:
	}
}

func (l *logger) start() {
	if l.to == nil {
		return
	}
	l.running.Go(func() {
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
	})
}

func (l *logger) write(log Log) {
	var attrs []slog.Attr
	if log.Group != "" {
		attrs = append(attrs, slog.String("group", log.Group))
	}
	l.to.LogAttrs(context.Background(), log.Level, log.Message, attrs...)
}

// stop writes what is queued, and returns when that is done.
func (l *logger) stop() {
	if l.to != nil {
		close(l.done)
		l.running.Wait()
	}
}
