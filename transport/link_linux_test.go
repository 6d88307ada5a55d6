package transport

import (
	"fmt"
	"net/netip"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
)

// makeLink makes the interface "near", on a link where nobody answers.
const makeLink = `ip link add near type veth peer name far
	ip link set far arp off addrgenmode none up
	ip link set near addrgenmode none up
	ip addr add 10.77.0.1/24 dev near
	ip addr add fd77::1/64 dev near nodad
`

// onLink runs a test in a namespace that has the interface "near".
func onLink(t *testing.T, test func(*testing.T), programs ...string) {
	t.Helper()
	netnstest.Run(t, func(t *testing.T) {
		shell(t, makeLink)
		test(t)
	}, programs...)
}

func shell(t *testing.T, script string) string {
	t.Helper()
	output, err := exec.Command("sh", "-ec", script).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v: %s", script, err, output)
	}
	return string(output)
}

func at(addr string) netip.AddrPort { return netip.MustParseAddrPort(addr) }

func listening(t *testing.T, addr string) *socket {
	t.Helper()
	return open(t, UDPConfig{Listen: at(addr)})
}

// burst returns datagrams that adjoin in memory, so that they can be offloaded.
func burst(to netip.AddrPort, count, size int) (batch []Datagram) {
	arena := make([]byte, count*size)
	for i := range count {
		batch = append(batch, Datagram{Data: arena[i*size : (i+1)*size], Addr: to})
	}
	return batch
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

// warnings collects what a transport says from any goroutine.
type warnings struct {
	mu    sync.Mutex
	lines []string
}

func (w *warnings) add(line string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.lines = append(w.lines, line)
}

func (w *warnings) has(text string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return strings.Contains(strings.Join(w.lines, "\n"), text)
}

func (w *warnings) await(t *testing.T, text string) {
	t.Helper()
	eventually(t, fmt.Sprintf("a warning says %q", text), func() bool { return w.has(text) })
}

// closeIfStuck makes a Send that would block for good fail instead.
func closeIfStuck(udp *UDP) *time.Timer {
	return time.AfterFunc(20*time.Second, func() { _ = udp.Close() })
}

// openWatched opens a transport that discards what it receives.
func openWatched(t *testing.T, cfg UDPConfig) (*UDP, *warnings) {
	t.Helper()
	said := &warnings{}
	cfg.Warn, cfg.SocketBuffer = said.add, 212_992
	udp, err := OpenUDP(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = udp.Close() })
	udp.Start(func([]Datagram) {})
	return udp, said
}
