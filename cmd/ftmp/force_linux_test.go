package main

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

// forceAlone kills all members but the last, and has that one force a view.
func forceAlone(t *testing.T, members []*process) {
	t.Helper()
	last := members[len(members)-1]
	must(t, last.Process.Signal(syscall.SIGUSR1))
	last.await(&last.stderr, "no view was forced: a view can be forced only where the quorum is lost", 1)
	for _, p := range members[:len(members)-1] {
		must(t, p.Process.Kill())
	}
	last.await(&last.stderr, "quorum", 2)
	must(t, last.Process.Signal(syscall.SIGUSR1))
	last.await(&last.stderr, "a view was forced", 1)
}

func TestAnAllocatorForcesAView(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		const flags = " --iface eth0 --insecure"
		var allocators []*process
		for i, h := range hosts {
			allocators = append(allocators, start(t, h, "allocator --id %d --members 1,2,3 --domain lab.example --allow-forced-view"+flags, i+1))
		}
		for _, p := range allocators {
			p.await(&p.stderr, "serving", 1)
		}
		start(t, hosts[0], "group create before@lab.example"+flags).finish("", 0)
		forceAlone(t, allocators)
		wantSaid(t, start(t, hosts[0], "group create after@lab.example"+flags).finish("", 0), "after@lab.example")
	})
}

func TestABenchTakesTheSignalToForceAView(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		var members []*process
		for i, h := range hosts {
			members = append(members, start(t, h, "bench --id %d --members 1,2,3 --iface eth0 --insecure --rate 10 --duration 1m --allow-forced-view", i+1))
		}
		last := members[2]
		last.await(&last.stderr, "measuring", 1)
		must(t, last.Process.Signal(syscall.SIGUSR1))
		last.await(&last.stderr, "only where the quorum is lost", 1)
	})
}

func TestAGatewayForcesAViewAndServesWithABlockedLog(t *testing.T) {
	onSite(t, func(t *testing.T, s *site) {
		for i := range 4 {
			s.startBackend(i, "omniNames", "-start", "-datadir", t.TempDir(), "-ignoreport")
		}
		for i := range 3 {
			s.startGateway(i, "--allow-forced-view")
		}
		s.awaitLog("serving", 0, 1, 2)
		nameclt := func(gateway int, args ...string) string {
			t.Helper()
			return s.output(3, "nameclt", append([]string{"-ORBInitRef", "NameService=corbaloc::" + s.hosts[gateway].IP() + "/NameService"}, args...)...)
		}
		nameclt(0, "bind", "before", s.reference("corbaloc::x/SomeObject"))
		forceAlone(t, s.gateways[:3])
		wantSaid(t, nameclt(2, "resolve", "before"), "IOR:")

		startBlocked(t, s.hosts[3], "stderr", fmt.Sprintf("gateway --id 4 --iface eth0 --insecure --iiop %s:2809 --backend %s", s.hosts[3].IP(), backendAddress))
		must(t, s.hosts[3].Shell(`for i in $(seq 600); do [ -z "$(ss -Htnl sport = :2809)" ] || exit 0; sleep 0.1; done; exit 1`))
		s.awaitLog("the replicas are [3 4]", 2)
		wantSaid(t, nameclt(3, "resolve", "before"), "IOR:")
	}, "omniNames", "nameclt", "ss")
}
