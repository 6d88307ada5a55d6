package replica

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	ftmp "github.com/goftmp/go-ftmp"
)

// shell is the host of a running Replica's machine.
type shell struct{ *Replica }

func (s shell) apply(command []byte, number uint64) {
	result := s.state.Apply(command)
	if c := s.claim(number); c != nil {
		c.done <- outcome{result: result}
	}
}

func (s shell) barrier(number uint64) {
	if c := s.claim(number); c != nil {
		c.read()
		c.done <- outcome{}
	}
}

// outbox holds announcements, since the loop that reads events must not block
// on sending. Each replaces an older one of its sort, so it holds at most two.
type outbox struct {
	mu       sync.Mutex
	messages []message
	filled   chan struct{}
}

func (s shell) announce(msg message) {
	o := &s.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	replaced := func(old message) bool { return (old.kind == kindPick) == (msg.kind == kindPick) }
	o.messages = append(slices.DeleteFunc(o.messages, replaced), msg)
	select {
	case o.filled <- struct{}{}:
	default:
	}
}

// announce sends what the outbox holds, until the replica stops.
func (r *Replica) announce() {
	o := &r.outbox
	for {
		select {
		case <-r.ctx.Done():
			return
		case <-o.filled:
		}
		o.mu.Lock()
		messages := o.messages
		o.messages = nil
		o.mu.Unlock()
		for _, msg := range messages {
			if r.insist(r.ctx, msg.appendTo(nil)) != nil {
				return
			}
		}
	}
}

// insist sends a message through any outage. It fails only if ctx or the group ends.
func (r *Replica) insist(ctx context.Context, data []byte) error {
	for {
		if err := r.group.Wait(ctx); err != nil {
			return err
		}
		if err := r.group.Send(ctx, data); err == nil || ctx.Err() != nil || errors.Is(err, ftmp.ErrTooLarge) {
			return err
		}
	}
}

// donate stops the replica if the snapshot fails, which sends the joiner to another donor.
func (s shell) donate(id transferID) (stop func()) {
	ctx, stop := context.WithCancel(s.ctx)
	snapshot, err := s.state.Snapshot()
	if err != nil {
		s.stop(fmt.Errorf("taking a snapshot: %w", err))
		return stop
	}
	s.running.Go(func() {
		var sendErr error
		out := &chunker{id: id, size: s.chunk, send: func(data []byte) error {
			sendErr = s.insist(ctx, data)
			return sendErr
		}}
		_, err := snapshot.WriteTo(out)
		if closer, ok := snapshot.(io.Closer); ok {
			err = errors.Join(err, closer.Close())
		}
		if err == nil && sendErr == nil {
			err = out.end()
		}
		if err != nil && sendErr == nil {
			s.stop(fmt.Errorf("writing a snapshot: %w", err))
		}
	})
	return stop
}

// pipe feeds a call of Restore. Writing to it blocks the loop, so a transfer
// goes no faster than Restore reads, and nothing piles up in between.
type pipe struct {
	replica *Replica
	writer  *io.PipeWriter
	done    chan struct{}
	err     error
}

var errAbandoned = errors.New("the transfer was abandoned, and another will follow")

func (s shell) restore() restoration {
	reader, writer := io.Pipe()
	p := &pipe{replica: s.Replica, writer: writer, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		p.err = s.state.Restore(reader)
		reader.CloseWithError(io.ErrClosedPipe)
	}()
	return p
}

func (p *pipe) write(chunk []byte) {
	// Restore may succeed without reading to the end.
	if _, err := p.writer.Write(chunk); err != nil {
		p.finish()
	}
}

func (p *pipe) finish() bool {
	p.writer.CloseWithError(nil)
	if <-p.done; p.err != nil {
		p.replica.stop(fmt.Errorf("restoring a snapshot: %w", p.err))
	}
	return p.err == nil
}

func (p *pipe) abort() {
	p.writer.CloseWithError(errAbandoned)
	<-p.done
}
