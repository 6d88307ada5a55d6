package replica

import (
	"context"
	"errors"
	"fmt"

	ftmp "github.com/goftmp/go-ftmp"
)

// call is an Apply or a Read that waits for its message to be delivered.
// Whoever takes it out of Replica.calls has the sole right to answer it.
type call struct {
	read   func()
	size   int // of its command, or zero for a Read
	done   chan outcome
	buffer []byte
}

type outcome struct {
	result []byte
	err    error
}

// Apply has every replica run a command, and returns this one's result. Once it
// has succeeded, every member holds the command. Calls from many goroutines
// share datagrams, so throughput rises with their number.
//
// After an error that matches [ftmp.ErrInDoubt], the command is run once by all
// replicas or by none. After any other error it is never run.
func (r *Replica) Apply(ctx context.Context, command []byte) ([]byte, error) {
	result, sent, err := r.call(ctx, message{kind: kindCommand, body: command}, nil)
	if sent && err != nil {
		err = fmt.Errorf("%w: %w", ftmp.ErrInDoubt, err)
	}
	return result, err
}

// Read calls read at a moment when the state reflects every command that was
// answered, on any member, before Read was called: the read is linearizable. It
// costs a round trip. read must not change the state, and is not called if Read fails.
func (r *Replica) Read(ctx context.Context, read func()) error {
	_, _, err := r.call(ctx, message{kind: kindBarrier}, read)
	return err
}

func (r *Replica) call(ctx context.Context, msg message, read func()) (result []byte, sent bool, err error) {
	c := r.spareCalls.Get().(*call)
	defer func() {
		if c.read = nil; cap(c.buffer) <= chunkSize {
			r.spareCalls.Put(c)
		}
	}()
	if c.read, c.size = read, 0; msg.kind == kindCommand {
		c.size = len(msg.body) + commandCost
	}
	if msg.number, err = r.register(ctx, c); err != nil {
		return nil, false, err
	}
	c.buffer = msg.appendTo(c.buffer[:0])
	// A slow Apply or Restore is no reason to give up: the caller is not the reader.
	for err = ftmp.ErrSlowReader; errors.Is(err, ftmp.ErrSlowReader); {
		err = r.group.Send(ctx, c.buffer)
	}
	if sent = err == nil; sent {
		select {
		case o := <-c.done:
			return o.result, sent, o.err
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if r.claim(msg.number) == nil {
		// It is being answered at this very moment.
		if o := <-c.done; sent {
			return o.result, sent, o.err
		}
	}
	return nil, sent, err
}

func (r *Replica) register(ctx context.Context, c *call) (number uint64, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.await(ctx, func(g gate) bool {
		return c.size == 0 || !g.throttled && !r.saturated()
	}); err != nil {
		return 0, err
	}
	if r.gate.err != nil {
		return 0, r.gate.err
	}
	r.called, r.unanswered = r.called+1, r.unanswered+c.size
	r.calls[r.called] = c
	return r.called, nil
}

// claim returns a call that nobody has yet set out to answer, or nil.
func (r *Replica) claim(number uint64) *call {
	if number == 0 {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	c, was := r.calls[number], r.saturated()
	if c == nil {
		return nil
	}
	delete(r.calls, number)
	if r.unanswered -= c.size; was && !r.saturated() {
		r.wake()
	}
	return c
}

// saturated reports whether this member has as much on its way as a joiner allows for.
func (r *Replica) saturated() bool { return r.unanswered >= r.machine.limits.unanswered() }
