package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/transport"
)

func (t *trial) command(h netns.Host, setting string) ([]string, error) {
	id := strconv.Itoa(int(h))
	switch {
	case t.calls != "" && t.system != hashiRaft:
		return t.callerCommand(h, t.calls, setting), nil
	case t.system == ours || t.system == released:
		return t.ftmpCommand(id)
	case t.system == corosync:
		return t.corosyncCommand(h, setting)
	default:
		role := map[string]string{bare: "udp", hashiRaft: "raft", raftWAL: "raft-wal", raftBolt: "raft-boltdb", anyMIOP: "miop"}[t.system]
		return append([]string{os.Args[0], role}, t.peerArguments(h, setting)...), nil
	}
}

// dataDirectory returns where a member keeps its log. All are on the file system of the temporary directory.
func dataDirectory(id string) string { return filepath.Join(tool("data"), id) }

// peerArguments are the same for every program that stands in for "ftmp bench".
func (t *trial) peerArguments(h netns.Host, inFlight string) []string {
	return strings.Fields(fmt.Sprint(int(h), t.members, t.senders(), t.size, t.duration.Milliseconds(), " ", inFlight))
}

func (t *trial) senders() int {
	if t.oneSender || t.purpose == latency {
		return 1
	}
	return t.members
}

// program returns the path of one of ours, as today's tree or the release's has built it.
func (t *trial) program(name string) string {
	if t.system == released {
		return tool("released-" + name)
	}
	return tool(name)
}

func (t *trial) callerCommand(h netns.Host, calls, inFlight string) []string {
	flags := fmt.Sprintf("-calls=%s -id=%d -members=%d -senders=%d -size=%d -duration=%v -in-flight=%s -idle-clients=%d %s",
		calls, h, t.members, t.senders(), t.size, t.duration, inFlight, t.idleClients, t.more)
	return append([]string{t.program("caller")}, strings.Fields(flags)...)
}

func (t *trial) ftmpCommand(id string) ([]string, error) {
	var ids []string
	for i := range t.members {
		ids = append(ids, strconv.Itoa(i+1))
	}
	args := []string{t.program("ftmp"), "node", "--json", "--iface=eth0", "--id=" + id, "--members=" + strings.Join(ids, ",")}
	if t.purpose != idleness {
		args[1] = "bench"
		args = append(args, fmt.Sprint("--size=", t.size), fmt.Sprint("--duration=", t.duration), fmt.Sprint("--rate=", t.rate),
			fmt.Sprint("--no-offload=", t.noOffload), fmt.Sprint("--latency=", t.purpose == latency && t.rate == 0))
	}
	args = append(args, "--order="+cmp.Or(t.way.order, "lamport"), "--delivery="+cmp.Or(t.way.delivery, "safe"))
	if t.way.transport != "" && t.way.transport != "multicast" {
		args = append(args, "--transport="+t.way.transport, "--peers="+netns.Host(1).IP()+":7084")
	}
	if t.durable {
		args = append(args, "--replicated", "--data-dir="+dataDirectory(id))
	}
	if t.juniorSends {
		args = append(args, "--first-sender=2")
	}
	if t.oneSender {
		args = append(args, "--senders=1")
	}
	if !t.sealed {
		return append(args, "--insecure"), nil
	}
	if _, err := os.Stat(tool("key")); err == nil {
		return append(args, "--key-file="+tool("key")), nil
	}
	return append(args, "--key-file="+tool("key")), os.WriteFile(tool("key"), []byte(transport.GenerateKey().Export()), 0o600)
}
