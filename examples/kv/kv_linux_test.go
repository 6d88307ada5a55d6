package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
)

func TestMain(m *testing.M) {
	if os.Getenv("BE_KV") != "" {
		main()
		return
	}
	os.Exit(m.Run())
}

// servers runs kv on three hosts, which the test reaches over their bridge.
type servers struct {
	t         *testing.T
	hosts     []netns.Host
	processes [3]*exec.Cmd
	client    http.Client
	port      int
}

func withServers(t *testing.T, test func(*testing.T, *servers)) {
	netnstest.Run(t, func(t *testing.T) {
		hosts, err := netns.Hosts(3)
		if err != nil || exec.Command("ip", "addr", "add", "10.77.0.254/24", "dev", "br0").Run() != nil {
			t.Fatal("cannot make the hosts: ", err)
		}
		s := &servers{t: t, hosts: hosts, port: 80, client: http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 8}, Timeout: 20 * time.Second}}
		for i := range hosts {
			s.start(i)
		}
		for i := range hosts {
			s.await(i, http.StatusNotFound)
		}
		test(t, s)
	})
}

func (s *servers) start(i int) {
	args := fmt.Sprintf("--id %d --members 1,2,3 --iface eth0 --insecure --http %s:80", i+1, s.hosts[i].IP())
	cmd := s.hosts[i].Command(s.t.Context(), os.Args[0], strings.Fields(args)...)
	cmd.Env, cmd.Stderr, s.processes[i] = append(os.Environ(), "BE_KV=1"), os.Stderr, cmd
	if err := cmd.Start(); err != nil {
		s.t.Fatal(err)
	}
}

func (s *servers) kill(i int) {
	if s.processes[i].Process.Kill() != nil || s.processes[i].Wait() == nil {
		s.t.Fatalf("server %d was not running", i+1)
	}
}

func (s *servers) url(i int, path string) string {
	return fmt.Sprint("http://", s.hosts[i].IP(), ":", s.port, path)
}

// do returns a status of zero if there was no answer.
func (s *servers) do(i int, method, path, body string, idempotencyKey ...string) (int, string) {
	request, err := http.NewRequest(method, s.url(i, "/kv/"+path), strings.NewReader(body))
	if err != nil {
		return 0, err.Error()
	}
	request.Header["Idempotency-Key"] = idempotencyKey
	response, err := s.client.Do(request)
	if err != nil {
		return 0, err.Error()
	}
	answer, err := io.ReadAll(response.Body)
	if response.Body.Close() != nil || err != nil {
		return 0, ""
	}
	return response.StatusCode, string(answer)
}

func (s *servers) await(i, want int) {
	s.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		if status, body := s.do(i, "GET", "absent", ""); status == want {
			return
		} else if time.Now().After(deadline) {
			s.t.Fatalf("server %d answers %d %s, want %d", i+1, status, body, want)
		}
	}
}

func TestRoutes(t *testing.T) {
	withServers(t, func(t *testing.T, s *servers) {
		for i, c := range []struct {
			method, path, body string
			status             int
			answer             string
		}{
			{"PUT", "a%2Fb", "<b>\xff", 200, ""},
			{"GET", "a%2Fb", "", 200, "<b>\xff"},
			{"POST", "a%2Fb/incr", "", 409, "the value is not a number that can be raised\n"},
			{"POST", "n/incr", "", 200, "1"},
			{"PUT", "n", "41\n", 200, ""},
			{"POST", "n/incr", "", 200, "42"},
			{"PUT", "empty", "", 200, ""},
			{"GET", "empty", "", 200, ""},
			{"PUT", strings.Repeat("k", maxKey+1), "", 413, "a key has at most 1024 bytes, and a value 8388608\n"},
		} {
			if status, answer := s.do(i%3, c.method, c.path, c.body); status != c.status || answer != c.answer {
				t.Errorf("%s %.20s: got %d %q, want %d %q", c.method, c.path, status, answer, c.status, c.answer)
			}
		}
		for i := range s.hosts {
			if status, answer := s.do(i, "POST", "n/incr", "", "a key"); status != http.StatusOK || answer != "43" {
				t.Errorf("a repeated increment gets %d %q", status, answer)
			}
		}
		if status, answer := s.do(0, "PUT", "n", "7", "a key"); status != http.StatusUnprocessableEntity {
			t.Errorf("another request with the same key gets %d %q", status, answer)
		}
		s.kill(0)
		s.kill(1)
		s.await(2, http.StatusServiceUnavailable)
	})
}

func TestKillingEachServerInTurnLosesNoAcknowledgedWrite(t *testing.T) {
	withServers(t, func(t *testing.T, s *servers) {
		var keys, numbers sync.Map
		var acknowledged, attempted atomic.Int64
		var stop atomic.Bool
		var clients sync.WaitGroup
		for client := range 6 {
			clients.Go(func() {
				for n := 0; n < 100_000 && !stop.Load(); n++ {
					key := fmt.Sprint(client, "-", n)
					if status, _ := s.do(n%3, "PUT", key, key); status == http.StatusOK {
						keys.Store(key, true)
					}
					attempted.Add(1)
					if status, number := s.do((n+1)%3, "POST", "count/incr", ""); status == http.StatusOK {
						if _, again := numbers.Swap(number, true); again {
							t.Errorf("two increments were answered %s", number)
						}
						acknowledged.Add(1)
					}
					time.Sleep(5 * time.Millisecond)
				}
			})
		}
		progress := func() {
			for goal := acknowledged.Load() + 50; acknowledged.Load() < goal; {
				time.Sleep(10 * time.Millisecond)
			}
		}
		for i := range s.hosts {
			progress()
			s.kill(i)
			progress()
			s.start(i)
			s.await(i, http.StatusNotFound)
		}
		stop.Store(true)
		clients.Wait()

		for i := range s.hosts {
			_, text := s.do(i, "GET", "count", "")
			if count, _ := strconv.ParseInt(text, 10, 64); count < acknowledged.Load() || count > attempted.Load() {
				t.Errorf("server %d counts %s of %d acknowledged and %d attempted", i+1, text, acknowledged.Load(), attempted.Load())
			}
			for key := range keys.Range {
				if _, value := s.do(i, "GET", key.(string), ""); value != key {
					t.Fatalf("server %d has %q for the acknowledged key %s", i+1, value, key)
				}
			}
		}
	})
}
