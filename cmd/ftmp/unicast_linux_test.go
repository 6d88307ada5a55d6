package main

import (
	"fmt"
	"os"
	"os/exec"
	"testing"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

// onEveryTransport runs a test with multicast, and then with flags for each way to do without.
func onEveryTransport(t *testing.T, test func(t *testing.T, hosts []netns.Host, flags string)) {
	t.Helper()
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		t.Run("multicast", func(t *testing.T) { test(t, hosts, "--insecure") })
		for _, h := range hosts {
			must(t, h.BlockMulticast())
		}
		for i, way := range []string{"unicast", "tree --fan-out 1", "tree --order sequencer"} {
			flags := fmt.Sprintf("--insecure --group g%d --listen :%[1]d --peers 10.77.0.2:%[1]d --transport %s", 7000+i, way)
			t.Run(way, func(t *testing.T) { test(t, hosts, flags) })
		}
	})
}

func TestBlockedMulticastIsBlocked(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		must(t, hosts[0].BlockMulticast())
		start(t, hosts[1], "node --id 2 --members 1,2 --iface eth0 --insecure")
		p := start(t, hosts[0], "node --id 1 --members 1,2 --iface eth0 --insecure")
		p.await(&p.stderr, "founding one waits for processors [2]", 1)
	})
}

func TestAPeersNameIsLookedUpAgainAndAnAddressCanBeAdvertised(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		names := writeFile(t, "10.77.0.9 seed.test\n")
		must(t, exec.Command("mount", "--bind", names, "/etc/hosts").Run())
		// Host 2 is reached only through a translated port.
		must(t, hosts[1].Shell(`nft 'add table ip nat; add chain ip nat in { type nat hook prerouting priority -100; }
			add rule ip nat in udp dport 9000 redirect to :7084; add rule ip nat in udp dport 7084 redirect to :9'`))
		const line = "node --json --insecure --transport unicast --iface eth0 --id %s"
		nodes := []*process{
			start(t, hosts[0], line, "1 --members 1"),
			start(t, hosts[1], line, "2 --peers seed.test:7084 --advertise 10.77.0.2:9000"),
		}
		nodes[1].await(&nodes[1].stderr, "no live group is heard", 1)
		must(t, os.WriteFile(names, []byte("10.77.0.9 seed.test\n10.77.0.1 seed.test\n"), 0o600))
		awaitAll(nodes, `"members":[1,2]`, 1)
		nodes = append(nodes, start(t, hosts[2], line, "3 --peers 10.77.0.2:9000"))
		nodes[2].say("through\n")
		awaitAll(nodes, "through", 1)
	})
}

func TestIPv6(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		for _, h := range hosts {
			must(t, h.Shell(fmt.Sprintf("ip addr add fd77::%d/64 dev eth0 nodad", int(h))))
		}
		for _, flags := range []string{"--addr [ff15::7084]:7084", "--addr [ff12::7084]:7085", "--transport unicast --listen [::]:7086 --peers [fd77::1]:7086"} {
			nodes := startGroup(t, hosts, "--insecure "+flags)
			nodes[0].say(fmt.Sprintf("%100000s\n", "end"))
			awaitAll(nodes, `end"}`, 1)
			must(t, nodes[2].Process.Kill())
			awaitAll(nodes[:2], `"failed":[3]`, 1)
		}
	})
}
