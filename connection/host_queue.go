package connection

import (
	"context"
	"slices"

	"github.com/goftmp/go-ftmp/connection/internal/machine"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
)

const (
	// maxQueued is the bytes that may wait for a server's executor before the
	// host stops reading. While the executor may be waiting for something
	// further on in the stream, it must read on, and at maxOverdraft the replica fails.
	maxQueued    = 2 << 20
	maxOverdraft = 1 << 30
	taskCost     = 80
	// maxUnsent is the bytes of replies that may wait for the network before the executor waits too.
	maxUnsent = 16 << 20
)

// task is a job, or else something that only a real executor does.
type task struct {
	job  machine.Job
	do   func(*worker)
	size int // of the data that it holds
}

// queue is what waits for a server's executor.
type queue struct {
	tasks   []task
	size    int  // including the tasks that it has taken and not yet done
	waiting bool // for replies to go out
}

func (s *Server) congested() bool {
	if s.queue.size <= maxQueued || s.queue.waiting || len(s.moves) > 0 {
		return false
	}
	return !s.host.machine.Waiting(record.Name(s.name))
}

// unsent returns the bytes that wait for the server's groups to take them.
func (s *Server) unsent() (size int) {
	for _, p := range s.server.Ports() {
		if l := s.host.link(p.Name()); l != nil {
			size += l.unsent
		}
	}
	return size
}

// queued is a Server as its [machine.Executor]. It is used with the host's lock held.
type queued struct{ *Server }

func (s queued) push(t task) {
	s.queue.tasks, s.queue.size = append(s.queue.tasks, t), s.queue.size+t.size+taskCost
}

func (s queued) Run(j machine.Job) { s.push(task{job: j, size: len(j.Data)}) }

func (s queued) Barrier(number uint64) {
	s.push(task{do: func(*worker) {
		if b := s.claim(number); b != nil {
			b.read()
			b.done <- nil
		}
	}})
}

func (s queued) Donate(id ship.ID, section []byte) (stop func()) {
	ctx, stop := context.WithCancel(s.ctx)
	home := s.host.link(s.name.String()).group
	s.push(task{do: func(w *worker) { w.donate(ctx, home, id, section) }})
	return stop
}

func (s queued) Restore(done func()) ship.Restoration {
	p := &pipe{server: s, done: done}
	s.push(task{do: p.open})
	return p
}

func (s queued) Moved(id uint64, err error) {
	if _, ours := s.moves[id]; ours {
		s.moves[id] = &err
	}
}

func (s queued) Stop(err error) {
	s.stop(err)
	s.settle()
	s.host.servers = slices.DeleteFunc(s.host.servers, func(other *Server) bool { return other == s.Server })
}
