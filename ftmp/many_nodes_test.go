package ftmp_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

func TestNodesWithManyGroupsKeepOneOrderUnderFaults(t *testing.T) {
	for seed := range uint64(8) {
		if testing.Short() && seed != 3 {
			continue
		}
		t.Run(fmt.Sprint(seed), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { manyGroups(t, seed) }) })
	}
}

// manyGroups has more groups than the simulator does, so that the agenda puts idle ones off.
// Odd seeds use unicast, and higher seeds lose more.
func manyGroups(t *testing.T, seed uint64) {
	const size, groups = 4, 30
	var net transport.Memory
	var ports []*transport.MemoryPort
	var nodes []*ftmp.Node
	var cut atomic.Bool
	unicast, loss := seed%2 == 1, rand.New(rand.NewPCG(seed, 1))
	for i := range size {
		ports = append(ports, net.Attach())
		cfg := ftmp.Config{ID: ftmp.ProcessorID(i + 1), Transport: ports[i]}
		if unicast {
			cfg.Advertise, cfg.Peers = ports[i].Addr(), []string{ports[0].Addr().String()}
		}
		n, err := ftmp.Start(cfg)
		must(t, err)
		nodes = append(nodes, n)
	}
	net.SetFilter(func(from, to *transport.MemoryPort, _ []byte) bool {
		return loss.IntN(100) >= int(seed/2)*4 && (!cut.Load() || from != ports[3] && to != ports[3])
	})
	var readers, senders sync.WaitGroup
	var all [size][groups]*ftmp.Group
	var got [size][groups][]string
	for i, n := range nodes {
		for k := range groups {
			cfg := ftmp.GroupConfig{Name: fmt.Sprint(k), Founders: []ftmp.ProcessorID{1, 2, 3, 4}, ReceiveBuffer: 8 << 10, SendBuffer: 4 << 10}
			switch {
			case k < 3:
				cfg.Merge = "m"
			case k == 3:
				cfg.Merge = "alone"
			case k%5 == 0:
				cfg.Order, cfg.Delivery = ftmp.Sequencer, ftmp.Delivery(k/5%2)
			case k%7 == 0 && unicast:
				cfg.FanOut = 2
			}
			g, err := n.StartJoin(cfg)
			must(t, err)
			all[i][k] = g
		}
		for k, g := range all[i] {
			if k == 1 || k == 2 {
				continue
			}
			readers.Go(func() {
				for e, err := range g.Events(context.Background()) {
					if err == nil && e.Kind == ftmp.EventMessage {
						if got[i][k] = append(got[i][k], string(e.Data[:20])); i == 1 && k%3 == 0 {
							time.Sleep(20 * time.Millisecond)
						}
					}
				}
			})
		}
	}
	for i := range size {
		for k, g := range all[i] {
			must(t, g.Wait(patient(t)))
			senders.Go(func() {
				r := rand.New(rand.NewPCG(seed, uint64(100*i+k)))
				for n := range 8 {
					time.Sleep(time.Duration(r.Int64N(int64(1500 * time.Millisecond))))
					message := fmt.Appendf(nil, "%6d %6d %6d%*s", i, k, n, []int{0, 100, 9000}[r.IntN(3)], "")
					if err := g.SendWait(patient(t), message); err != nil && i != 3 {
						t.Errorf("member %d, group %d: %v", i+1, k, err)
					}
				}
				if i == 2 && k > 2 && k%2 == 0 {
					if err := g.Leave(patient(t)); err != nil {
						t.Errorf("leaving group %d: %v", k, err)
					}
				}
			})
		}
	}
	time.Sleep(time.Second)
	cut.Store(true)
	time.Sleep(2 * time.Second)
	cut.Store(false)
	senders.Wait()
	time.Sleep(4 * time.Second)
	for k, g := range all[3] {
		if err := g.SendWait(patient(t), make([]byte, 20)); err != nil {
			t.Errorf("member 4 is not back in group %d: %v", k, err)
		}
	}
	time.Sleep(time.Second)
	for _, n := range nodes {
		must(t, n.Close())
	}
	readers.Wait()
	for k := range groups {
		if !slices.Equal(got[0][k], got[1][k]) || k > 2 && len(got[0][k]) < 25 {
			t.Errorf("group %d: members 1 and 2 deliver %d and %d", k, len(got[0][k]), len(got[1][k]))
		}
	}
}
