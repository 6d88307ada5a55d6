package directory

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/wire"
)

// A query is repeated after firstRetry, and then ever more slowly.
const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = 400 * time.Millisecond
	// denials is how many times allocators must disown a domain. Another on the same address may serve it.
	denials = 6
)

// ClientConfig describes a Client. The zero value asks on DefaultAddress.
type ClientConfig struct {
	// Address is that of the nearest allocator, which forwards what is not for its own domain.
	Address netip.AddrPort
	// Logger is told when the directory has given a running group's name or address to another.
	// By default nothing is logged.
	Logger *slog.Logger
}

// Client is a node's use of the directory. It is safe for concurrent use.
type Client struct {
	node     *ftmp.Node
	cfg      ClientConfig
	mailbox  *ftmp.Mailbox
	ctx      context.Context // ends with the mailbox
	running  sync.WaitGroup
	unicast  atomic.Bool // known from the first letter on, which may be our own
	attempts atomic.Uint64
	sample   struct {
		sync.Mutex
		status ftmp.NodeStatus
		at     time.Time
	}

	mu          sync.Mutex
	queries     map[uint64]chan ftmp.Letter
	memberships map[string]*membership
	located     map[ID][]netip.AddrPort
	introduced  map[*Lease][]netip.AddrPort
}

// NewClient starts a client, which runs until it or the node is closed.
func NewClient(node *ftmp.Node, cfg ClientConfig) (*Client, error) {
	mailbox, err := node.OpenMailbox()
	if err != nil {
		return nil, err
	}
	cfg.Address, cfg.Logger = cmp.Or(cfg.Address, netip.MustParseAddrPort(DefaultAddress)), cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	ctx, stop := context.WithCancelCause(context.Background())
	c := &Client{
		node: node, cfg: cfg, mailbox: mailbox, ctx: ctx, queries: map[uint64]chan ftmp.Letter{}, memberships: map[string]*membership{},
		located: map[ID][]netip.AddrPort{}, introduced: map[*Lease][]netip.AddrPort{},
	}
	c.running.Go(func() {
		defer stop(ftmp.ErrClosed)
		for letter := range mailbox.Letters() {
			c.sort(letter)
		}
	})
	return c, nil
}

func (c *Client) sort(letter ftmp.Letter) {
	var to chan ftmp.Letter
	c.unicast.Store(letter.Unicast)
	c.mu.Lock()
	switch body := letter.Body.(type) {
	case *wire.Answer:
		to = c.queries[body.ID]
	case *wire.Query:
		for _, m := range c.memberships {
			if m.groupID == body.To {
				to = m.knocks
			}
		}
	}
	c.mu.Unlock()
	select {
	case to <- letter:
	default:
	}
}

// Close ends all subscriptions and leases at once, which the other members see as a crash.
// To leave in good order, call [Subscription.Leave] first. Close does not close the node.
func (c *Client) Close() {
	c.mailbox.Close()
	c.running.Wait()
}

func newToken() uint64 { return max(rand.Uint64(), 1) }

// converse repeats a query, by post, until hear, which is given each answer, returns true.
func (c *Client) converse(ctx context.Context, id uint64, post func(), hear func(ftmp.Letter, []byte) bool) error {
	answers := make(chan ftmp.Letter, ftmp.MaxMembers)
	c.mu.Lock()
	c.queries[id] = answers
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.queries, id)
	}()
	timer := time.NewTimer(0)
	defer timer.Stop()
	for wait := firstRetry; ctx.Err() == nil; {
		select {
		case <-timer.C:
			post()
			timer.Reset(wait)
			wait = min(wait*3/2, lastRetry)
		case letter := <-answers:
			if hear(letter, letter.Body.(*wire.Answer).Payload) {
				return nil
			}
		case <-ctx.Done():
		case <-c.ctx.Done():
			return ftmp.ErrClosed
		}
	}
	return ctx.Err()
}

// ask returns an answer whose outcome is done, or displaced. That to a look-up, a creation or a join has an entry.
func (c *Client) ask(ctx context.Context, q question) (a answer, err error) {
	subject := cmp.Or(q.domain, q.entry.Name)
	if q.op != opList {
		if q.domain, err = domainOf(q.entry.Name); err != nil {
			return a, err
		}
	}
	q.asker, q.token = c.node.ID(), cmp.Or(q.token, newToken())
	// Allocators take each attempt once, and a token may have been used before.
	q.attempt = c.attempts.Add(1 << 16)
	asked, denied, served := 0, 0, false
	err = c.converse(ctx, q.token, func() {
		asked, q.attempt = asked+1, q.attempt+1
		c.mailbox.Post(c.cfg.Address, &wire.Query{To: allocators, ID: q.token, Payload: pack.Append(nil, q.fields)})
	}, func(_ ftmp.Letter, payload []byte) bool {
		a = answer{}
		switch ok := pack.Read(payload, a.fields); a.outcome {
		case waking:
			served = true
			return false
		case unknownDomain:
			denied++
			return !served && denied >= denials && asked >= denials
		default:
			refused := a.outcome != done && a.outcome < displaced
			return ok && (refused || len(a.entries) > 0 || q.op == opList || q.op >= opRenew)
		}
	})
	if err != nil {
		err = fmt.Errorf("no allocator for %s answers on %v; is one running, with the same key: %w", q.domain, c.cfg.Address, err)
	} else {
		err = map[outcome]error{notFound: ErrNotFound, unknownDomain: ErrUnknownDomain, exhausted: ErrExhausted, destroyed: ErrDestroyed}[a.outcome]
	}
	if err != nil {
		return a, fmt.Errorf("directory: %s: %w", subject, err)
	}
	c.learn(&a)
	return a, nil
}

func (c *Client) entry(ctx context.Context, op operation, name string) (Entry, error) {
	a, err := c.ask(ctx, question{op: op, entry: Entry{Name: name}})
	if err != nil {
		return Entry{}, err
	}
	return a.entries[0], nil
}

// Create returns the group of a name, and makes it if there is none. A group
// lasts until it is destroyed, or has had members and the last is gone.
func (c *Client) Create(ctx context.Context, name string) (Entry, error) {
	return c.entry(ctx, opCreate, name)
}

// LookUp returns the group of a name, or ErrNotFound.
func (c *Client) LookUp(ctx context.Context, name string) (Entry, error) {
	return c.entry(ctx, opLookUp, name)
}

// Destroy frees a group's name and address. Its members leave when they next report to the allocator.
func (c *Client) Destroy(ctx context.Context, name string) error {
	entry, err := c.LookUp(ctx, name)
	if err == nil {
		_, err = c.ask(ctx, question{op: opDestroy, entry: entry})
	}
	return err
}

// List returns the groups of a domain, by name, without those of domains below it.
func (c *Client) List(ctx context.Context, domain string) (all []Entry, err error) {
	if err := checkDomain(domain); err != nil {
		return nil, err
	}
	for q := (question{op: opList, domain: domain}); len(all) <= maxGroups; q.entry.Name = all[len(all)-1].Name {
		a, err := c.ask(ctx, q)
		if all = append(all, a.entries...); err != nil || len(a.entries) < pageSize {
			return all, err
		}
	}
	return all, nil
}

// Send gives a message to a group that this processor need not be in. It returns once the
// message is ordered, and at least the given number of members have replied. The sender needs
// only the group's key. Without multicast it also needs the allocator, unless the client
// already knows where a member is. If the member that took the message fails, another
// member takes it, and the message is still ordered only once.
//
// After an error that matches [ftmp.ErrInDoubt], the message is delivered once or not at
// all. After ErrTooFewReplies it is delivered, and after any other error it is not.
func (c *Client) Send(ctx context.Context, to Entry, message []byte, replies int) ([]Reply, error) {
	if len(message) > MaxOutside {
		return nil, fmt.Errorf("directory: %w: %d bytes, and an outsider may send %d", ftmp.ErrTooLarge, len(message), MaxOutside)
	}
	e, id := errand{message: message, want: replies}, newToken()
	query := func() *wire.Query {
		return &wire.Query{To: to.groupID(), ID: id, Payload: pack.Append(nil, e.fields)}
	}
	var locating sync.WaitGroup
	defer locating.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	locating.Go(func() { c.locate(ctx, to) })
	err := c.converse(ctx, id, func() {
		c.mailbox.Post(to.Address, query())
		for _, contact := range c.contacts(to.ID) {
			c.mailbox.Post(contact, query())
		}
	}, func(letter ftmp.Letter, payload []byte) bool {
		if e.onAnswer(letter.From, payload) {
			c.mailbox.Post(letter.Addr, query())
		}
		return e.finished()
	})
	switch {
	case e.lost:
		err = fmt.Errorf("%w: every member that could know has gone, or forgotten", ftmp.ErrInDoubt)
	case err == nil:
		return e.replies, nil
	case e.ordered:
		err = fmt.Errorf("%w: %d of %d: %w", ErrTooFewReplies, len(e.replies), replies, err)
	case e.since.view != 0:
		err = fmt.Errorf("%w: %w", ftmp.ErrInDoubt, err)
	default:
		err = fmt.Errorf("no member answers on %v; is one running, with the same key: %w", to.Address, err)
	}
	return e.replies, fmt.Errorf("directory: sending to %s: %w", to.Name, err)
}
