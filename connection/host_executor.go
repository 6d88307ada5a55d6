package connection

import (
	"fmt"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/connection/internal/machine"
	"github.com/goftmp/go-ftmp/connection/internal/memory"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/report"
)

// worker is what belongs to the executor's goroutine.
type worker struct {
	*Server
	app        machine.Application
	memory     *memory.Memory
	spoiled    bool           // the state is of no use until it is restored
	background sync.WaitGroup // snapshots being written or read
}

// application returns the user's callbacks, as the machine's jobs call them.
func (s *Server) application() machine.Application {
	return machine.Application{
		Handle: func(r machine.Request) ([]byte, error) {
			return s.cfg.Handle(s.ctx, Request{Name(r.Client), r.Number, r.Data, r.OneWay})
		},
		Notify: func(e report.Event) {
			if s.cfg.Notify != nil {
				s.cfg.Notify(eventOf(e))
			}
		},
		MaxReply: s.cfg.Group.MaxMessage - record.Overhead,
	}
}

// execute does what is queued, until the replica stops.
func (s *Server) execute() {
	defer close(s.done)
	w := &worker{Server: s, app: s.application(), memory: memory.New(s.cfg.Memory)}
	defer w.background.Wait()
	var tasks []task
	for h := s.host; ; {
		select {
		case <-s.work:
		case <-s.ctx.Done():
			return
		}
		h.mu.Lock()
		tasks, s.queue.tasks, s.queue.busySince = s.queue.tasks, tasks[:0], time.Now()
		size, index := 0, s.server.Position().Index
		h.mu.Unlock()
		for i := 0; i < len(tasks) && s.ctx.Err() == nil; i++ {
			w.do(&tasks[i], i == len(tasks)-1)
			s.finished.Add(1)
			size += tasks[i].size + taskCost
		}
		clear(tasks)
		h.mu.Lock()
		s.queue.size, s.queue.busy, s.queue.busySince = s.queue.size-size, s.queue.busy+time.Since(s.queue.busySince), time.Time{}
		s.queue.applied = index
		h.settle()
	}
}

func (w *worker) do(t *task, last bool) {
	if t.do != nil {
		t.do(w)
		return
	}
	h, j := w.host, &t.job
	if w.spoiled {
		return
	}
	a, err := w.app.Perform(j, w.memory)
	if err != nil {
		h.mu.Lock()
		if w.spoiled = w.server.Excuse(); !w.spoiled {
			h.machine.Stop(w.server, fmt.Errorf("handling call %d of %q: %w", j.Number, j.Peer.Name, err))
		}
		h.settle()
		return
	}
	if !j.WantsAnswer {
		return
	}
	h.mu.Lock()
	if w.server.Answer(j, a); j.Flags&record.FlagLocal == 0 && w.unsent() > maxUnsent {
		w.queue.waiting = true
		_ = h.await(w.ctx, func() bool { return w.unsent() <= maxUnsent }) // or the replica has stopped
		w.queue.waiting = false
	}
	h.unlock(last)
}
