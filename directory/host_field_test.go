package directory

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
	"github.com/goftmp/go-ftmp/transport"
	"github.com/goftmp/go-ftmp/wire"
)

var defaultAddress, otherAddress = netip.MustParseAddrPort(DefaultAddress), netip.MustParseAddrPort("239.255.70.2:7084")

// site is a node, which has no multicast if its lab has none.
type site struct {
	*ftmp.Node
	port *transport.MemoryPort
}

func inBothLabs(t *testing.T, test func(*lab)) {
	t.Helper()
	for name, unicast := range map[string]bool{"multicast": false, "unicast": true} {
		t.Run(name, func(t *testing.T) { inLab(t, func(l *lab) { l.unicast = unicast; test(l) }) })
	}
}

func (l *lab) site(peers ...site) site {
	l.last++
	port := l.network.Attach()
	cfg := ftmp.Config{ID: l.last, Transport: port}
	if l.unicast {
		cfg.Advertise = port.Addr()
		for _, p := range peers {
			cfg.Peers = append(cfg.Peers, p.port.Addr().String())
		}
	}
	node, err := ftmp.Start(cfg)
	l.want(err, nil)
	l.Cleanup(func() { _ = node.Close() }) // one that is cut off cannot leave in good order
	return site{node, port}
}

// replicas starts an allocator whose replicas know each other, and some other sites.
func (l *lab) replicas(n int, name string, at netip.AddrPort, neighbours []Neighbour, peers ...site) (sites []site) {
	cfg := domain(name, fmt.Sprintf("239.%d.0.0/24", l.last+1))
	cfg.Group.Address, cfg.Neighbours = at, neighbours
	for range n {
		sites = append(sites, l.site(append(peers, sites...)...))
		cfg.Group.Founders = append(cfg.Group.Founders, l.last)
	}
	var starting sync.WaitGroup
	for _, s := range sites {
		starting.Go(func() {
			if _, err := StartAllocator(l.ctx, s.Node, cfg); err != nil {
				l.Error(err)
			}
		})
	}
	starting.Wait()
	time.Sleep(2 * time.Second)
	return sites
}

func (l *lab) clientAt(s site) *Client {
	c, err := NewClient(s.Node, ClientConfig{})
	l.want(err, nil)
	return c
}

func (l *lab) cutOff(s site) {
	l.network.SetFilter(func(from, to *transport.MemoryPort, _ []byte) bool { return from != s.port && to != s.port })
}

func TestAQuestionCrossesEachDomainOnce(t *testing.T) {
	for _, above := range []netip.AddrPort{defaultAddress, otherAddress} {
		inBothLabs(t, func(l *lab) {
			up := []Neighbour{{"example", above}}
			top := l.replicas(3, "example", above, nil)
			near := append(l.replicas(3, "lab.example", defaultAddress, up, top...), l.replicas(1, "shop.example", defaultAddress, up, top...)...)
			asker := l.site(near...)
			c := l.clientAt(asker)
			var queries, answers atomic.Int64
			l.network.SetFilter(func(_, _ *transport.MemoryPort, data []byte) bool {
				switch msg, _ := new(wire.Decoder).Decode(data); msg.Body.(type) {
				case *wire.Query:
					return queries.Add(1) < 10_000
				case *wire.Answer:
					answers.Add(1)
				}
				return true
			})
			_, err := c.LookUp(l.ctx, "x@example")
			l.want(err, ErrNotFound)
			// The question and its two forwards reach at most seven others each, and each replica may pass it to another.
			if time.Sleep(time.Second); queries.Load() > 3*7+7 || answers.Load() != 1 {
				l.Errorf("one look-up takes %d queries and %d answers", queries.Load(), answers.Load())
			}
		})
	}
}

func TestANeighbourThatIsDownIsNoUnknownDomain(t *testing.T) {
	inBothLabs(t, func(l *lab) {
		near := l.replicas(3, "lab.example", defaultAddress, []Neighbour{{"example", otherAddress}})
		_, err := l.clientAt(l.site(near...)).LookUp(l.ctx, "x@example")
		l.want(err, context.DeadlineExceeded)
	})
}

func TestUnreadEventsKeepNobodyFromJoiningAgain(t *testing.T) {
	for how, end := range map[string]func(*lab, *Client, *Subscription) error{
		"left": func(l *lab, _ *Client, s *Subscription) error { return s.Leave(l.ctx) },
		"destroyed": func(l *lab, c *Client, _ *Subscription) error {
			defer time.Sleep(time.Second)
			return c.Destroy(l.ctx, orders)
		},
	} {
		t.Run(how, func(t *testing.T) {
			inLab(t, func(l *lab) {
				l.allocator(domain("lab.example", "239.1.0.0/24"))
				c := l.client()
				old, s := l.create(c, orders), l.join(c)
				for i := range 3 * subscriberQueue {
					l.want(s.Send(l.ctx, fmt.Append(nil, i)), nil)
				}
				l.want(end(l, c, s), nil)
				if l.create(c, orders); l.join(c).Entry().ID == old.ID {
					l.Error("the new subscriber is in the old group")
				}
				for i := range 3 * subscriberQueue {
					l.wantMessage(fmt.Sprint(i), s)
				}
			})
		})
	}
}

// leaseAndJoin is what a member of a named replica group does.
func (l *lab) leaseAndJoin(s site, founders ...ftmp.ProcessorID) (*Lease, *replica.Replica, error) {
	lease, err := l.clientAt(s).Lease(l.ctx, ftmp.GroupConfig{Name: orders, Founders: founders})
	if err != nil {
		return nil, nil, err
	}
	r, err := replica.Start(l.ctx, s.Node, replica.Config{Group: lease.Group}, &registry{})
	return lease, r, err
}

func TestARestartedMemberDoesNotWaitForItsDeadGroup(t *testing.T) {
	inBothLabs(t, func(l *lab) {
		allocator := l.replicas(1, "lab.example", defaultAddress, nil)
		first := l.site(allocator...)
		_, _, err := l.leaseAndJoin(first, first.ID())
		l.want(err, nil)
		l.cutOff(first)
		time.Sleep(time.Millisecond) // a report that is still on its way would count as a sign of life
		began := time.Now()
		if _, _, err = l.leaseAndJoin(l.site(allocator...)); !errors.Is(err, ErrNotFound) || time.Since(began) > 6*time.Second {
			l.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}

func TestALeaseEndsWithItsGroup(t *testing.T) {
	inBothLabs(t, func(l *lab) {
		allocator := l.replicas(1, "lab.example", defaultAddress, nil)
		member, c := l.site(allocator...), l.clientAt(l.site(allocator...))
		held, r, err := l.leaseAndJoin(member, member.ID())
		l.want(err, nil)
		waiting, err := c.Lease(l.ctx, ftmp.GroupConfig{Name: orders})
		l.want(err, nil)
		time.Sleep(time.Minute)
		l.want(errors.Join(held.Err(), waiting.Err()), nil)
		l.want(r.Close(l.ctx), nil)
		time.Sleep(7 * time.Second)
		l.want(held.Err(), ErrDestroyed)
		l.want(waiting.Err(), ErrDestroyed)
		l.wantLookUp(c, ErrNotFound)
	})
}

func TestReplicasWithoutAQuorumKeepTheirLease(t *testing.T) {
	inLab(t, func(l *lab) {
		l.allocator(domain("lab.example", "239.1.0.0/24"))
		senior, junior := l.site(), l.site()
		_, _, err := l.leaseAndJoin(senior, senior.ID())
		l.want(err, nil)
		lease, r, err := l.leaseAndJoin(junior)
		l.want(err, nil)
		l.cutOff(senior)
		time.Sleep(time.Minute)
		l.want(lease.Err(), nil)
		l.want(r.ForceViewRiskingSplitBrain(), nil)
		l.want(r.Wait(l.ctx), nil)
	})
}

// Every site knows only the allocator.
func TestFoundersJoinersAndOutsidersFindEachOther(t *testing.T) {
	inBothLabs(t, func(l *lab) {
		allocator := l.replicas(3, "lab.example", defaultAddress, nil)
		sites := []site{allocator[1], l.site(allocator[0]), l.site(allocator[0])}
		outsider := l.clientAt(l.site(allocator[0]))
		entry := l.create(outsider, orders)
		members := make([]*Subscription, len(sites))
		var joining sync.WaitGroup
		for i, s := range sites {
			c := l.clientAt(s)
			joining.Go(func() {
				var err error
				if members[i], err = c.Join(l.ctx, ftmp.GroupConfig{Name: orders, Founders: []ftmp.ProcessorID{sites[0].ID(), sites[1].ID(), sites[2].ID()}}); err != nil {
					l.Error(err)
				}
			})
		}
		joining.Wait()
		_, err := outsider.Send(l.ctx, entry, []byte("first"), 0)
		l.want(err, nil)
		l.wantMessage("first", members...)

		joiner := l.join(l.clientAt(l.site(allocator[0])))
		for _, s := range members {
			l.want(s.Leave(l.ctx), nil)
		}
		synctest.Wait()
		_, err = outsider.Send(l.ctx, entry, []byte("after all have changed"), 0)
		l.want(err, nil)
		l.wantMessage("after all have changed", joiner)
	})
}

func TestReplicasFindEachOtherByALease(t *testing.T) {
	inBothLabs(t, func(l *lab) {
		allocator := l.replicas(1, "lab.example", defaultAddress, nil)
		first := l.site(allocator...)
		_, _, err := l.leaseAndJoin(first, first.ID())
		l.want(err, nil)
		_, r, err := l.leaseAndJoin(l.site(allocator...))
		if l.want(err, nil); len(r.Status().Members) != 2 {
			l.Errorf("the group is %v", r.Status().View)
		}
	})
}
