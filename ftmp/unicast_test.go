package ftmp_test

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/harness/chaos"
	"github.com/goftmp/go-ftmp/transport"
)

// startUnicast starts a processor at a new address, which knows only some peers.
func (n *network) startUnicast(id ftmp.ProcessorID, peers ...netip.AddrPort) (*member, netip.AddrPort) {
	port := n.Attach()
	cfg := ftmp.Config{ID: id, Advertise: port.Addr()}
	for _, peer := range peers {
		cfg.Peers = append(cfg.Peers, peer.String())
	}
	m := &member{link: &chaos.Transport{Transport: port}, t: n.t}
	cfg.Transport = m.link
	var err error
	m.node, err = ftmp.Start(cfg)
	must(n.t, err)
	n.t.Cleanup(func() { must(n.t, m.node.Close()) })
	return m, port.Addr()
}

func enter(t *testing.T, cfg ftmp.GroupConfig, members ...*member) {
	t.Helper()
	var joining sync.WaitGroup
	errs := make([]error, len(members))
	for i, m := range members {
		joining.Go(func() { m.Group, errs[i] = m.node.Join(patient(t), cfg) })
	}
	joining.Wait()
	must(t, errors.Join(errs...))
}

func TestOnePeerIsEnoughToFoundToJoinAndToComeBackElsewhere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, cfg := &network{t: t}, ftmp.GroupConfig{Name: "g", Founders: []ftmp.ProcessorID{1, 2, 3, 4}}
		var members []*member
		var peers []netip.AddrPort
		for _, id := range cfg.Founders { // each knows only the one before
			m, addr := n.startUnicast(id, peers...)
			members, peers = append(members, m), []netip.AddrPort{addr}
		}
		enter(t, cfg, members...)
		chaos.Kill(members[0].link, members[0].node, members[0].Group)
		again, _ := n.startUnicast(1, peers...)
		joiner, _ := n.startUnicast(5, peers...)
		enter(t, cfg, again, joiner)
		must(t, errors.Join(again.SendWait(patient(t), nil), joiner.SendWait(patient(t), nil)))
		if a, b := again.Status().View, members[1].Status().View; a.Identity != b.Identity || !slices.Equal(b.Members, []ftmp.ProcessorID{1, 2, 3, 4, 5}) {
			t.Errorf("the views are %+v and %+v", a, b)
		}
	})
}

func TestTheLargestGroupRefusesOneMore(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs 65 nodes")
	}
	synctest.Test(t, func(t *testing.T) {
		n, cfg := &network{t: t}, ftmp.GroupConfig{Name: "g", FanOut: 2, Heartbeat: time.Second / 8}
		first, addr := n.startUnicast(1)
		members := []*member{first}
		for id := range ftmp.ProcessorID(ftmp.MaxMembers) {
			if cfg.Founders = append(cfg.Founders, id+1); id > 0 {
				m, _ := n.startUnicast(id+1, addr)
				members = append(members, m)
			}
		}
		enter(t, cfg, members...)
		must(t, members[40].SendWait(patient(t), make([]byte, 10_000)))
		extra, _ := n.startUnicast(ftmp.MaxMembers+1, addr)
		_, err := extra.node.Join(patient(t), cfg)
		wantError(t, "one more", err, ftmp.ErrGroupFull)
		for _, m := range members {
			chaos.Kill(m.link, m.node, m.Group) // which is quicker than 64 views
		}
	})
}

// slow delays all that a port sends.
type slow struct {
	transport.Transport
	delay time.Duration
}

func (s slow) Send(batch []transport.Datagram) error {
	batch = slices.Clone(batch)
	for i := range batch {
		batch[i].Data = slices.Clone(batch[i].Data)
	}
	time.AfterFunc(s.delay, func() { _ = s.Transport.Send(batch) }) // it may be closed by then
	return nil
}

func TestTheWANPresetHoldsOverLongLossyLinks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, cfg := &network{t: t}, ftmp.WAN("g")
		var members []*member
		for id := range ftmp.ProcessorID(3) {
			cfg.Founders = append(cfg.Founders, id+1)
			members = append(members, startOn(t, &chaos.Transport{Transport: slow{n.Attach(), 150 * time.Millisecond}, Loss: 0.02}, id+1))
		}
		enter(t, cfg, members...)
		for i := range 100 {
			must(t, members[i%3].SendWait(patient(t), fmt.Append(nil, i)))
		}
		if s := members[0].Status(); s.View.Number != 1 || s.RMP.Duplicates > 30 {
			t.Errorf("it ends in view %d, having had %d datagrams twice", s.View.Number, s.RMP.Duplicates)
		}
	})
}

func TestAFounderWithAnotherKeyFoundsNoSecondGroupWithoutMulticast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, first := &network{t: t}, ""
		for id := range ftmp.ProcessorID(2) {
			port := n.Attach()
			first = cmp.Or(first, port.Addr().String())
			node, err := ftmp.Start(ftmp.Config{ID: id + 1, Transport: port, Advertise: port.Addr(), Peers: []string{first}, Keys: []ftmp.Key{transport.GenerateKey()}})
			must(t, err)
			defer func() { must(t, node.Close()) }()
			if _, err = node.Join(within(t, 5*time.Second), ftmp.GroupConfig{Name: "g", Founders: []ftmp.ProcessorID{id + 1}}); id > 0 {
				wantError(t, "the second", err, ftmp.ErrMismatch)
			}
		}
	})
}

func TestASoleFounderThatReturnsMuchLaterIsStillToldOfItsGroup(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n, cfg := &network{t: t}, ftmp.GroupConfig{Name: "g", Founders: []ftmp.ProcessorID{1}}
		founder, addr := n.startUnicast(1)
		second, relay := n.startUnicast(2, addr)
		third, _ := n.startUnicast(3, relay)
		enter(t, cfg, founder, second, third)
		must(t, errors.Join(founder.Leave(patient(t)), second.Leave(patient(t))))
		time.Sleep(11 * time.Minute)
		if enter(t, cfg, founder); founder.Status().View.Identity != third.Status().View.Identity {
			t.Error("it has founded a second group")
		}
	})
}
