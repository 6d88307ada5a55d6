package directory

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

const orders = "orders@lab.example"

// lab is a network in virtual time.
type lab struct {
	*testing.T
	ctx     context.Context
	network transport.Memory
	last    ftmp.ProcessorID
	unicast bool
}

func inLab(t *testing.T, test func(*lab)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
		defer cancel()
		test(&lab{T: t, ctx: ctx})
	})
}

func (l *lab) want(err, want error) {
	l.Helper()
	if !errors.Is(err, want) {
		l.Fatalf("got %v, want %v", err, want)
	}
}

func (l *lab) node() *ftmp.Node {
	l.last++
	node, err := ftmp.Start(ftmp.Config{ID: l.last, Transport: l.network.Attach()})
	l.want(err, nil)
	l.Cleanup(func() { l.want(node.Close(), nil) })
	return node
}

// allocator starts a lone replica, and returns what kills it.
func (l *lab) allocator(cfg AllocatorConfig) (kill func()) {
	node := l.node()
	cfg.Group.Founders = []ftmp.ProcessorID{node.ID()}
	a, err := StartAllocator(l.ctx, node, cfg)
	l.want(err, nil)
	kill = sync.OnceFunc(func() {
		l.want(node.Close(), nil)
		_ = a.Close(context.Background()) // it can only say that the node is gone
	})
	l.Cleanup(kill)
	return kill
}

func domain(name, addresses string) AllocatorConfig {
	return AllocatorConfig{Domain: name, Range: netip.MustParsePrefix(addresses)}
}

func (l *lab) client() *Client {
	c, err := NewClient(l.node(), ClientConfig{})
	l.want(err, nil)
	l.Cleanup(c.Close)
	return c
}

func (l *lab) create(c *Client, name string) Entry {
	l.Helper()
	e, err := c.Create(l.ctx, name)
	l.want(err, nil)
	return e
}

func (l *lab) join(c *Client) *Subscription {
	l.Helper()
	s, err := c.Join(l.ctx, ftmp.GroupConfig{Name: orders})
	l.want(err, nil)
	return s
}

func (l *lab) wantLookUp(c *Client, want error) Entry {
	l.Helper()
	e, err := c.LookUp(l.ctx, orders)
	l.want(err, want)
	return e
}

// next returns a subscriber's next message, or the error that ends its events.
func (l *lab) next(s *Subscription) (Event, error) {
	for e, err := range s.Events(l.ctx) {
		if err != nil || e.Kind == ftmp.EventMessage {
			return e, err
		}
	}
	return Event{}, ftmp.ErrClosed
}

func (l *lab) wantMessage(text string, subscribers ...*Subscription) (e Event) {
	l.Helper()
	for _, s := range subscribers {
		var err error
		if e, err = l.next(s); err != nil || string(e.Data) != text {
			l.Fatalf("got %q (%v), want %q", e.Data, err, text)
		}
	}
	return e
}

func TestTwoCreatorsGetOneGroup(t *testing.T) {
	inLab(t, func(l *lab) {
		l.allocator(domain("lab.example", "239.1.0.0/24"))
		var subscribers [2]*Subscription
		var joining sync.WaitGroup
		for i, c := range []*Client{l.client(), l.client()} {
			joining.Go(func() {
				l.create(c, orders)
				subscribers[i] = l.join(c)
			})
		}
		joining.Wait()
		l.want(subscribers[0].Send(l.ctx, []byte("hello")), nil)
		l.wantMessage("hello", subscribers[:]...)
	})
}

func TestAddressesRunOutAndComeBack(t *testing.T) {
	for how, end := range map[string]func(*lab, *Client, *Subscription){
		"destroyed": func(l *lab, c *Client, s *Subscription) {
			l.want(c.Destroy(l.ctx, orders), nil)
			_, err := l.next(s)
			l.want(err, ErrDestroyed)
		},
		"left": func(l *lab, _ *Client, s *Subscription) { l.want(s.Leave(l.ctx), nil) },
		"crashed": func(l *lab, _ *Client, s *Subscription) {
			l.want(s.membership.client.node.Close(), nil)
			time.Sleep(6 * time.Second)
		},
	} {
		t.Run(how, func(t *testing.T) {
			inLab(t, func(l *lab) {
				l.allocator(domain("lab.example", "239.1.0.0/31"))
				c := l.client()
				l.create(c, "idle@lab.example")
				old, s := l.create(c, orders), l.join(l.client())
				time.Sleep(20 * time.Second)
				_, err := c.Create(l.ctx, "third@lab.example")
				l.want(err, ErrExhausted)
				end(l, c, s)
				l.wantLookUp(c, ErrNotFound)
				if e := l.create(c, orders); e.Address != old.Address || e.ID == old.ID {
					l.Errorf("%v follows %v", e, old)
				}
			})
		})
	}
}

func TestGroupsOutliveTheAllocatorAndReportToTheNext(t *testing.T) {
	inLab(t, func(l *lab) {
		cfg := domain("lab.example", "239.1.0.0/24")
		kill, c := l.allocator(cfg), l.client()
		entry, s := l.create(c, orders), l.join(c)
		kill()
		time.Sleep(20 * time.Second)
		l.want(s.Send(l.ctx, []byte("still here")), nil)
		l.wantMessage("still here", s)
		l.allocator(cfg)
		if other := l.create(c, "other@lab.example"); other.Address == entry.Address || l.wantLookUp(c, nil) != entry {
			l.Errorf("the new allocator has forgotten %v", entry)
		}
	})
}

func TestQuestionsGoUpAndDown(t *testing.T) {
	inLab(t, func(l *lab) {
		at := func(domain string, i byte) Neighbour {
			return Neighbour{domain, netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 255, 70, i}), 7084)}
		}
		near, top, far := at("lab.example", 1), at("example", 2), at("shop.example", 3)
		for i, neighbours := range [][]Neighbour{{near, top}, {top, near, far}, {far, top}} {
			cfg := domain(neighbours[0].Domain, fmt.Sprintf("239.%d.0.0/24", i))
			cfg.Group.Address, cfg.Neighbours, cfg.TTL = neighbours[0].Address, neighbours[1:], 10+i
			l.allocator(cfg)
		}
		c := l.client()
		var want []Entry
		for i := range pageSize + 3 {
			want = append(want, l.create(c, fmt.Sprintf("g%02d@shop.example", i)))
		}
		if got, err := c.List(l.ctx, "shop.example"); err != nil || !slices.Equal(got, want) || want[0].TTL != 12 {
			l.Errorf("listed %v (%v), want %v", got, err, want)
		}
		for _, name := range []string{"a@nowhere", "a@farm.example", "a@deep.shop.example"} {
			_, err := c.Create(l.ctx, name)
			l.want(err, ErrUnknownDomain)
		}
	})
}

func TestLocalSubscribersShareOneMembership(t *testing.T) {
	inLab(t, func(l *lab) {
		l.allocator(domain("lab.example", "239.1.0.0/24"))
		c := l.client()
		l.create(c, orders)
		first, second := l.join(c), l.join(c)
		l.want(first.Send(l.ctx, []byte("both")), nil)
		l.wantMessage("both", first, second)
		l.want(first.Leave(l.ctx), nil)
		l.want(first.Send(l.ctx, nil), ftmp.ErrClosed)
		l.want(second.Send(l.ctx, []byte("one")), nil)
		if e := l.wantMessage("one", second); e.View.Number != 1 {
			l.Errorf("subscribers have changed the view to %v", e.View)
		}
	})
}

func TestAnOutsiderGetsRepliesAndIsOrderedOnce(t *testing.T) {
	inLab(t, func(l *lab) {
		l.allocator(domain("lab.example", "239.1.0.0/24"))
		outsider := l.client()
		entry := l.create(outsider, orders)
		members := []*Subscription{l.join(l.client()), l.join(l.client())}
		var replying sync.WaitGroup
		for _, s := range members {
			replying.Go(func() {
				e := l.wantMessage("knock", s)
				time.Sleep(2 * time.Second) // while the outsider repeats itself
				l.want(s.Reply(e, []byte("come in")), nil)
			})
		}
		replies, err := outsider.Send(l.ctx, entry, []byte("knock"), 2)
		if replying.Wait(); err != nil || len(replies) != 2 || replies[0].From == replies[1].From || string(replies[0].Data) != "come in" {
			l.Fatalf("got %v, %v", replies, err)
		}
		brief, cancel := context.WithTimeout(l.ctx, time.Second)
		defer cancel()
		_, err = outsider.Send(brief, entry, []byte("again"), 1)
		l.want(err, ErrTooFewReplies)
		l.wantMessage("again", members...)
		_, err = outsider.Send(l.ctx, entry, make([]byte, MaxOutside), 0)
		l.want(err, nil)
		_, err = outsider.Send(l.ctx, entry, make([]byte, MaxOutside+1), 0)
		l.want(err, ftmp.ErrTooLarge)
	})
}

func TestMistakesAreNamed(t *testing.T) {
	inLab(t, func(l *lab) {
		c := l.client()
		for _, name := range []string{"", "orders", "@lab", "orders@", "Orders@lab", "a@b@c", "a@lab..example", "a b@lab", strings.Repeat("a", maxName) + "@lab"} {
			_, err := c.Create(l.ctx, name)
			l.want(err, ftmp.ErrConfig)
		}
		stranger := domain("lab.example", "239.1.0.0/24")
		stranger.Neighbours = []Neighbour{{"shop.example", netip.MustParseAddrPort(DefaultAddress)}}
		for _, cfg := range []AllocatorConfig{{Domain: "lab"}, domain("lab", "10.0.0.0/8"), domain("", "239.1.0.0/24"), stranger} {
			_, err := StartAllocator(l.ctx, c.node, cfg)
			l.want(err, ftmp.ErrConfig)
		}
		brief, cancel := context.WithTimeout(l.ctx, time.Second)
		defer cancel()
		if _, err := c.LookUp(brief, orders); !strings.Contains(fmt.Sprint(err), "no allocator for lab.example answers") {
			l.Errorf("without an allocator: %v", err)
		}
	})
}
