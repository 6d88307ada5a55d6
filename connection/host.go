package connection

import (
	"context"
	crand "crypto/rand"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/connection/internal/machine"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/bell"
)

// Host runs the server and client replicas on one node. It joins the processor
// groups that they need, and reads them as one merged stream. A server and its
// clients on the same node must share a Host.
//
// All methods of a Host, and of its servers and connections, are safe for concurrent use.
type Host struct {
	node    *ftmp.Node
	mailbox *ftmp.Mailbox
	merge   string
	epoch   time.Time
	// ctx ends when the host has nothing left to do.
	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
	look    bell.Bell // for the reader, which waits for a group or for an executor
	write   bell.Bell
	spare   sync.Pool // of *Call

	mu      sync.Mutex
	machine *machine.Machine
	servers []*Server
	links   []*link // oldest first, until their EventLeft is read
	outboxes
	waiters []*waiter
	blocked bool // the reader waits for an executor
	closing bool
}

// NewHost starts a host, which runs until it or the node is closed.
func NewHost(node *ftmp.Node) (*Host, error) {
	mailbox, err := node.OpenMailbox()
	if err != nil {
		return nil, err
	}
	var seed [32]byte
	_, _ = crand.Read(seed[:]) // crypto/rand cannot fail
	h := &Host{node: node, mailbox: mailbox, epoch: time.Now(), look: bell.New(), write: bell.New()}
	h.machine = machine.New(node.ID(), groups{h}, rand.New(rand.NewChaCha8(seed)), 0)
	h.merge = fmt.Sprintf("connections %016x", h.machine.Nonce())
	h.spare.New = func() any { return &Call{finished: make(chan struct{}, 1)} }
	h.ctx, h.stop = context.WithCancel(context.Background())
	h.running.Go(h.read)
	h.running.Go(h.keepTime)
	h.running.Go(h.writeOutboxes)
	return h, nil
}

// read feeds the machine the merged stream, which any of its groups yields.
func (h *Host) read() {
	events := make([]ftmp.Event, 64)
	for h.ctx.Err() == nil {
		h.mu.Lock()
		var group *ftmp.Group
		if len(h.links) > 0 {
			group = h.links[0].group
		}
		if h.mu.Unlock(); group == nil {
			h.pause()
			continue
		}
		// An error says that the stream has ended. Each EventLeft in it has said why.
		for n, err := group.ReadBatch(h.ctx, events); err == nil; n, err = group.ReadBatch(h.ctx, events) {
			h.deliver(events[:n])
		}
	}
}

func (h *Host) pause() {
	select {
	case <-h.look:
	case <-h.ctx.Done():
	}
}

func (h *Host) deliver(events []ftmp.Event) {
	h.mu.Lock()
	for i := range events {
		e := &events[i]
		if e.Kind != ftmp.EventMessage {
			h.noteLink(e)
		}
		h.machine.Deliver(e)
		if i := slices.IndexFunc(h.servers, func(s *Server) bool { return s.queue.size > maxOverdraft }); i >= 0 {
			h.machine.Stop(h.servers[i].server, fmt.Errorf("%w: 1 GiB of requests wait for a handler that waits for another server", ftmp.ErrSlowReader))
		}
		// Not reading is what holds the groups' senders back.
		for h.blocked = h.congested(); h.blocked && h.ctx.Err() == nil; h.blocked = h.congested() {
			h.settle()
			h.pause()
			h.mu.Lock()
		}
	}
	h.settle()
}

func (h *Host) congested() bool { return slices.ContainsFunc(h.servers, (*Server).congested) }

// keepTime feeds the machine letters and ticks.
func (h *Host) keepTime() {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case letter, open := <-h.mailbox.Letters():
			if !open {
				h.shutDown()
				return
			}
			h.mu.Lock()
			h.machine.Receive(letter)
		case <-timer.C:
			h.mu.Lock()
			h.machine.Tick(time.Since(h.epoch))
			h.retryOutboxes()
			timer.Reset(h.machine.Pace())
		}
		h.settle()
	}
}

// waiter is a call of the API that waits for the machine to reach some state.
type waiter struct {
	ready func() bool // called with the lock held
	woken chan struct{}
}

// await waits until ready holds. It is called, and returns, with the lock held.
func (h *Host) await(ctx context.Context, ready func() bool) error {
	for !ready() {
		if err := ctx.Err(); err != nil {
			return err
		}
		w := &waiter{ready, make(chan struct{})}
		h.waiters = append(h.waiters, w)
		h.unlock(false)
		select {
		case <-w.woken:
			h.mu.Lock()
		case <-ctx.Done():
			h.mu.Lock()
			h.waiters = slices.DeleteFunc(h.waiters, func(other *waiter) bool { return other == w })
		}
	}
	return nil
}

// settle tells everyone what the machine has done, and releases the lock.
func (h *Host) settle() {
	for _, s := range h.servers {
		s.settle()
	}
	h.waiters = slices.DeleteFunc(h.waiters, func(w *waiter) bool {
		ready := w.ready()
		if ready {
			close(w.woken)
		}
		return ready
	})
	h.unlock(false)
}

// closeAll closes every replica, with the lock held.
func (h *Host) closeAll() {
	h.closing = true
	h.machine.CloseAll()
}

// shutDown follows the closing of the mailbox, by Close or with the node.
func (h *Host) shutDown() {
	h.mu.Lock()
	h.closeAll()
	for _, l := range h.links {
		h.abandon(l)
	}
	h.links = nil
	h.stop()
	h.settle()
}

// Close closes every server and connection, and leaves their groups. If ctx ends
// first it stops anyway, which to the others is a crash. It returns once no
// handler is running, so a handler must not call it. It does not close the node.
func (h *Host) Close(ctx context.Context) error {
	h.mu.Lock()
	h.closeAll()
	err := h.await(ctx, func() bool { return len(h.links) == 0 })
	h.settle()
	h.mailbox.Close()
	h.running.Wait()
	return err
}
