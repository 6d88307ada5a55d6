package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
)

// onHosts runs a test with three hosts on a bridge.
func onHosts(t *testing.T, test func(*testing.T, []netns.Host)) {
	t.Helper()
	netnstest.Run(t, func(t *testing.T) {
		hosts, err := netns.Hosts(3)
		must(t, err)
		test(t, hosts)
	}, "nft")
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type output struct {
	mu    sync.Mutex
	bytes bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.bytes.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.bytes.String()
}

// process is the real command, running on a host.
type process struct {
	*exec.Cmd
	t              *testing.T
	stdin          io.WriteCloser
	stdout, stderr output
}

func start(t *testing.T, h netns.Host, format string, args ...any) *process {
	t.Helper()
	p := &process{Cmd: h.Command(t.Context(), os.Args[0], strings.Fields(fmt.Sprintf(format, args...))...), t: t}
	p.Env, p.Stdout, p.Stderr = append(os.Environ(), beCommand+"=1"), &p.stdout, &p.stderr
	var err error
	p.stdin, err = p.StdinPipe()
	must(t, err)
	must(t, p.Start())
	return p
}

const nodeLine = "node --json --id %d --members 1,2,3 --iface eth0 %s"

// startGroup starts a node on each host, and waits for their first view.
func startGroup(t *testing.T, hosts []netns.Host, flags string) (nodes []*process) {
	t.Helper()
	for i, h := range hosts {
		nodes = append(nodes, start(t, h, nodeLine, i+1, flags))
	}
	awaitAll(nodes, `"members":[1,2,3]`, 1)
	return nodes
}

// await waits until the process has printed some text a number of times.
func (p *process) await(o *output, text string, times int) {
	p.t.Helper()
	for deadline := time.Now().Add(time.Minute); strings.Count(o.String(), text) < times; time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("%v printed %q %d times, want %d; its log:\n%s", p.Args[5:], text, strings.Count(o.String(), text), times, &p.stderr)
		}
	}
}

func awaitAll(nodes []*process, text string, times int) {
	for _, p := range nodes {
		p.t.Helper()
		p.await(&p.stdout, text, times)
	}
}

// A write fails only if the process is gone, which the test then notices.
func (p *process) say(text string) { _, _ = io.WriteString(p.stdin, text) }

// awaitTaken waits until the process has read all that it was given.
func (p *process) awaitTaken() {
	p.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		unread, err := unix.IoctlGetInt(int(p.stdin.(*os.File).Fd()), unix.TIOCINQ)
		if must(p.t, err); unread == 0 {
			return
		} else if time.Now().After(deadline) {
			p.t.Fatalf("%v leaves %d bytes of input unread", p.Args[5:], unread)
		}
	}
}

// chatter keeps a node's input busy, for a minute at most, until stop is called.
func (p *process) chatter() (stop func()) {
	done := make(chan struct{})
	var writing sync.WaitGroup
	writing.Go(func() {
		for i := range 60_000 {
			select {
			case <-done:
				return
			case <-time.After(time.Millisecond):
				p.say(fmt.Sprintf("line %d\n", i))
			}
		}
	})
	return func() { close(done); writing.Wait() }
}

func (p *process) wantExit(status int) {
	p.t.Helper()
	if err := p.Wait(); p.ProcessState.ExitCode() != status {
		p.t.Fatalf("%v ends with %v, want status %d; its log:\n%s", p.Args[5:], err, status, &p.stderr)
	}
}

func (p *process) stop() {
	p.t.Helper()
	must(p.t, p.Process.Signal(syscall.SIGTERM))
	p.wantExit(0)
}

func wantIdentical(t *testing.T, nodes ...*process) {
	t.Helper()
	for _, p := range nodes {
		if a, b := nodes[0].stdout.String(), p.stdout.String(); a != b {
			t.Errorf("the outputs differ: %d and %d bytes", len(a), len(b))
		}
	}
}

func wantChecked(t *testing.T, nodes ...*process) {
	t.Helper()
	line := "check"
	for _, p := range nodes {
		line += " " + writeFile(t, p.stdout.String())
	}
	wantRun(t, 0, "ok: no violation", line)
}

func TestThreeHostsDeliverIdenticallyUnderLoss(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, hosts []netns.Host, flags string) {
		for _, h := range hosts {
			must(t, h.Drop(netns.Lose(10)))
		}
		// Offload would have a whole run of datagrams lost, or spared, as one.
		nodes := startGroup(t, hosts, flags+" --no-offload")
		inputs := make([][]string, len(nodes))
		for i, p := range nodes {
			for k := range 2000 {
				inputs[i] = append(inputs[i], fmt.Sprintf("line %d of node %d", k, i+1))
			}
			inputs[i] = slices.Insert(inputs[i], 1000, strings.Repeat(string(rune('a'+i)), 1<<20))
			go func() {
				p.say(strings.Join(inputs[i], "\n"))
				_ = p.stdin.Close() // as for say
			}()
		}
		awaitAll(nodes, "}\n", 1+3*2001)
		wantIdentical(t, nodes...)

		events, err := conformance.Read("node 1", strings.NewReader(nodes[0].stdout.String()))
		must(t, err)
		got := make([][]string, len(nodes))
		for _, e := range events[1:] {
			got[e.From-1] = append(got[e.From-1], e.Data)
		}
		for i, p := range nodes {
			if p.stop(); !slices.Equal(got[i], inputs[i]) {
				t.Errorf("what node %d sent is not what was delivered", i+1)
			}
		}
		wantChecked(t, nodes...)
	})
}

func TestSurvivorsAgreeAfterAKillAndTakeTheDeadBack(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, hosts []netns.Host, flags string) {
		for _, h := range hosts {
			must(t, h.Drop(netns.Lose(10)))
		}
		nodes := startGroup(t, hosts, flags)
		stops := []func(){nodes[0].chatter(), nodes[1].chatter(), nodes[2].chatter()}
		dead, survivors := nodes[0], nodes[1:]
		awaitAll(survivors, `"from":1`, 200)
		must(t, dead.Process.Kill())
		dead.wantExit(-1)
		awaitAll(survivors, `"members":[2,3],"joined":[],"left":[],"failed":[1]`, 1)
		awaitAll(survivors, `"view":2,"from"`, 50)

		reborn := start(t, hosts[0], nodeLine, 1, flags)
		all := append([]*process{reborn}, survivors...)
		awaitAll(all, `"view":3,"members":[1,2,3],"joined":[1]`, 1)
		for i, p := range all {
			stops[i]()
			p.say("end\n")
		}
		awaitAll(all, `"data":"end"}`+"\n", 3)
		wantIdentical(t, survivors...)
		if !strings.HasSuffix(survivors[0].stdout.String(), reborn.stdout.String()) {
			t.Error("the restarted node's output is not the end of the survivors'")
		}
		wantChecked(t, append(all, dead)...)
	})
}

func TestASignalSendsWhatWasTakenAndEndsEvenWithoutAQuorum(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, hosts []netns.Host, flags string) {
		nodes := startGroup(t, hosts, flags)
		// With its own output as proof that the first line is taken, the rest are too.
		nodes[2].say("first\n" + strings.Repeat("more\n", 500))
		awaitAll(nodes[2:], "first", 1)
		nodes[2].stop()
		awaitAll(nodes[:2], `"left":[3],"failed":[]`, 1)
		awaitAll(nodes, "more", 500)

		must(t, nodes[0].Process.Kill())
		awaitAll(nodes[1:2], `{"event":"no-quorum"}`, 1)
		nodes[1].say("waits\n")
		nodes[1].awaitTaken()
		nodes[1].stop()
		nodes[1].await(&nodes[1].stderr, "1 lines of input were read but could not be sent", 1)
	})
}

func TestAnOperatorForcesAView(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, hosts []netns.Host, flags string) {
		nodes := startGroup(t, hosts, flags+" --allow-forced-view")
		must(t, nodes[0].Process.Kill())
		must(t, nodes[1].Process.Kill())
		awaitAll(nodes[2:], "no-quorum", 1)
		must(t, nodes[2].Process.Signal(syscall.SIGUSR1))
		awaitAll([]*process{start(t, hosts[1], nodeLine, 2, flags)}, `"members":[2,3]`, 1)
	})
}

func TestFieldPausedProcessLearnsItWasExcludedAndRejoins(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, hosts []netns.Host, flags string) {
		nodes := startGroup(t, hosts, flags)
		must(t, nodes[0].Process.Signal(syscall.SIGSTOP))
		awaitAll(nodes[1:], `"failed":[1]`, 1)
		must(t, nodes[0].Process.Signal(syscall.SIGCONT))
		awaitAll(nodes[:1], `{"event":"excluded","in_doubt":0}`, 1)
		awaitAll(nodes, `"view":3,"members":[1,2,3]`, 1)
	})
}

func TestKeysRotateOnSIGHUP(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		old, next := wantRun(t, 0, "", "keygen"), wantRun(t, 0, "", "keygen")
		file := writeFile(t, old)
		nodes := startGroup(t, hosts, "--key-file "+file)
		stop := nodes[0].chatter()
		for i, ring := range []string{old + next, next + old, next, "a mistake"} {
			must(t, os.WriteFile(file, []byte(ring), 0o600))
			for _, p := range nodes {
				must(t, p.Process.Signal(syscall.SIGHUP))
				p.await(&p.stderr, "keys", i+1)
			}
		}
		stop()
		nodes[0].say("end\n")
		awaitAll(nodes, `"view":1,"from":1,"data":"end"}`+"\n", 1)
		wantIdentical(t, nodes...)
		nodes[0].await(&nodes[0].stderr, "keeping the old keys", 1)

		stale := start(t, hosts[0], nodeLine, 4, "--key-file "+writeFile(t, old))
		stale.await(&stale.stderr, "a key that this processor lacks", 1)
		stale.stop()
	})
}

func TestMistakesOnARealHostAreNamed(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		startGroup(t, hosts, "--insecure")
		for _, c := range []struct {
			flags  string
			status int
			says   string
		}{
			{"--id 4 --iface eth0", 2, "needs --key-file"},
			{"--id 4 --iface eth7", 1, `there is no interface "eth7"`},
			{"--id 4 --members 4,4", 2, "lists a processor twice"},
			{"--id 2 --iface eth0 --insecure", 1, "already processor 2"},
			{"--id 4 --iface eth0 --insecure --delivery agreed", 1, "safe delivery (here agreed)"},
		} {
			p := start(t, hosts[0], "node %s", c.flags)
			p.wantExit(c.status)
			p.await(&p.stderr, c.says, 1)
		}
	})
}

func TestFieldMTUBlackHole(t *testing.T) {
	onEveryTransport(t, func(t *testing.T, hosts []netns.Host, flags string) {
		must(t, hosts[2].Drop("meta length gt 1400"))
		nodes := startGroup(t, hosts, flags+" --no-offload")
		nodes[0].say(strings.Repeat("x", 100_000) + "end\n")
		awaitAll(nodes, "xend", 1)
		nodes[0].await(&nodes[0].stderr, "MTU", 1)
	})
}

func TestFieldMulticastDies(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		nodes := startGroup(t, hosts, "--insecure")
		for _, h := range hosts {
			must(t, h.Drop("ip daddr 224.0.0.0/4"))
		}
		for _, p := range nodes {
			p.await(&p.stderr, "answers by unicast", 1)
			p.await(&p.stdout, "no-quorum", 1)
		}
		for _, h := range hosts {
			must(t, h.Drop(""))
		}
		awaitAll(nodes, `"members":[1,2,3]`, 2)
	})
}

func TestFieldWrongInterface(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		// Host 1 has its default route on a dead end, and the others have none.
		must(t, hosts[0].Shell(`ip link add other type veth peer name end
			ip addr add 10.78.0.1/24 dev other
			ip link set other up
			ip link set end up
			ip route add default dev other`))
		nodes := startGroup(t, hosts, "--insecure")
		nodes[0].say("through\n")
		awaitAll(nodes, "through", 1)

		for flags, says := range map[string]string{
			"--iface other": "that interface other leads to them",
			"":              "this node is on loopback",
			"--iface eth0 --transport unicast --listen :7000 --members 4,5":          "no peers to ask",
			"--iface eth0 --transport unicast --listen :7000 --peers 10.77.0.9:7000": "can reach 10.77.0.1:7000",
		} {
			astray := start(t, hosts[0], "node --id 4 --insecure %s", flags)
			astray.await(&astray.stderr, says, 1)
			astray.stop()
		}
	})
}

func TestFieldCrossedGroups(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		variants := []string{"", "--group other", "--addr 239.255.70.85:7084"}
		var groups [][]*process
		for _, flags := range variants {
			groups = append(groups, startGroup(t, hosts, "--insecure "+flags))
		}
		for i, nodes := range groups {
			nodes[i].say(fmt.Sprintf("for group %d\n", i))
		}
		for i, nodes := range groups {
			awaitAll(nodes, fmt.Sprintf(`"for group %d"}`+"\n", i), 1)
		}
		for _, p := range slices.Concat(groups...) {
			if strings.Count(p.stdout.String(), "\n") != 2 || strings.Contains(p.stderr.String(), "two groups") {
				t.Errorf("%v printed\n%s%s", p.Args[5:], &p.stdout, &p.stderr)
			}
		}
	})
}

func TestFieldOneHost(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		must(t, hosts[0].Drop(netns.Lose(10)))
		var all []*process
		for _, iface := range []string{"lo", "eth0"} {
			for _, order := range []string{"123", "132", "213", "231", "312", "321"} {
				for _, id := range order {
					p := start(t, hosts[0], "node --json --id %c --members 1,2,3 --iface %s --insecure --group g%s --timeout 3s", id, iface, order)
					p.say("hello\n")
					all = append(all, p)
					time.Sleep(30 * time.Millisecond) // so that they start in this order
				}
			}
		}
		awaitAll(all, `"hello"}`+"\n", 3)
		for nodes := range slices.Chunk(all, 3) {
			wantIdentical(t, nodes...)
		}
	})
}

func TestTheDemoPassesWithAndWithoutMulticast(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		must(t, hosts[1].Drop("ip daddr 224.0.0.0/4"))
		for i, h := range hosts[:2] {
			p := start(t, h, "demo")
			p.wantExit(0)
			out := p.stdout.String()
			if strings.Count(out, "view 3 [1 2 3]") != 3 || strings.Count(out, "green ")+strings.Count(out, "green\n") != 6 || !strings.Contains(out, "ok: no violation in 66 deliveries") ||
				strings.Contains(p.stderr.String(), "uses unicast") != (i == 1) {
				t.Errorf("it printed\n%s%s", out, &p.stderr)
			}
		}
	})
}

func TestBenchReportsTheContractsFields(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		digests := map[string]int{}
		for _, mode := range []string{"--size 100", "--size 0 --senders 1", "--latency", "--rate 1000"} {
			var members []*process
			for i, h := range hosts {
				members = append(members, start(t, h, "bench --json --id %d --members 1,2,3 --iface eth0 --insecure --timeout 3s --duration 1s %s", i+1, mode))
			}
			for i, p := range members {
				p.wantExit(0)
				var r struct {
					Rate   float64 `json:"msgs_per_s"`
					Digest string  `json:"digest"`
					P50    float64 `json:"p50_us"`
					P99    float64 `json:"p99_us"`
				}
				must(t, json.Unmarshal([]byte(p.stdout.String()), &r))
				timed := i == 0 && !strings.Contains(mode, "size")
				if digests[r.Digest]++; digests[r.Digest] != i+1 || r.Rate <= 0 || r.P50 > 0 != timed || r.P99 < r.P50 {
					t.Errorf("%s: member %d printed %s", mode, i+1, &p.stdout)
				}
			}
		}
	})
}

func TestASignalEndsANodeWhoseOutputAndLogAreBlocked(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		unread, blocked, err := os.Pipe()
		must(t, err)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		cmd := hosts[0].Command(ctx, os.Args[0], "node", "--id", "1", "--members", "1,2")
		cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), beCommand+"=1"), blocked, blocked
		must(t, cmd.Start())
		peer := start(t, hosts[0], "node --id 2 --members 1,2")
		peer.say(strings.Repeat("fills the pipe\n", 100_000) + "end\n")
		peer.await(&peer.stdout, "end", 1)
		// The node's own writes may leave just enough room for a line of the log.
		go func() { _, _ = blocked.Write(make([]byte, 1<<20)) }()
		defer time.AfterFunc(20*time.Second, cancel).Stop()
		must(t, errors.Join(cmd.Process.Signal(syscall.SIGTERM), cmd.Wait(), unread.Close()))
	})
}
