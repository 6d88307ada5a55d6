// Caller is one member of a benchmark that uses the library as programs do. It
// uses only what the last release has too, so that it can be built against both.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
)

// The load runs for warmUp before anything counts, and for coolDown after, so that the group stays whole meanwhile.
const warmUp, coolDown = 500 * time.Millisecond, 200 * time.Millisecond

type member struct {
	id, members, senders, size, inFlight int
	connections, idleGroups, idleClients int
	duration                             time.Duration

	node      *ftmp.Node
	count     atomic.Int64 // of what has been delivered or applied here
	measuring atomic.Bool
	latencies []time.Duration // belongs to the one goroutine that times
}

func main() {
	m := &member{}
	calls := flag.String("calls", "", "apply, submit, call, send or batch; or idle, to be the idle clients")
	flag.IntVar(&m.id, "id", 1, "this member")
	flag.IntVar(&m.members, "members", 3, "how many there are")
	flag.IntVar(&m.senders, "senders", 3, "how many of them send")
	flag.IntVar(&m.size, "size", 100, "bytes in each message")
	flag.IntVar(&m.inFlight, "in-flight", 1, "goroutines or futures on each sender")
	flag.IntVar(&m.connections, "connections", 1, "how many the goroutines of -calls call share")
	flag.IntVar(&m.idleGroups, "idle-groups", 0, "further groups that all members are in")
	flag.IntVar(&m.idleClients, "idle-clients", 0, "clients that connect, and make no call")
	flag.DurationVar(&m.duration, "duration", time.Second, "how long to measure")
	flag.Parse()
	if err := m.run(context.Background(), *calls); err != nil {
		log.Fatal(err)
	}
}

func startNode(id int) (*ftmp.Node, error) {
	return ftmp.Start(ftmp.Config{ID: ftmp.ProcessorID(id), Interface: "eth0", Insecure: true})
}

func (m *member) group(name string) ftmp.GroupConfig {
	cfg := ftmp.GroupConfig{Name: name}
	for i := range m.members {
		cfg.Founders = append(cfg.Founders, ftmp.ProcessorID(i+1))
	}
	return cfg
}

// load is what a sender's goroutines run. One that returns has failed.
type load []func() error

func (m *member) run(ctx context.Context, calls string) (err error) {
	if calls == "idle" {
		return m.beIdleClients(ctx)
	}
	if m.node, err = startNode(m.id); err != nil {
		return err
	}
	var work load
	switch calls {
	case "apply", "submit", "call":
		work, err = m.replicate(ctx, calls)
	case "send", "batch":
		work, err = m.multicast(ctx, calls == "batch")
	default:
		err = fmt.Errorf("there are no calls named %q", calls)
	}
	if err != nil {
		return err
	}
	return m.measure(work)
}

func (m *member) measure(work load) error {
	failed := make(chan error, len(work))
	for _, loop := range work {
		go func() { failed <- loop() }()
	}
	time.Sleep(warmUp)
	m.measuring.Store(true)
	began, count, sent := time.Now(), m.count.Load(), m.node.Traffic().Sent
	time.Sleep(m.duration)
	took, count, sent := time.Since(began), m.count.Load()-count, m.node.Traffic().Sent-sent
	m.measuring.Store(false)
	if len(failed) > 0 || count == 0 {
		failed <- errors.New("nothing was delivered")
		return <-failed
	}
	time.Sleep(coolDown)
	result := map[string]float64{"msgs_per_s": float64(count) / took.Seconds(), "datagrams_per_msg": float64(sent) / float64(count)}
	if slices.Sort(m.latencies); len(m.latencies) > 0 {
		result["p50_us"], result["p99_us"] = m.latencies[len(m.latencies)/2].Seconds()*1e6, m.latencies[len(m.latencies)*99/100].Seconds()*1e6
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}

// repeat returns a loop of some step, which it times if that is the only one under way.
func (m *member) repeat(step func() error) func() error {
	return func() (err error) {
		for err == nil {
			if m.inFlight > 1 {
				err = step()
				continue
			}
			began := time.Now()
			if err = step(); m.measuring.Load() {
				m.latencies = append(m.latencies, time.Since(began))
			}
		}
		return err
	}
}
