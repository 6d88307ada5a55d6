package miop

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/internal/ring"
	"github.com/goftmp/go-ftmp/transport"
)

const (
	// maxUnread is the bytes that may wait for Receive, besides one message.
	maxUnread = 16 << 20
	// maxUnsent is the datagrams that may wait for their turn before Send blocks.
	maxUnsent = 256
)

// Config describes an Endpoint. Only Group is required.
type Config struct {
	Group Group
	// Reliable, if set, repairs losses by ReMIOP. Such an endpoint can share a group with endpoints and ORBs that have plain MIOP.
	Reliable *ReMIOP
	// SendOnly discards what others send.
	SendOnly bool
	// MaxMessage is the size of the largest message. The default is 16 MiB.
	// Messages that are not yet whole may take four times that together.
	MaxMessage int
	// Timeout is how long a message waits for its next packet. The default is 5 seconds.
	Timeout time.Duration

	// Interface and TTL are as in [transport.UDPConfig]. The default is loopback.
	Interface string
	TTL       int
	// Transport, if set, is used in place of UDP. Once Open succeeds, the endpoint closes it.
	Transport transport.Transport
}

func (c Config) complete() (Config, error) {
	c.MaxMessage, c.Timeout = cmp.Or(c.MaxMessage, 16<<20), cmp.Or(c.Timeout, 5*time.Second)
	r := cmp.Or(c.Reliable, &ReMIOP{})
	r = &ReMIOP{r.MinRate, cmp.Or(r.MaxRate, 100e6), cmp.Or(r.Buffer, 2048), cmp.Or(r.OmissionDegree, 8), cmp.Or(r.Patience, time.Second)}
	if r.MinRate = cmp.Or(r.MinRate, r.MaxRate/10); c.Reliable != nil {
		c.Reliable = r
	}
	var problem string
	switch {
	case c.MaxMessage < 0 || c.MaxMessage > 1<<28 || c.Timeout < 0:
		problem = "MaxMessage must be from 1 byte to 256 MiB, and Timeout positive"
	case r.MinRate < 10_000 || r.MinRate > r.MaxRate || r.MaxRate > 1e12:
		problem = "MinRate and MaxRate must rise, from 10,000 bits a second to a trillion"
	case r.Buffer < 10 || r.Buffer > 2048:
		problem = "Buffer must be from 10 to 2,048"
	case r.OmissionDegree < 0 || r.Patience < time.Millisecond:
		problem = "OmissionDegree must be positive, and Patience at least 1ms"
	default:
		return c, c.Group.check()
	}
	return c, fmt.Errorf("miop: %w: %s", transport.ErrConfig, problem)
}

// Endpoint sends to a group, and receives what others send to it. It is safe for concurrent use.
type Endpoint struct {
	cfg     Config
	epoch   time.Time
	timer   *time.Timer
	closing sync.Once

	mu         sync.Mutex
	strategy   strategy
	reassembly reassembly
	out        []transport.Datagram
	inbox      ring.Queue[arrival]
	unread     int
	changed    chan struct{} // closed and replaced after each step, if anyone waits
	closed     bool
	sendErr    error
}

// arrival is a message, or the report of a loss.
type arrival struct {
	message []byte
	err     error
}

// Open starts to listen to the group.
func Open(cfg Config) (*Endpoint, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	own := cfg.Transport == nil
	if own {
		// Receivers may be other ORBs, or a capture, which should see packets as the wire has them.
		udp := transport.UDPConfig{Interface: cfg.Interface, TTL: cfg.TTL, IPv6: cfg.Group.Address.Addr().Is6(), NoOffload: true, AlwaysLoop: true}
		if cfg.Transport, err = transport.OpenUDP(udp); err != nil {
			return nil, fmt.Errorf("miop: %w", err)
		}
	}
	e := &Endpoint{cfg: cfg, epoch: time.Now()}
	e.reassembly = reassembly{maxMessage: cfg.MaxMessage, timeout: cfg.Timeout, lose: e.lose}
	l, random := layers{up: e.up, lose: e.lose, down: e.down}, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))
	if e.strategy = (&unreliable{layers: l, sender: random.Uint64()}); cfg.Reliable != nil {
		e.strategy = newReMIOP(cfg.Reliable, l, random)
	}
	e.mu.Lock()
	e.timer = time.AfterFunc(0, func() { e.receive(nil) })
	e.mu.Unlock()
	cfg.Transport.Start(e.receive)
	if err := cfg.Transport.Subscribe(cfg.Group.Address); err != nil {
		if e.stop(); own {
			_ = cfg.Transport.Close() // err says more
		}
		return nil, fmt.Errorf("miop: %w", err)
	}
	return e, nil
}

func (e *Endpoint) now() time.Duration { return time.Since(e.epoch) }

func (e *Endpoint) down(datagram []byte) {
	e.out = append(e.out, transport.Datagram{Data: slices.Clone(datagram), Addr: e.cfg.Group.Address})
}

func (e *Endpoint) up(p *packet) {
	if e.cfg.SendOnly {
		return
	}
	switch message, whole := e.reassembly.add(e.now(), p); {
	case !whole:
	case e.unread > maxUnread+e.cfg.MaxMessage:
		e.lose(fmt.Errorf("%w: Receive is not keeping up", ErrLost))
	default:
		e.inbox.Push(arrival{message: message})
		e.unread += len(message) + packetCost
	}
}

// lose makes one report of losses that follow each other unread.
func (e *Endpoint) lose(err error) {
	if n := e.inbox.Len(); !e.cfg.SendOnly && (n == 0 || e.inbox.At(n-1).err == nil) {
		e.inbox.Push(arrival{err: err})
	}
}

func (e *Endpoint) receive(batch []transport.Datagram) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, d := range batch {
		// With ReMIOP, what a slow reader has no room for is repaired later, and slows its sender.
		p, ok := parsePacket(d.Data)
		if ok && d.Err == nil && !e.closed && (e.unread <= maxUnread || e.cfg.Reliable == nil || p.flags&flagControl != 0) {
			e.strategy.receive(e.now(), d.Data, &p)
		}
	}
	e.step()
}

// step does what is due, with the lock held.
func (e *Endpoint) step() {
	if now := e.now(); !e.closed {
		e.reassembly.expire(now)
		e.timer.Reset(e.strategy.flush(now) - now)
		if len(e.out) > 0 {
			e.sendErr = e.cfg.Transport.Send(e.out)
		}
	}
	if e.out = nil; e.changed != nil {
		close(e.changed)
		e.changed = nil
	}
}

// await is called, and returns, with the lock held.
func (e *Endpoint) await(ctx context.Context, ready func() bool) error {
	for !ready() {
		if e.closed {
			return net.ErrClosed
		}
		if e.changed == nil {
			e.changed = make(chan struct{})
		}
		changed := e.changed
		e.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		if e.mu.Lock(); ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

// Send multicasts a copy of a message, such as a [Group.Request]. With ReMIOP it
// returns once the message is queued, and blocks to keep to the rate.
func (e *Endpoint) Send(ctx context.Context, message []byte) error {
	if len(message) > e.cfg.MaxMessage {
		return fmt.Errorf("miop: a message of %d bytes is over the limit of %d", len(message), e.cfg.MaxMessage)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if err := e.await(ctx, func() bool { return !e.closed && e.strategy.waiting() < maxUnsent }); err != nil {
		return err
	}
	e.strategy.queue(segment(e.strategy.nextID(e.now()), message, e.cfg.Transport.Limits().MaxDatagram))
	e.step()
	return e.sendErr
}

// Receive returns the next message from another endpoint, which is the caller's
// to keep. An error that matches ErrLost reports a loss, and the next call goes
// on. ReMIOP reports every loss. Plain MIOP cannot know of a message that is lost whole.
func (e *Endpoint) Receive(ctx context.Context) ([]byte, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if err := e.await(ctx, func() bool { return e.inbox.Len() > 0 }); err != nil {
		return nil, err
	}
	a := *e.inbox.At(0)
	if e.inbox.Pop(); a.err == nil {
		e.unread -= len(a.message) + packetCost
	}
	return a.message, a.err
}

func (e *Endpoint) stop() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.closed = true
	e.timer.Stop()
	e.step()
}

// Close stops the endpoint. With ReMIOP it first sends what is queued, and
// makes repairs until no receiver has lacked a packet for 400 ms, or ctx ends.
func (e *Endpoint) Close(ctx context.Context) (err error) {
	e.closing.Do(func() {
		e.mu.Lock()
		err = e.await(ctx, func() bool { return e.strategy.settled(e.now()) })
		e.mu.Unlock()
		e.stop()
		err = cmp.Or(e.cfg.Transport.Close(), err)
	})
	return err
}
