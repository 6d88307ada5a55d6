//go:build long

package release

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

// load is a set of clients of kv, with all that the servers have acknowledged to them.
type load struct {
	t     *testing.T
	hosts []netns.Host

	mu     sync.Mutex
	values map[string]string
	// counted holds the answers to increments, and attempted counts the increments sent.
	counted   map[int]bool
	attempted int
}

// client writes to each server in turn, whether or not that server is up.
func (l *load) client(ctx context.Context, id int) {
	for n := 0; n < 10_000 && ctx.Err() == nil; n++ {
		h := l.hosts[(id+n)%len(l.hosts)]
		l.put(h, fmt.Sprint(id, "-", n), fmt.Sprint("value ", n, " of client ", id))
		l.increment(h)
		time.Sleep(10 * time.Millisecond)
	}
}

func (l *load) put(h netns.Host, key, value string) bool {
	if ask("PUT", h.IP(), "/kv/"+key, value).status != http.StatusOK {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.values[key] = value
	return true
}

func (l *load) increment(h netns.Host) {
	l.mu.Lock()
	l.attempted++
	l.mu.Unlock()
	a := ask("POST", h.IP(), "/kv/count/incr", "")
	if a.status != http.StatusOK {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	number, err := strconv.Atoi(a.body)
	if err != nil || l.counted[number] {
		l.t.Errorf("an increment is answered with %q, which is not a new number", a.body)
	}
	l.counted[number] = true
}

func (l *load) increments() (acknowledged, attempted int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.counted), l.attempted
}

func (l *load) awaitProgress() {
	l.t.Helper()
	before, _ := l.increments()
	if !eventually(func() bool { now, _ := l.increments(); return now >= before+20 }) {
		l.t.Fatal("the servers acknowledge no more writes")
	}
}

// wantKept checks that a server has every write acknowledged so far.
func (l *load) wantKept(h netns.Host) {
	l.t.Helper()
	read := func(key string) (a answer) {
		// A server may decline to answer during a change of view.
		eventually(func() bool {
			a = ask("GET", h.IP(), "/kv/"+key, "")
			return a.status != 0 && a.status != http.StatusServiceUnavailable
		})
		return a
	}
	l.mu.Lock()
	values, least := maps.Clone(l.values), len(l.counted)
	l.mu.Unlock()
	a := read("count")
	_, most := l.increments()
	if count, err := strconv.Atoi(a.body); err != nil || count < least || count > most {
		l.t.Fatalf("%v counts %q, want from %d to %d", h, a.body, least, most)
	}
	for key, want := range values {
		if a := read(key); a.body != want {
			l.t.Fatalf("%v answers %d %.40q for the acknowledged key %s, want %.40q", h, a.status, a.body, key, want)
		}
	}
}

// The first server upgraded can get its state only from the release, and the
// first one rolled back only from today's version.
func TestARollingUpgradeAndRollbackOfKVKeepEveryAcknowledgedWrite(t *testing.T) {
	onHosts(t, 3, []version{old, current}, func(t *testing.T, hosts []netns.Host) {
		key := writeFile(t, filepath.Join(t.TempDir(), "key"), start(t, hosts[0], old.ftmp(), "keygen").wantExit(0))
		servers := make([]*process, len(hosts))
		launch := func(i int, v version) {
			servers[i] = start(t, hosts[i], v.kv(), "--id %d --members 1,2,3 --iface eth0 --timeout 5s --key-file %s --http %s:80", i+1, key, hosts[i].IP())
		}
		for i := range hosts {
			launch(i, old)
		}
		for i, h := range hosts {
			servers[i].awaitKV(h.IP())
		}
		l := &load{t: t, hosts: hosts, values: map[string]string{}, counted: map[int]bool{}}
		// This value makes every snapshot span many messages.
		servers[0].until("a large write", func() bool { return l.put(hosts[0], "large", strings.Repeat("0123456789", 200_000)) })

		ctx, cancel := context.WithCancel(t.Context())
		var clients sync.WaitGroup
		stopClients := func() { cancel(); clients.Wait() }
		defer stopClients()
		for id := range 3 {
			clients.Go(func() { l.client(ctx, id) })
		}
		for _, v := range []version{current, old} {
			for i, h := range hosts {
				l.awaitProgress()
				servers[i].stop()
				l.awaitProgress()
				launch(i, v)
				servers[i].awaitKV(h.IP())
			}
			// No server of the other version is left, so the state has come through this one.
			l.wantKept(hosts[0])
		}
		l.awaitProgress()
		stopClients()
		for _, h := range hosts {
			l.wantKept(h)
		}
		t.Logf("%d keys and %d increments are kept", len(l.values), len(l.counted))
	})
}

func TestARollingUpgradeWithDirectoriesMakesKVDurable(t *testing.T) {
	onHosts(t, 3, []version{old, current}, func(t *testing.T, hosts []netns.Host) {
		servers, disks := make([]*process, len(hosts)), t.TempDir()
		launch := func(i int, v version) {
			flags := fmt.Sprintf("--id %d --members 1,2,3 --iface eth0 --timeout 3s --insecure --http %s:80", i+1, hosts[i].IP())
			if v == current {
				flags += fmt.Sprintf(" --data-dir %s/%d", disks, i)
			}
			servers[i] = start(t, hosts[i], v.kv(), "%s", flags)
		}
		for i := range hosts {
			launch(i, old)
		}
		l := &load{t: t, hosts: hosts, values: map[string]string{}, counted: map[int]bool{}}
		ctx, cancel := context.WithCancel(t.Context())
		var clients sync.WaitGroup
		defer func() { cancel(); clients.Wait() }()
		clients.Go(func() { l.client(ctx, 0) })
		for i, h := range hosts {
			l.awaitProgress()
			servers[i].stop()
			launch(i, current)
			servers[i].awaitKV(h.IP())
		}
		l.awaitProgress()
		servers[0].stop()
		launch(0, old)
		servers[0].wantExit(1)
		servers[1].kill()
		servers[2].kill()
		if logs := servers[1].stderr.String() + servers[2].stderr.String(); !strings.Contains(logs, "replica 1 is refused") {
			t.Errorf("nobody says why the release's replica is refused:\n%s", logs)
		}
		launch(0, current)
		launch(2, current)
		l.wantKept(hosts[0])
	})
}
