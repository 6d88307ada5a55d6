package connection

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	ftmp "github.com/goftmp/go-ftmp"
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
	job
	do func(*worker)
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
	return !slices.ContainsFunc(s.host.machine.sites, func(site *site) bool {
		c := site.client(s.name.key())
		return c != nil && c.waiting()
	})
}

// unsent returns the bytes that wait for the server's groups to take them.
func (s *Server) unsent() (size int) {
	for _, p := range s.server.ports {
		if l := s.host.link(p.cfg.Name); l != nil {
			size += l.unsent
		}
	}
	return size
}

// queued is a Server as its machine's executor. It is used with the host's lock held.
type queued struct{ *Server }

func (s queued) push(t task) {
	s.queue.tasks, s.queue.size = append(s.queue.tasks, t), s.queue.size+len(t.data)+taskCost
}

func (s queued) run(j job) { s.push(task{job: j}) }

func (s queued) barrier(number uint64) {
	s.push(task{do: func(*worker) {
		if b := s.claim(number); b != nil {
			b.read()
			b.done <- nil
		}
	}})
}

func (s queued) donate(id transferID, table []byte) (stop func()) {
	ctx, stop := context.WithCancel(s.ctx)
	home := s.host.link(s.name.String()).group
	s.push(task{do: func(w *worker) { w.donate(ctx, home, id, table) }})
	return stop
}

func (s queued) restore(done func()) restoration {
	p := &pipe{server: s, done: done}
	s.push(task{do: p.open})
	return p
}

func (s queued) moved(id uint64, err error) {
	if _, ours := s.moves[id]; ours {
		s.moves[id] = &err
	}
}

func (s queued) stopped(err error) {
	s.stop(err)
	s.settle()
	s.host.servers = slices.DeleteFunc(s.host.servers, func(other *Server) bool { return other == s.Server })
}

// worker is what belongs to the executor's goroutine.
type worker struct {
	*Server
	application
	memory     memory
	background sync.WaitGroup // snapshots being written or read
}

// execute does what is queued, until the replica stops.
func (s *Server) execute() {
	defer close(s.done)
	w := &worker{Server: s, memory: memory{limit: s.cfg.Memory}, application: application{
		handle:   func(r Request) ([]byte, error) { return s.cfg.Handle(s.ctx, r) },
		notify:   s.cfg.Notify,
		maxReply: s.cfg.Group.MaxMessage - overhead,
	}}
	if w.notify == nil {
		w.notify = func(Event) {}
	}
	defer w.background.Wait()
	var tasks []task
	for h := s.host; ; {
		select {
		case <-s.work:
		case <-s.ctx.Done():
			return
		}
		h.mu.Lock()
		tasks, s.queue.tasks = s.queue.tasks, tasks[:0]
		h.mu.Unlock()
		size := 0
		for i := 0; i < len(tasks) && s.ctx.Err() == nil; i++ {
			w.do(&tasks[i], i == len(tasks)-1)
			size += len(tasks[i].data) + taskCost
		}
		clear(tasks)
		h.mu.Lock()
		s.queue.size -= size
		h.settle()
	}
}

func (w *worker) do(t *task, last bool) {
	if t.do != nil {
		t.do(w)
		return
	}
	h := w.host
	a, err := w.perform(&t.job, &w.memory)
	if err != nil {
		w.Fail(fmt.Errorf("handling call %d of %q: %w", t.number, t.peer.name, err))
		return
	}
	if !t.wantsAnswer(h.machine.id) {
		return
	}
	h.mu.Lock()
	if w.server.answer(&t.job, a); t.flags&flagLocal == 0 && w.unsent() > maxUnsent {
		w.queue.waiting = true
		_ = h.await(w.ctx, func() bool { return w.unsent() <= maxUnsent }) // or the replica has stopped
		w.queue.waiting = false
	}
	h.unlock(last)
}

// donate stops the replica if the snapshot fails, which sends the joiner to another donor.
func (w *worker) donate(ctx context.Context, home *ftmp.Group, id transferID, table []byte) {
	if ctx.Err() != nil {
		return
	}
	w.host.mu.Lock()
	k := kept{&w.memory, w.host.machine.positions(w.name)}
	w.host.mu.Unlock()
	head := appendSection(table, k.fields)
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
		out := &chunker{id: id, size: min(chunkSize, w.maxReply), send: func(message []byte) error {
			sendErr = insist(ctx, home, message)
			return sendErr
		}}
		_, err := out.Write(head)
		if err == nil {
			_, err = snapshot.WriteTo(out)
		}
		if closer, ok := snapshot.(io.Closer); ok {
			err = errors.Join(err, closer.Close())
		}
		if err == nil && sendErr == nil {
			err = out.end()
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

// pipe feeds a call of Restore. Writing to it blocks the executor, so a
// transfer goes no faster than Restore reads.
type pipe struct {
	server   queued
	done     func()
	writer   *io.PipeWriter
	returned chan struct{}
	kept     kept
	err      error
}

var errAbandoned = errors.New("the transfer was abandoned, and another may follow")

func (p *pipe) open(w *worker) {
	reader, writer := io.Pipe()
	p.writer, p.returned, p.kept = writer, make(chan struct{}), kept{memory: &memory{limit: w.cfg.Memory}}
	unhook := context.AfterFunc(w.ctx, func() { writer.CloseWithError(errAbandoned) })
	w.background.Go(func() {
		defer close(p.returned)
		defer unhook()
		buffered := bufio.NewReader(reader)
		if p.err = p.kept.read(buffered); p.err == nil && w.cfg.State != nil {
			p.err = w.cfg.State.Restore(buffered)
		}
		reader.CloseWithError(io.ErrClosedPipe)
	})
}

func (p *pipe) write(chunk []byte) {
	chunk = bytes.Clone(chunk)
	p.server.push(task{job: job{data: chunk}, do: func(w *worker) {
		// Restore may succeed without reading to the end.
		if _, err := p.writer.Write(chunk); err != nil {
			p.end(w)
		}
	}})
}

// end reports whether the state is now the snapshot's.
func (p *pipe) end(w *worker) bool {
	p.writer.CloseWithError(nil)
	if <-p.returned; p.err != nil {
		w.Fail(fmt.Errorf("restoring a snapshot: %w", p.err))
	}
	return p.err == nil
}

func (p *pipe) finish() {
	p.server.push(task{do: func(w *worker) {
		if p.end(w) {
			w.memory = *p.kept.memory
			w.host.mu.Lock()
			w.host.machine.reposition(w.name, p.kept.positions)
			p.done()
			w.host.settle()
		}
	}})
}

func (p *pipe) abort() {
	p.server.push(task{do: func(*worker) {
		p.writer.CloseWithError(errAbandoned)
		<-p.returned
	}})
}
