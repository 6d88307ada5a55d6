package main

import (
	"testing"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

func TestAMulticastMemberOutlivesItsAddress(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		nodes := startGroup(t, hosts, "--insecure")
		must(t, hosts[2].Shell("ip addr del 10.77.0.3/24 dev eth0"))
		awaitAll(nodes[:2], `"failed":[3]`, 1)
		nodes[2].await(&nodes[2].stderr, "interface eth0 has no IPv4 address", 1)
		must(t, hosts[2].Shell("ip addr add 10.77.0.33/24 dev eth0"))
		awaitAll(nodes, `"joined":[3]`, 1)
		nodes[2].say("moved\n")
		awaitAll(nodes, "moved", 1)
	})
}

func TestAUnicastMemberOutlivesItsInterfaceGoingDown(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		nodes := startGroup(t, hosts, "--insecure --transport unicast --peers 10.77.0.1:7084")
		must(t, hosts[2].Shell("ip link set eth0 down"))
		awaitAll(nodes[:2], `"failed":[3]`, 1)
		nodes[2].await(&nodes[2].stderr, "interface eth0 is down", 1)
		must(t, hosts[2].Shell("ip link set eth0 up"))
		awaitAll(nodes, `"joined":[3]`, 1)
	})
}
