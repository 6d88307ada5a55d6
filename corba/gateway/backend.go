package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goftmp/go-ftmp/corba/giop"
)

const (
	// maxChannels is how many connections to the backend stay open, besides the watch.
	maxChannels = 8
	pingEvery   = 200 * time.Millisecond
	// maxGap is how long the backend may go unwatched, and count as the same.
	maxGap = 2 * time.Second
	// ownID is the id of the requests that the gateway makes up.
	ownID = 0xfffffffe
)

// backend is one life of the server beside this gateway.
//
// A server closes connections that are idle, so a new one must be allowed. But
// it might then be to another life of the server, which lacks the state. So one
// connection keeps watch, with pings. If the server closes even that in good
// order, it is replaced at once, sooner than a server can start.
type backend struct {
	cfg *Config
	// ctx ends, with the cause, when the backend fails or is closed.
	ctx     context.Context
	fail    context.CancelCauseFunc
	running sync.WaitGroup
	pings   chan chan struct{}
	silent  atomic.Bool // it has kept the watch waiting for too long
	// These belong to the replica's handler.
	channels []*channel // the last used last
	drops    int        // of connections, at a request
}

// awaitBackend returns once the backend answers.
func awaitBackend(ctx context.Context, cfg *Config) (*backend, error) {
	for tries := 0; ; tries++ {
		b := &backend{cfg: cfg, pings: make(chan chan struct{})}
		b.ctx, b.fail = context.WithCancelCause(context.Background())
		unhook := context.AfterFunc(ctx, func() { b.fail(ctx.Err()) })
		b.running.Go(b.keepWatch)
		stop := b.mind(func() { _ = b.failed(b.errSilent()) }) // which the ping returns
		err := b.ping()
		stop()
		if unhook(); err == nil {
			return b, nil
		}
		if b.close(); tries == 0 {
			cfg.Logger.Warn("waiting for the backend", "cause", err.Error())
		}
		if sleep(ctx, pingEvery); ctx.Err() != nil {
			return nil, fmt.Errorf("waiting for the backend: %w: %w", err, ctx.Err())
		}
	}
}

func (b *backend) close() {
	b.fail(net.ErrClosed)
	b.running.Wait()
}

// failed records a fault, and returns the first.
func (b *backend) failed(err error) error {
	b.fail(fmt.Errorf("%w: %s: %w", ErrBackend, b.cfg.Backend, err))
	return context.Cause(b.ctx)
}

// mind calls overdue after each BackendTimeout, until it is stopped.
func (b *backend) mind(overdue func()) (stop func()) {
	stopped := make(chan struct{})
	timer := time.AfterFunc(b.cfg.BackendTimeout, func() {
		for {
			overdue()
			select {
			case <-stopped:
				return
			case <-time.After(b.cfg.BackendTimeout):
			}
		}
	})
	return func() {
		timer.Stop()
		close(stopped)
	}
}

func (b *backend) errSilent() error {
	return fmt.Errorf("it has not answered in %v", b.cfg.BackendTimeout)
}

// err returns nil if the backend answers, and otherwise why it does not.
func (b *backend) err() error {
	if b.ctx.Err() == nil && b.silent.Load() {
		return fmt.Errorf("%w: %s: %w", ErrBackend, b.cfg.Backend, b.errSilent())
	}
	return context.Cause(b.ctx)
}

// ping has the watch confirm that the backend is still the same.
func (b *backend) ping() error {
	confirmed := make(chan struct{})
	select {
	case b.pings <- confirmed:
		select {
		case <-confirmed:
		case <-b.ctx.Done():
		}
	case <-b.ctx.Done():
	}
	return context.Cause(b.ctx)
}

func (b *backend) keepWatch() {
	var watch *channel
	var confirm chan struct{}
	ping := giop.Message{Type: giop.LocateRequest, RequestID: ownID, Target: giop.Target{Key: []byte("ftmp-gateway-ping")}}.Bytes()
	for seenAt, met := time.Now(), false; b.ctx.Err() == nil; {
		var a answer
		replaced := watch == nil && met
		if watch == nil {
			watch, a.err = b.dial(dialect{limit: slack})
		}
		if a.err == nil {
			stop := b.mind(func() {
				if b.silent.CompareAndSwap(false, true) {
					b.cfg.Logger.Error("the other replicas answer this gateway's clients until the backend does", "cause", b.err().Error())
				}
			})
			a = watch.exchange(ownID, ping)
			stop()
		}
		if a.err == nil && replaced && time.Since(seenAt) >= maxGap {
			a.err = errors.New("it closed the connection and was away, so it may have started again")
		}
		if a.err == nil {
			if b.silent.Swap(false) {
				b.cfg.Logger.Info("the backend answers again")
			}
			if seenAt, met = time.Now(), true; confirm != nil {
				close(confirm)
			}
			confirm = nil
			select {
			case confirm = <-b.pings:
			case <-time.After(pingEvery):
			case unasked, open := <-watch.answers:
				a = judge(unasked, open, ownID)
			}
		}
		if errors.Is(a.err, errClosedIdle) && time.Since(seenAt) < maxGap {
			watch.close()
			watch = nil
			sleep(b.ctx, time.Millisecond) // a backend may close after every answer
		} else if a.err != nil {
			_ = b.failed(a.err) // which ends the loop
		}
	}
}
