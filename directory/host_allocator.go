package directory

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/replica"
)

// maxQuestions is how many questions a replica works on at once. It ignores the rest, which are repeated.
const maxQuestions = 256

// AllocatorConfig describes one replica of a domain's allocator. Domain and
// Range are required, and all replicas should agree on all but Group.
type AllocatorConfig struct {
	Domain string
	// Range is the multicast addresses to hand out. Domains that overlap need different ones.
	Range netip.Prefix
	// Port is that of every group. The default is 7084.
	Port uint16
	// TTL is one more than the routers that the domain's groups may span. The default is 1.
	TTL int
	// Lease is how long a group keeps its address after its last member has
	// failed. The default is 5 seconds.
	Lease time.Duration

	// Group configures the group of the allocator's replicas. Its name is made from
	// Domain, and its Address, where clients ask, is by default DefaultAddress.
	Group ftmp.GroupConfig
	// Neighbours are asked about the domains above and below this one.
	Neighbours []Neighbour
}

func (c AllocatorConfig) complete() (AllocatorConfig, error) {
	c.Port, c.TTL, c.Lease = cmp.Or(c.Port, 7084), cmp.Or(c.TTL, 1), cmp.Or(c.Lease, 5*time.Second)
	c.Group.Name, c.Group.Address = "allocator", cmp.Or(c.Group.Address, netip.MustParseAddrPort(DefaultAddress))
	bad := func(problem string) (AllocatorConfig, error) {
		return c, fmt.Errorf("directory: %w: %s", ftmp.ErrConfig, problem)
	}
	for _, n := range c.Neighbours {
		if !below(n.Domain, c.Domain) && !below(c.Domain, n.Domain) || !n.Address.IsValid() {
			return bad(fmt.Sprintf("the neighbour %q needs an address, and a domain above or below %q", n.Domain, c.Domain))
		}
	}
	switch {
	case !c.Range.Masked().Addr().IsMulticast() || c.Range.Bits() < 8:
		return bad(fmt.Sprintf("Range is %v, not multicast addresses such as 239.255.71.0/24", c.Range))
	case c.TTL < 0 || c.TTL > 255:
		return bad("TTL must be from 1 to 255")
	case c.Lease < 100*time.Millisecond:
		return bad("Lease must be at least 100ms")
	}
	return c, checkDomain(c.Domain)
}

// Allocator is one replica of a domain's allocator. Its state is in memory. If
// all replicas restart, the members of running groups register those groups
// again, so only groups without members are forgotten.
type Allocator struct {
	desk     desk
	registry registry // belongs to the replica
	cfg      AllocatorConfig
	replica  *replica.Replica
	mailbox  *ftmp.Mailbox
	running  sync.WaitGroup
}

// StartAllocator starts a replica of an allocator, and returns once it is up to date.
func StartAllocator(ctx context.Context, node *ftmp.Node, cfg AllocatorConfig) (*Allocator, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	a := &Allocator{cfg: cfg}
	if a.replica, err = replica.Start(ctx, node, replica.Config{Domain: cfg.Domain, Group: cfg.Group}, &a.registry); err != nil {
		return nil, err
	}
	// The replica already listens on the address.
	if a.mailbox, err = node.OpenMailbox(); err != nil {
		return nil, errors.Join(err, a.replica.Close(ctx))
	}
	a.desk = desk{id: node.ID(), domain: cfg.Domain, neighbours: cfg.Neighbours, post: a.mailbox.Post}
	a.running.Go(a.serve)
	return a, nil
}

func (a *Allocator) serve() {
	ticker, seats := time.NewTicker(a.cfg.Lease/leaseTicks), make(chan struct{}, maxQuestions)
	defer ticker.Stop()
	for {
		var q *question
		var letter ftmp.Letter
		var open bool
		select {
		case <-ticker.C:
			if first, found := turn(0, a.Status().Members); found && first.ID == a.desk.id {
				q = &question{op: opTick, domain: a.cfg.Domain}
			}
		case letter, open = <-a.mailbox.Letters():
			if !open {
				return
			}
			q = a.desk.onLetter(letter, a.Status)
		}
		if q == nil {
			continue
		}
		select {
		case seats <- struct{}{}:
			a.running.Go(func() { a.take(q, letter.Unicast); <-seats })
		default:
		}
	}
}

// take applies a question and answers it. If that fails, another replica will be asked.
func (a *Allocator) take(q *question, unicast bool) {
	ctx, cancel := context.WithTimeout(context.Background(), a.cfg.Lease)
	defer cancel()
	m := command{*q, terms{a.cfg.Range, a.cfg.Port, a.cfg.TTL, a.cfg.Lease / leaseTicks}}
	result, err := a.replica.Apply(ctx, pack.Append(nil, m.fields))
	if err != nil || q.op == opTick {
		return
	}
	if a.replica.Peek(ctx, func(ftmp.Position) { result = a.registry.complete(q, result, unicast) }) == nil {
		a.desk.answer(q, result)
	}
}

// Status returns the state of this member of the allocator's group.
func (a *Allocator) Status() ftmp.Status { return a.replica.Status() }

// Wait is [replica.Replica.Wait].
func (a *Allocator) Wait(ctx context.Context) error { return a.replica.Wait(ctx) }

// ForceViewRiskingSplitBrain is [replica.Replica.ForceViewRiskingSplitBrain].
func (a *Allocator) ForceViewRiskingSplitBrain() error { return a.replica.ForceViewRiskingSplitBrain() }

// Stopped is closed when the replica has stopped for good. Wait then says why.
func (a *Allocator) Stopped() <-chan struct{} { return a.replica.Stopped() }

// Close leaves the allocator's group. It does not close the node.
func (a *Allocator) Close(ctx context.Context) error {
	a.mailbox.Close()
	defer a.running.Wait()
	return a.replica.Close(ctx)
}
