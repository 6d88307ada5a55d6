package ftmp_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/harness/chaos"
	"github.com/goftmp/go-ftmp/transport"
)

// inBubble runs a test in virtual time.
func inBubble(t *testing.T, test func(*testing.T, *network)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, &network{t: t}) })
}

func TestMessagesFromEmptyToTheLimit(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(2, ftmp.GroupConfig{})
		m[0].drain()
		content := make([]byte, ftmp.DefaultMaxMessage+1)
		for i := range content {
			content[i] = byte(i % 251)
		}
		for _, size := range []int{0, 1, 127, 128, 1391, 1392, 1393, 65536, 0, ftmp.DefaultMaxMessage} {
			must(t, m[0].Send(patient(t), content[:size]))
			if e := m[1].next(ftmp.EventMessage); !bytes.Equal(e.Data, content[:size]) || e.From != 1 || e.Group != "g" || e.View.Number != 1 {
				t.Errorf("sent %d bytes, and got %d from %d in %v", size, len(e.Data), e.From, e.View)
			}
		}
		wantError(t, "one byte more", m[0].Send(patient(t), content), ftmp.ErrTooLarge)
	})
}

func TestSendCopiesAndEventsHandsOverItsData(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(1, ftmp.GroupConfig{})[0]
		buffer := make([]byte, 1)
		var kept [][]byte
		for _, buffer[0] = range []byte("abcd") {
			must(t, m.SendWait(patient(t), buffer))
			kept = append(kept, m.next(ftmp.EventMessage).Data)
		}
		if got := string(slices.Concat(kept...)); got != "abcd" {
			t.Errorf("kept %q", got)
		}
	})
}

func TestSendAndReadBatchDoNotAllocate(t *testing.T) {
	m := (&network{t: t}).found(1, ftmp.GroupConfig{Timeout: 100 * time.Millisecond}, transport.GenerateKey())[0]
	ctx, message, events := patient(t), make([]byte, 1000), make([]ftmp.Event, 8)
	round := func() {
		must(t, m.Send(ctx, message))
		if n, err := m.ReadBatch(ctx, events); n != 1 || err != nil {
			t.Fatalf("read %d events, with error %v", n, err)
		}
	}
	if n := testing.AllocsPerRun(5000, round); n > 0 {
		t.Errorf("%v allocations for each message", n)
	}
}

func TestLosingTheQuorumExclusionAndRejoining(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(3, ftmp.GroupConfig{})
		m[2].link.Cut.Store(true)
		must(t, m[2].Send(patient(t), []byte("lost")))
		waited := make(chan error, 1)
		go func() { waited <- m[2].SendWait(patient(t), []byte("lost too")) }()

		m[2].next(ftmp.EventNoQuorum)
		wantError(t, "Send", m[2].Send(patient(t), nil), ftmp.ErrNoQuorum)
		wantError(t, "Wait", m[2].Wait(within(t, time.Second)), ftmp.ErrNoQuorum, context.DeadlineExceeded)
		if v := m[0].next(ftmp.EventView).View; !slices.Equal(v.Failed, []ftmp.ProcessorID{3}) {
			t.Errorf("the others go on to %+v", v)
		}

		m[2].link.Cut.Store(false)
		if e := m[2].next(ftmp.EventExcluded); e.InDoubt != 2 {
			t.Errorf("%d messages are in doubt, want 2", e.InDoubt)
		}
		wantError(t, "SendWait", <-waited, ftmp.ErrInDoubt, ftmp.ErrExcluded)
		must(t, m[2].Wait(patient(t)))
		must(t, m[2].SendWait(patient(t), []byte("back")))
		if e := m[0].next(ftmp.EventMessage); string(e.Data) != "back" || e.View.Number != 3 {
			t.Errorf("got %q in view %d", e.Data, e.View.Number)
		}
	})
}

func TestForcingAView(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(4, ftmp.GroupConfig{})
		if m[3].ForceViewRiskingSplitBrain() == nil {
			t.Fatal("a view was forced in a healthy group")
		}
		old := m[3].Status().View.Identity
		for _, dead := range m[:2] {
			chaos.Kill(dead.link, dead.node, dead.Group)
		}
		m[3].next(ftmp.EventNoQuorum)
		must(t, m[3].ForceViewRiskingSplitBrain())
		m[2].next(ftmp.EventExcluded)
		if v := m[2].next(ftmp.EventView).View; v.Identity == old || !slices.Equal(v.Members, []ftmp.ProcessorID{3, 4}) {
			t.Errorf("the other survivor comes to %+v", v)
		}
	})
}

func TestCloseLeavesInGoodOrder(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(2, ftmp.GroupConfig{})
		must(t, m[0].Send(patient(t), make([]byte, 500_000)))
		must(t, m[0].node.Close())
		for _, member := range m {
			member.next(ftmp.EventMessage)
		}
		if v := m[1].next(ftmp.EventView).View; !slices.Equal(v.Left, []ftmp.ProcessorID{1}) {
			t.Errorf("the other member sees %+v", v)
		}
		must(t, m[0].next(ftmp.EventLeft).Err)
		_, err := m[0].ReadBatch(patient(t), make([]ftmp.Event, 1))
		wantError(t, "ReadBatch", err, io.EOF)
		wantError(t, "Send", m[0].Send(patient(t), nil), ftmp.ErrClosed, net.ErrClosed)
		_, err = m[0].node.Join(patient(t), ftmp.GroupConfig{Name: "other"})
		wantError(t, "Join", err, net.ErrClosed)
	})
}

// slowSend is a transport that is nearly always in the middle of a Send.
type slowSend struct{ transport.Transport }

func (s slowSend) Send(batch []transport.Datagram) error {
	time.Sleep(70 * time.Millisecond)
	return s.Transport.Send(batch)
}

func TestClosingWithoutAQuorumStillEndsAMergedStream(t *testing.T) {
	for offset := range 20 {
		inBubble(t, func(t *testing.T, n *network) {
			m := []*member{n.start(1), startOn(t, slowSend{n.Attach()}, 2)}
			joinAll(ftmp.GroupConfig{Merge: "m", Timeout: 2 * time.Second}, m...)
			m[0].link.Cut.Store(true)
			time.Sleep(time.Duration(offset) * 7 * time.Millisecond)
			must(t, m[1].Send(patient(t), nil))
			must(t, m[1].node.Close())
			if e := m[1].next(ftmp.EventExcluded); e.InDoubt != 1 || m[1].next(ftmp.EventLeft).Err == nil {
				t.Errorf("%d messages are in doubt, or the leaving passes for orderly", e.InDoubt)
			}
		})
	}
}

func TestMergedGroupsAreReadAsOneStreamInOneOrder(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		m := n.found(2, ftmp.GroupConfig{Name: "a", Merge: "m"})
		first := []*ftmp.Group{m[0].Group, m[1].Group}
		joinAll(ftmp.GroupConfig{Name: "b", Merge: "m", Address: netip.MustParseAddrPort("239.1.1.1:9")}, m...)
		var orders [2][]string
		each(m, func(i int, member *member) {
			for k := range 100 {
				must(t, []*ftmp.Group{first[i], member.Group}[k%2].Send(patient(t), fmt.Append(nil, k)))
			}
			for range 200 {
				e := member.next(ftmp.EventMessage)
				orders[i] = append(orders[i], fmt.Sprint(e.Group, e.From, string(e.Data)))
			}
		})
		if !slices.Equal(orders[0], orders[1]) {
			t.Errorf("the orders differ:\n%v\n%v", orders[0], orders[1])
		}
		must(t, first[0].Leave(patient(t)))
		must(t, m[1].Send(patient(t), nil))
		if e := m[0].next(ftmp.EventMessage); e.Group != "b" {
			t.Errorf("after leaving a, the stream gives %+v", e)
		}
	})
}

func TestTwoReadersShareTheEvents(t *testing.T) {
	for range 10 {
		inBubble(t, func(t *testing.T, n *network) {
			m := n.found(2, ftmp.GroupConfig{})
			time.AfterFunc(time.Second, func() { _, _ = m[0].SendBatch(t.Context(), [][]byte{{1}, {2}}) })
			var got [2]byte
			each(m, func(i int, _ *member) { got[i] = m[1].next(ftmp.EventMessage).Data[0] })
			if got[0]+got[1] != 3 {
				t.Errorf("the readers got %v", got)
			}
		})
	}
}

func TestAJoinThatCannotFinishSaysWhy(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		fails := func(m *member, want string, founders ...ftmp.ProcessorID) {
			_, err := m.node.Join(within(t, 3*time.Second), ftmp.GroupConfig{Name: "g", Founders: founders})
			if wantError(t, want, err, context.DeadlineExceeded); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
		m := []*member{n.start(1), n.start(2)}
		fails(m[0], "only joins")
		fails(m[0], "waits for processors [2 3]", 1, 2, 3)
		each(m, func(i int, member *member) { fails(member, "has founders", []ftmp.ProcessorID{1, 2, 3}[:2+i]...) })
	})
}

func TestBadConfigurationNamesTheField(t *testing.T) {
	inBubble(t, func(t *testing.T, n *network) {
		node := n.start(1).node
		for field, cfg := range map[string]ftmp.GroupConfig{
			"Name":           {},
			"Founders":       {Name: "g", Founders: []ftmp.ProcessorID{1, 1}},
			"NonVoter":       {Name: "g", Founders: []ftmp.ProcessorID{1}, NonVoter: true},
			"Address":        {Name: "g", Address: netip.MustParseAddrPort("127.0.0.1:9")},
			"Delivery":       {Name: "g", Delivery: 7},
			"MaxMessage":     {Name: "g", MaxMessage: -1},
			"Timeout":        {Name: "g", Timeout: 5},
			"Heartbeat":      {Name: "g", Heartbeat: time.Second},
			"Window":         {Name: "g", Window: 5000},
			"SendBuffer":     {Name: "g", SendBuffer: -1},
			"ReceiveBuffer":  {Name: "g", ReceiveBuffer: -1},
			"MaxReaderStall": {Name: "g", MaxReaderStall: -1},
		} {
			_, err := node.Join(patient(t), cfg)
			if wantError(t, field, err, ftmp.ErrConfig); !strings.Contains(fmt.Sprint(err), "GroupConfig."+field) {
				t.Errorf("%s: got %v", field, err)
			}
		}
		_, err := ftmp.Start(ftmp.Config{Transport: n.Attach()})
		wantError(t, "no ID", err, ftmp.ErrConfig)
	})
}
