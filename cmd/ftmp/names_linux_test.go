package main

import (
	"fmt"
	"net"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

// serveNames runs a name server on the bridge. It is silent about the names for which answer returns false.
func serveNames(t *testing.T, ip string, answer func(name string) (dnsmessage.ResourceBody, bool)) {
	t.Helper()
	must(t, exec.Command("ip", "addr", "add", ip+"/24", "dev", "br0").Run())
	conn, err := net.ListenPacket("udp", ip+":53")
	must(t, err)
	t.Cleanup(func() { must(t, conn.Close()) })
	go func() {
		for buffer := make([]byte, 1500); ; {
			n, from, err := conn.ReadFrom(buffer)
			var m dnsmessage.Message
			if err != nil || m.Unpack(buffer[:n]) != nil {
				return
			}
			q := m.Questions[0]
			record, speaks := answer(q.Name.String())
			m.Response, m.RecursionAvailable, m.Additionals = true, true, nil
			if _, v4 := record.(*dnsmessage.AResource); record == nil {
				m.RCode = dnsmessage.RCodeNameError
			} else if v4 == (q.Type == dnsmessage.TypeA) {
				m.Answers = []dnsmessage.Resource{{Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: record}}
			}
			if packed, err := m.Pack(); speaks && err == nil {
				_, _ = conn.WriteTo(packed, from) // a lost answer is asked for again
			}
		}
	}()
}

func TestNoNameAndNoNameServerDelaysAnother(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		for path, content := range map[string]string{
			// To wait for even one silent server twice would outlast the test's patience.
			"/etc/resolv.conf":   "nameserver 10.77.0.251\nnameserver 10.77.0.252\nnameserver 10.77.0.253\noptions timeout:30\n",
			"/etc/nsswitch.conf": "hosts: files dns\n",
			"/etc/hosts":         "fd77::1 listed.test\n",
		} {
			must(t, exec.Command("mount", "--bind", writeFile(t, content), path).Run())
		}
		var published atomic.Bool
		for _, ip := range []string{"10.77.0.251", "10.77.0.252"} {
			serveNames(t, ip, func(string) (dnsmessage.ResourceBody, bool) { return nil, false })
		}
		serveNames(t, "10.77.0.253", func(name string) (dnsmessage.ResourceBody, bool) {
			switch {
			case name == "seed.test." && published.Load():
				return &dnsmessage.AResource{A: [4]byte{10, 77, 0, 1}}, true
			case name == "six.test.":
				return &dnsmessage.AAAAResource{AAAA: [16]byte{0: 0xfd, 15: 1}}, true
			default:
				return nil, !strings.HasPrefix(name, "stuck")
			}
		})
		const line = "node --json --insecure --transport unicast --iface eth0 --id %s"
		peers := "seed.test:7084,six.test:7084,listed.test:7084"
		for i := range 15 {
			peers = fmt.Sprintf("stuck%d.test:7084,%s", i, peers)
		}
		founder, joiner := start(t, hosts[0], line, "1 --members 1"), start(t, hosts[1], line, "2 --peers "+peers)
		for _, says := range []string{
			"lookup seed.test: no such host",
			"six.test has only IPv6 addresses, and this node uses IPv4",
			"listed.test has only IPv6 addresses",
			"no name server answers for stuck0.test",
		} {
			joiner.await(&joiner.stderr, says, 1)
		}
		published.Store(true)
		awaitAll([]*process{founder, joiner}, `"members":[1,2]`, 1)
		joiner.stop()
	})
}
