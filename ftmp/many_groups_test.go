package ftmp

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/transport"
)

// crowd is three processors that share some groups, on a network without delay.
type crowd struct {
	now    time.Duration
	all    [3]*Processor
	groups [3][]*Participant
	dead   [3]bool
	refuse bool                 // the host of a dead processor refuses probes
	late   func() time.Duration // how late the first processor's timers fire
	wakeAt [3]time.Duration
}

func crowdAddr(i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, byte(i + 1)}), 1)
}

func newCrowd(t *testing.T, groups int, cfg GroupConfig) *crowd {
	c := &crowd{}
	for i := range c.all {
		p, err := NewProcessor(ProcessorConfig{ID: ProcessorID(i + 1), Limits: transport.Limits{MaxDatagram: 1472, Buffer: 1 << 20}, Rand: rand.New(rand.NewPCG(1, uint64(i)))})
		for n := 0; err == nil && n < groups; n++ {
			cfg.Name, cfg.Founders = fmt.Sprint(n), []ProcessorID{1, 2, 3}
			var g *Participant
			g, err = p.Join(0, cfg)
			c.groups[i] = append(c.groups[i], g)
		}
		if c.all[i] = p; err != nil {
			t.Fatal(err)
		}
	}
	c.run(5*time.Second, nil)
	return c
}

// run goes on for d, or until done, and returns how long that took.
func (c *crowd) run(d time.Duration, done func() bool) time.Duration {
	var out Output
	start := c.now
	for c.now < start+d && (done == nil || !done()) {
		i := -1
		for j := range c.all {
			if !c.dead[j] && (i < 0 || c.wakeAt[j] < c.wakeAt[i]) {
				i = j
			}
		}
		c.now = max(c.now, c.wakeAt[i])
		c.all[i].Flush(c.now, &out)
		if c.wakeAt[i] = c.all[i].Deadline(); i == 0 && c.late != nil {
			c.wakeAt[i] += c.late()
		}
		for _, d := range out.Datagrams {
			for j, to := range c.all {
				switch {
				case j == i || !d.Addr.Addr().IsMulticast() && d.Addr != crowdAddr(j):
				case !c.dead[j]:
					to.Receive(c.now, transport.Datagram{Data: d.Data, Addr: crowdAddr(i)})
					if j != 0 || c.late == nil {
						c.wakeAt[j] = c.now
					}
				case d.Probe && c.refuse:
					c.all[i].Receive(c.now, transport.Datagram{Addr: d.Addr, Err: transport.ErrRefused})
					c.wakeAt[i] = c.now
				}
			}
		}
	}
	return c.now - start
}

// pause returns how long after a crash the last group has a new view.
func (c *crowd) pause() time.Duration {
	c.dead[2] = true
	return c.run(time.Minute, func() bool {
		for _, g := range c.groups[0] {
			if len(g.view.Members) != 2 {
				return false
			}
		}
		return true
	})
}

func TestASilentMemberIsExcludedAsSoonAmongManyGroups(t *testing.T) {
	for _, cfg := range []GroupConfig{LAN(""), WAN("")} {
		c := newCrowd(t, 40, cfg)
		if c.run(10*time.Second, nil); c.pause() > cfg.Timeout+cfg.Heartbeat*5/4 {
			t.Errorf("with a timeout of %v, the pause is too long", cfg.Timeout)
		}
	}
}

func TestAKilledMemberIsExcludedWithinFiveHeartbeatsAmongManyGroups(t *testing.T) {
	for offset := range 8 {
		c := newCrowd(t, 40, LAN(""))
		c.run(time.Duration(offset)*60*time.Millisecond, nil)
		c.refuse = true
		if pause := c.pause(); pause > 5*LAN("").Heartbeat {
			t.Errorf("the pause is %v", pause)
		}
	}
}

func TestManyGroupsDoNotMakeAMemberStarved(t *testing.T) {
	for late, want := range map[time.Duration]bool{6 * time.Millisecond: false, 7 * time.Millisecond: false, 30 * time.Millisecond: true} {
		c, r := newCrowd(t, 40, LAN("")), rand.New(rand.NewPCG(2, 2))
		c.late = func() time.Duration { return late + time.Duration(r.Int64N(int64(time.Millisecond))) }
		starved := false
		for range 10 {
			c.run(time.Second, nil)
			starved = starved || slices.ContainsFunc(c.groups[1], func(g *Participant) bool { return g.Status().Members[0].Holding != "" })
		}
		if starved != want {
			t.Errorf("with timers %v late, starved is %v", late, starved)
		}
	}
}
