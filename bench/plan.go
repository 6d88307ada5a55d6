package main

import (
	"cmp"
	"fmt"
	"time"
)

// The systems that are measured.
const (
	ours      = "FTMP"
	bare      = "bare UDP"
	corosync  = "Corosync"
	hashiRaft = "Raft"
	raftWAL   = "Raft with raft-wal"
	raftBolt  = "Raft with raft-boltdb"
	released  = "The release"
	anyMIOP   = "MIOP"
)

// What a trial is for, which decides the figure that counts.
type purpose int

const (
	throughput purpose = iota
	latency
	pause
	idleness
)

// fault is what befalls member 1 in the middle of a run.
type fault int

const (
	none fault = iota
	killed
	silenced
	visited // nothing does, but a fourth member joins and leaves
)

// way is a transport, an order and a delivery. The zero value is the defaults.
type way struct{ transport, order, delivery string }

// trial is one case on one system.
type trial struct {
	system, name string
	purpose      purpose
	members      int
	size         int
	duration     time.Duration
	calls        string // of the program in caller/, if that runs in place of "ftmp bench"
	callers      int    // goroutines on each sender
	more         string // further flags of that program
	idleClients  int
	durable      bool // as commands that a majority sync
	oneSender    bool
	rate         int // messages a second from each member; zero is as many as it takes
	loss         int // percent
	sealed       bool
	noOffload    bool
	segmented    bool // offload, but the sender's kernel cuts datagrams apart
	narrow       bool // each host sends at most 1 Gbit/s
	fault        fault
	way          way
	juniorSends  bool // the timing member is not the most senior

	// settings are the ways to tune a peer. The first run tries them all, and
	// the later ones use the best.
	settings []string
	samples  []sample
}

func (t *trial) String() string { return t.system + ", " + t.name }

// plan lists the trials. Those of one case are neighbours.
func plan(duration time.Duration) (trials []*trial) {
	add := func(t trial, systems ...string) {
		t.members, t.duration = cmp.Or(t.members, 3), cmp.Or(t.duration, duration)
		for _, t.system = range systems {
			t.settings = settingsFor(&t)
			trials = append(trials, new(t))
		}
	}
	all := []string{ours, released, corosync, hashiRaft}
	add(trial{name: "plain ceiling", size: 1472}, bare)
	for _, size := range []int{100, 1000} {
		name := fmt.Sprintf("%d B", size)
		add(trial{name: name, size: size}, all...)
		add(trial{name: name + ", unicast", size: size, way: way{transport: "unicast"}}, ours)
		add(trial{name: name + ", unicast, offload off", size: size, noOffload: true, way: way{transport: "unicast"}}, ours)
		add(trial{name: name + ", sequencer", size: size, way: way{order: "sequencer"}}, ours)
		add(trial{name: name + ", offload off", size: size, noOffload: true}, ours, released)
		add(trial{name: name + ", cut up at the sender", size: size, segmented: true}, ours)
		add(trial{name: name + ", sealed", size: size, sealed: true}, ours, released)
		add(trial{name: name + ", 1% loss", size: size, loss: 1}, ours)
	}
	add(trial{name: "1000 B, 1% loss", size: 1000, loss: 1}, corosync, hashiRaft)
	add(trial{name: "1000 B, offload off, 1% loss", size: 1000, loss: 1, noOffload: true}, ours)
	add(trial{name: "64 KiB", size: 64 << 10}, all...)
	add(trial{name: "1000 B, one sender", size: 1000, oneSender: true}, ours, corosync)
	for _, members := range []int{5, 9} {
		add(trial{name: fmt.Sprintf("1000 B, %d members", members), size: 1000, members: members}, ours, corosync, hashiRaft)
	}
	for _, transport := range []string{"unicast", "tree"} {
		add(trial{name: "1000 B, 9 members, " + transport, size: 1000, members: 9, way: way{transport: transport}}, ours)
		add(trial{name: "1000 B, 9 members, one sender on a 1 Gbit/s link, " + transport, size: 1000, members: 9, oneSender: true, narrow: true, way: way{transport: transport}}, ours)
	}
	for _, size := range []int{100, 1000} {
		name := fmt.Sprintf("%d B, ", size)
		add(trial{name: name + "Send and Events", size: size, calls: "send", callers: 2}, ours, released)
		add(trial{name: name + "Submit", size: size, calls: "submit", oneSender: true}, ours, released, hashiRaft)
		for _, callers := range []int{16, 256} {
			add(trial{name: fmt.Sprint(name, "Apply, ", callers, " goroutines"), size: size, calls: "apply", callers: callers}, ours, released)
		}
	}
	add(trial{name: "100 B, Apply, 2560 goroutines", size: 100, calls: "apply", callers: 2560}, ours, released)
	for _, n := range []int{10, 100} {
		add(trial{name: fmt.Sprint("100 B, Call, ", n, " connections"), size: 100, calls: "call", callers: 256, more: fmt.Sprint("-connections=", n)}, ours, released)
	}
	for _, n := range []int{4, 40} {
		add(trial{name: fmt.Sprint("100 B, Apply, 256 goroutines, ", n, " idle clients"), size: 100, calls: "apply", callers: 256, idleClients: n}, ours, released)
	}
	add(trial{name: "1000 B, 1,000 idle groups", size: 1000, calls: "batch", callers: 2, more: "-idle-groups=1000"}, ours, released)
	for _, size := range []int{100, 1000} {
		add(trial{name: fmt.Sprintf("%d B, durable", size), size: size, durable: true, oneSender: true}, ours, raftWAL, raftBolt)
		add(trial{name: fmt.Sprintf("%d B, durable, all send", size), size: size, durable: true}, ours)
	}
	add(trial{name: "one at a time, durable", purpose: latency, size: 100, durable: true}, ours, raftWAL, raftBolt)
	add(trial{name: "1000 B, ten times as long", size: 1000, duration: 10 * duration}, ours)

	add(trial{name: "one at a time", purpose: latency, size: 100}, append([]string{bare}, all...)...)
	add(trial{name: "one at a time, unicast", purpose: latency, size: 100, way: way{transport: "unicast"}}, ours)
	add(trial{name: "one at a time, sealed", purpose: latency, size: 100, sealed: true}, ours)
	add(trial{name: "one at a time, Apply", purpose: latency, size: 100, calls: "apply"}, ours, released, hashiRaft)
	for _, n := range []int{4, 40} {
		add(trial{name: fmt.Sprint("one at a time, Apply, ", n, " idle clients"), purpose: latency, size: 100, calls: "apply", idleClients: n}, ours, released)
	}
	add(trial{name: "one at a time, 16 members", purpose: latency, size: 100, members: 16, juniorSends: true}, ours, released)
	for _, rate := range []int{10_000, 100_000, 1_000_000} {
		add(trial{name: fmt.Sprintf("%s msg/s offered", thousands(float64(3*rate))), purpose: latency, size: 100, rate: rate}, ours)
	}

	add(trial{name: "killed process", purpose: pause, size: 100, rate: 10_000, fault: killed}, ours)
	for _, transport := range []string{"unicast", "tree"} {
		add(trial{name: "killed process, " + transport, purpose: pause, size: 100, rate: 10_000, fault: killed, way: way{transport: transport}}, ours)
	}
	add(trial{name: "killed process", purpose: pause, size: 100, fault: killed, duration: 10 * time.Second}, corosync, hashiRaft)
	add(trial{name: "silent host", purpose: pause, size: 100, rate: 10_000, fault: silenced, duration: 3 * time.Second}, ours)
	add(trial{name: "planned join and leave", purpose: pause, size: 100, rate: 10_000, fault: visited}, ours)
	add(trial{name: "idle", purpose: idleness, duration: 2 * duration}, ours)
	return trials
}

// settingsFor returns what to try for a peer: how many messages to keep in
// flight and, for Corosync, its transport.
func settingsFor(t *trial) []string {
	few, many := min(256, 4<<20/max(t.size, 1)/4), min(4096, 16<<20/max(t.size, 1))
	switch {
	case t.system == bare && t.purpose == throughput:
		return []string{"64", "256"}
	case t.callers > 0:
		return []string{fmt.Sprint(t.callers)}
	case (t.system == hashiRaft || t.calls != "" || t.durable && t.system != ours) && t.purpose == throughput:
		return []string{fmt.Sprint(few), fmt.Sprint(many)}
	case t.system == corosync && t.purpose == throughput:
		return []string{fmt.Sprint(few, " udp"), fmt.Sprint(many, " udp"), fmt.Sprint(many, " knet")}
	case t.system == corosync && t.purpose == latency:
		return []string{"1 udp", "1 knet"}
	case t.system == corosync:
		return []string{"1 knet"}
	default:
		return []string{"1"}
	}
}
