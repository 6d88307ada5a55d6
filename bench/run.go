package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/internal/harness/workload"
)

// sample is what one run measured.
type sample struct {
	workload.Result
	residentMiB float64
	cpuShare    float64
}

// figure returns the number that a purpose is about.
func (s sample) figure(p purpose) float64 {
	return [...]float64{s.MessagesPerSecond, s.P50, s.LongestPause, 100 * s.cpuShare}[p]
}

func (t *trial) measure(ctx context.Context, hosts []netns.Host) error {
	var best sample
	var failures error
	chosen := ""
	for _, setting := range t.settings {
		s, err := t.run(ctx, hosts, setting)
		// Corosync's daemon now and then aborts as it starts. We get no second try.
		for tries := 1; err != nil && t.system == corosync && tries < 3; tries++ {
			log.Printf("  with %s: failed, and is tried again", setting)
			s, err = t.run(ctx, hosts, setting)
		}
		if err != nil {
			log.Printf("  with %s: %v", setting, err)
			failures = errors.Join(failures, err)
			continue
		}
		if len(t.settings) > 1 {
			log.Printf("  with %s: %.0f", setting, s.figure(t.purpose))
		}
		if chosen == "" || s.figure(t.purpose) > best.figure(t.purpose) == (t.purpose == throughput) {
			best, chosen = s, setting
		}
	}
	if chosen == "" {
		return failures
	}
	t.settings, t.samples = []string{chosen}, append(t.samples, best)
	return nil
}

// member is one host's processes in a run.
type member struct {
	*exec.Cmd
	stdout, stderr output
}

// startMember starts a program as a process group, so that it can be ended whole.
func startMember(ctx context.Context, h netns.Host, args []string) (*member, error) {
	m := &member{Cmd: h.Command(ctx, args[0], args[1:]...)}
	m.Stdout, m.Stderr, m.SysProcAttr = &m.stdout, &m.stderr, &syscall.SysProcAttr{Setpgid: true}
	m.Cancel = func() error { return m.signal(syscall.SIGKILL) }
	return m, m.Start()
}

func (m *member) signal(s syscall.Signal) error { return syscall.Kill(-m.Process.Pid, s) }

func (t *trial) run(ctx context.Context, all []netns.Host, setting string) (s sample, err error) {
	hosts := all[:t.members]
	for _, h := range all {
		if err := t.prepare(h); err != nil {
			return s, err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, t.duration+30*time.Second)
	var members []*member
	defer func() {
		cancel()
		for _, m := range members {
			_ = m.Wait() // most have been waited for, and the rest were just killed
		}
	}()
	if t.durable {
		defer func() { err = errors.Join(err, os.RemoveAll(tool("data"))) }()
	}
	for _, h := range hosts {
		args, err := t.command(h, setting)
		if err != nil {
			return s, err
		}
		m, err := startMember(ctx, h, args)
		if err != nil {
			return s, err
		}
		members = append(members, m)
	}
	if t.idleClients > 0 {
		clients, err := startMember(ctx, all[t.members], t.callerCommand(all[t.members], "idle", "0"))
		if err != nil {
			return s, err
		}
		members = append(members, clients)
	}
	if t.purpose == idleness {
		return idle(ctx, members[0], t.duration)
	}
	if err := t.inflict(ctx, all, members[0]); err != nil {
		return s, err
	}
	if t.fault == killed || t.fault == silenced {
		return t.collect(members[1:])
	}
	return t.collect(members[:t.members])
}

// prepared is how each host was last set up. To do that again would take longer than many a run.
var prepared = map[netns.Host]string{}

func (t *trial) prepare(h netns.Host) error {
	used := int(h) <= t.members || (t.fault == visited || t.idleClients > 0) && int(h) == t.members+1
	setup := "spare"
	if used {
		setup = fmt.Sprint(t.loss, t.segmented, t.narrow, t.fault)
	}
	if prepared[h] == setup && t.fault == none {
		return nil
	}
	prepared[h] = setup
	// The bridge copies every multicast to all its ports, so spare ones cost time.
	if !used {
		return h.Plug(false)
	}
	drop, offload := "", "on"
	if t.loss > 0 {
		drop = fmt.Sprintf("iifname eth0 numgen random mod 100 < %d", t.loss)
	}
	if t.segmented {
		offload = "off"
	}
	queue := "noqueue"
	if t.narrow {
		queue = "tbf rate 1gbit burst 128kb latency 50ms"
	}
	return errors.Join(h.Plug(true), h.Drop(drop), h.Shell("ethtool -K eth0 tx-udp-segmentation "+offload+" && tc qdisc replace dev eth0 root "+queue))
}

// inflict brings the trial's fault about, once the first member says that it is measuring.
func (t *trial) inflict(ctx context.Context, hosts []netns.Host, first *member) error {
	if t.fault == none {
		return nil
	}
	if err := first.stderr.await(ctx, workload.Measuring); err != nil {
		return err
	}
	time.Sleep(workload.WarmUp + t.duration/10)
	switch t.fault {
	case killed:
		return first.signal(syscall.SIGKILL)
	case silenced:
		return errors.Join(hosts[0].Drop("iifname eth0"), first.signal(syscall.SIGSTOP))
	default:
		visitor, err := startMember(ctx, hosts[3], []string{tool("ftmp"), "node", "--id=4", "--iface=eth0", "--insecure"})
		if err != nil {
			return err
		}
		err = visitor.stderr.await(ctx, "view 2")
		time.Sleep(t.duration / 10)
		return errors.Join(err, visitor.signal(syscall.SIGTERM), visitor.Wait())
	}
}

// collect takes the first member's times, the slowest one's rate, and the worst of the rest.
func (t *trial) collect(members []*member) (s sample, err error) {
	for i, m := range members {
		var r workload.Result
		if err := errors.Join(m.Wait(), json.Unmarshal([]byte(m.stdout.String()), &r)); err != nil {
			return s, fmt.Errorf("%w\n%s", err, m.stderr.String())
		}
		if i == 0 {
			s.Result = r
		} else {
			s.DatagramsPerMessage, s.P50 = s.DatagramsPerMessage+r.DatagramsPerMessage, cmp.Or(s.P50, r.P50)
		}
		if r.Digest != s.Digest || len(r.Failed) > 0 && t.fault == none {
			return s, fmt.Errorf("the members disagree on the order, or evicted %v\n%s", r.Failed, m.stderr.String())
		}
		if t.system == ours && (t.fault == killed || t.fault == silenced) && r.LongestPause < 100 {
			return s, fmt.Errorf("a pause of %v ms is under three heartbeats, so the fault fell outside the measurement", r.LongestPause)
		}
		s.MessagesPerSecond = min(s.MessagesPerSecond, r.MessagesPerSecond)
		s.LongestPause = max(s.LongestPause, r.LongestPause)
		s.AllocsPerMessage = max(s.AllocsPerMessage, r.AllocsPerMessage)
		s.residentMiB = max(s.residentMiB, float64(m.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1024)
	}
	return s, nil
}

// idle measures the processor time of a member that is in a view and has nothing to do.
func idle(ctx context.Context, m *member, duration time.Duration) (sample, error) {
	if err := m.stdout.await(ctx, "members"); err != nil {
		return sample{}, err
	}
	before, err := processorTime(m.Process.Pid)
	time.Sleep(duration)
	after, laterErr := processorTime(m.Process.Pid)
	return sample{cpuShare: (after - before).Seconds() / duration.Seconds()}, errors.Join(err, laterErr)
}

// processorTime reads another process's CPU clock, as clock_getcpuclockid(3) names it.
func processorTime(pid int) (time.Duration, error) {
	var t unix.Timespec
	err := unix.ClockGettime(int32(^pid<<3|2), &t)
	return time.Duration(t.Nano()), err
}

// saturate fails if a member is evicted while every core has more work than it can do.
func saturate(ctx context.Context, hosts []netns.Host, duration time.Duration) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	for range runtime.NumCPU() {
		if err := exec.CommandContext(ctx, "sh", "-c", "while :; do :; done").Start(); err != nil {
			return err
		}
	}
	t := &trial{system: ours, members: 3, size: 1000, duration: duration}
	s, err := t.run(ctx, hosts, "")
	if err == nil {
		fmt.Printf("no eviction in %v; longest pause %.0f ms; at most %.0f MiB resident\n", duration, s.LongestPause, s.residentMiB)
	}
	return err
}
