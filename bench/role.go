package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/internal/harness/histogram"
	"github.com/goftmp/go-ftmp/internal/harness/workload"
)

// roles are the members that this program plays itself, on a host.
var roles = map[string]func(*role) error{
	"udp": playUDP, "miop": playMIOP,
	"raft": raftOn(memoryLog), "raft-wal": raftOn(walLog), "raft-boltdb": raftOn(boltLog),
}

// role is one member's arguments, and what it measures.
type role struct {
	id, members, senders, size, inFlight int
	duration                             time.Duration

	mu         sync.Mutex
	from, last time.Time
	counted    int
	pause      time.Duration
	latencies  histogram.Histogram
}

func playRole(name string, args []string) error {
	r := &role{}
	if _, err := fmt.Sscan(strings.Join(args, " "), &r.id, &r.members, &r.senders, &r.size, &r.duration, &r.inFlight); err != nil {
		return err
	}
	r.duration *= time.Millisecond
	if err := roles[name](r); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return json.NewEncoder(os.Stdout).Encode(workload.Result{
		MessagesPerSecond: float64(r.counted) / r.duration.Seconds(),
		P50:               r.latencies.Microseconds(0.5),
		P99:               r.latencies.Microseconds(0.99),
		LongestPause:      max(r.pause, r.from.Add(r.duration).Sub(r.last)).Seconds() * 1e3,
	})
}

// begin starts the warm-up, and returns when to stop: a little after the
// measuring, so that the group stays whole until all have finished.
func (r *role) begin() time.Time {
	r.mu.Lock()
	defer r.mu.Unlock()
	log.Print(workload.Measuring)
	r.from = time.Now().Add(workload.WarmUp)
	return r.from.Add(r.duration + 200*time.Millisecond)
}

// count notes deliveries and, if sentAt is set, how long they took.
func (r *role) count(n int, sentAt time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if since := now.Sub(r.from); since >= 0 && since < r.duration {
		r.counted, r.pause = r.counted+n, max(r.pause, now.Sub(r.last))
		if !sentAt.IsZero() {
			r.latencies.Add(now.Sub(sentAt))
		}
	}
	r.last = now
}
