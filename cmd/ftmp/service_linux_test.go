package main

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
)

// A panic and an address that is not up yet share their status with wrong usage.
func TestTheUnitRestartsEveryFailureButNotForEver(t *testing.T) {
	unit, err := os.ReadFile("../../contrib/systemd/ftmp@.service")
	must(t, err)
	for setting, want := range map[string]bool{"Restart=on-failure": true, "StartLimitBurst=": true, "StartLimitIntervalSec=": true, "RestartPreventExitStatus=": false} {
		if strings.Contains(string(unit), "\n"+setting) != want {
			t.Errorf("that the unit has %s is not %v", setting, want)
		}
	}
}

func TestSIGHUPAndAnUnaskedSIGUSR1AreHarmless(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		listener := start(t, hosts[0], "miop recv "+exampleGroup)
		var members []*process
		for i, line := range []string{
			"node --members 1", "node --members 1,2", "bench --members 1,2", "allocator --members 1 --domain lab.example", "gateway --members 1 --backend 127.0.0.1:9",
		} {
			members = append(members, start(t, hosts[i%3], "%s --id 1 --http 127.0.0.1:%d --directory 239.255.70.%[2]d:7084", line, 100+i))
		}
		for _, p := range members {
			p.await(&p.stderr, "listening for HTTP", 1)
			must(t, p.Process.Signal(syscall.SIGHUP))
			p.await(&p.stderr, "no --key-file", 1)
			must(t, p.Process.Signal(syscall.SIGUSR1))
			p.await(&p.stderr, "no view was forced: that needs --allow-forced-view", 1)
		}
		listener.await(&listener.stderr, "listening", 1)
		must(t, listener.Process.Signal(syscall.SIGHUP))
		listener.stop()
	})
}

func TestFIPSOnlyModeWorksOrSaysWhyNot(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		key := writeFile(t, wantRun(t, 0, "", "keygen"))
		t.Setenv("GODEBUG", "fips140=only")
		wantSaid(t, start(t, hosts[0], "node --id 1 --key-file %s", key).finish("", 1), "fips140=on")
		allocator := start(t, hosts[0], "allocator --id 9 --members 9 --domain lab.example")
		keyless := start(t, hosts[0], "node --id 1 --members 1 --group g@lab.example")
		t.Setenv("GODEBUG", "fips140=on")
		for _, p := range []*process{keyless, start(t, hosts[1], "node --id 1 --members 1 --key-file %s", key)} {
			p.say("hello\n")
			p.await(&p.stdout, "hello", 1)
		}
		allocator.stop()
	})
}

func TestAReaderThatStallsDropsOutIfAsked(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		stalled := startBlocked(t, hosts[0], "stdout", "node --id 1 --members 1,2,3 --max-reader-stall 200ms")
		nodes := []*process{start(t, hosts[0], "node --json --id 2 --members 1,2,3"), start(t, hosts[0], "node --json --id 3 --members 1,2,3")}
		nodes[0].say(strings.Repeat(strings.Repeat("x", 1<<20)+"\n", 8) + "end\n")
		awaitAll(nodes, `"members":[2,3]`, 1)
		stalled.await(&stalled.stderr, "out of the group", 1)
	})
}

// startBlocked starts the command with stdout or stderr on a pipe that is full.
func startBlocked(t *testing.T, h netns.Host, stream, line string) *process {
	t.Helper()
	unread, full, err := os.Pipe()
	must(t, err)
	t.Cleanup(func() { _, _ = unread.Close(), full.Close() })
	size, err := unix.FcntlInt(full.Fd(), unix.F_GETPIPE_SZ, 0)
	must(t, err)
	_, err = full.Write(make([]byte, size))
	must(t, err)
	p := &process{Cmd: h.Command(t.Context(), os.Args[0], strings.Fields(line)...), t: t}
	if p.Env, p.Stdout, p.Stderr = append(os.Environ(), beCommand+"=1"), &p.stdout, full; stream == "stdout" {
		p.Stdout, p.Stderr = full, &p.stderr
	}
	p.stdin, err = p.StdinPipe()
	must(t, err)
	must(t, p.Start())
	return p
}

func TestABlockedLogStopsNoMember(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		allocator := startBlocked(t, hosts[0], "stderr", "allocator --id 9 --members 9 --domain lab.example --http 127.0.0.1:9009")
		node := startBlocked(t, hosts[0], "stderr", "node --id 1 --members 1 --group g@lab.example --http 127.0.0.1:9001")
		go node.say(strings.Repeat("x", 17<<20) + "\nafter a line that is logged\n")
		node.await(&node.stdout, "after a line", 1)
		bench := startBlocked(t, hosts[1], "stderr", "bench --id 1 --members 1 --duration 100ms --rate 100")
		wantSaid(t, bench.finish("", 0), "messages a second")
		// A member that fails must also end, or nothing would restart it.
		startBlocked(t, hosts[0], "stderr", "node --id 2 --http 127.0.0.1:9001").wantExit(1)
		node.stop()
		allocator.stop()
	})
}

func TestSystemdFindsNothingWrongWithTheUnits(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		// It demands that the programs exist.
		programs := t.TempDir()
		must(t, errors.Join(os.Symlink("/bin/true", programs+"/ftmp"), os.Symlink("/bin/true", programs+"/kv")))
		must(t, exec.Command("mount", "--bind", programs, "/usr/local/bin").Run())
		for _, unit := range []string{"ftmp@.service", "kv.service"} {
			out, err := exec.Command("systemd-analyze", "verify", "--man=no", "../../contrib/systemd/"+unit).CombinedOutput()
			if err != nil || strings.Contains(string(out), "contrib") {
				t.Errorf("%s: %v: %s", unit, err, out)
			}
		}
	}, "systemd-analyze")
}
