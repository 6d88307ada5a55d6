//go:build linux

// Soak runs five sealed members under load, kills, pauses, partitions and loss,
// on hosts that are network namespaces of its own making. It then has "ftmp
// check" judge all that they printed, and demands that memory stayed flat.
//
// With -durable it runs three kv servers instead, each on an ext4 image, cuts their
// power, and demands that no acknowledged write is lost, and that disk use stays flat too.
//
// Run it as root from the module's root, with iproute2, nftables and e2fsprogs installed.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/transport"
)

const members = 5

type soak struct {
	dir      string
	duration time.Duration
	rate     int
	durable  bool
	rand     *rand.Rand
	hosts    []netns.Host
	running  [members]*member
	outputs  []string
	faults   map[string]int
	resident []float64 // of member 1, which is spared, in MiB after each fault
}

func main() {
	log.SetFlags(log.Ltime)
	s := &soak{faults: map[string]int{}}
	flag.DurationVar(&s.duration, "duration", 20*time.Minute, "how long to inflict faults")
	flag.IntVar(&s.rate, "rate", 100, "lines a second from each member")
	flag.StringVar(&s.dir, "dir", "", "where to keep the members' output (default: a temporary directory, removed on success)")
	flag.BoolVar(&s.durable, "durable", false, "cut the power of durable kv servers instead")
	seed := flag.Uint64("seed", 1, "the seed of the faults")
	if flag.Parse(); s.duration < 10*time.Second || s.rate < 10 || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	s.rand = rand.New(rand.NewPCG(*seed, 0))
	work := s.run
	if !netns.Confined() {
		work = s.confine
	} else if s.durable {
		work = s.runDurable
	}
	if err := work(); err != nil {
		log.Fatal(err)
	}
}

func (s *soak) path(name string) string { return filepath.Join(s.dir, name) }

func show(cmd *exec.Cmd) error {
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	return cmd.Run()
}

// confine builds the command, and runs this program again in new namespaces.
func (s *soak) confine() (err error) {
	temporary := s.dir == ""
	if temporary {
		if s.dir, err = os.MkdirTemp("", "ftmp-soak"); err != nil {
			return err
		}
	}
	if err := show(exec.Command("go", "build", "-o", s.dir, "./cmd/ftmp", "./examples/kv")); err != nil {
		return err
	}
	if err := show(netns.Confine(context.Background(), os.Args[0], append(os.Args[1:], "-dir", s.dir)...)); err != nil {
		return fmt.Errorf("%w; the members' output is in %s", err, s.dir)
	}
	if temporary {
		return os.RemoveAll(s.dir)
	}
	return nil
}

func (s *soak) run() (err error) {
	if s.hosts, err = netns.Hosts(members); err != nil {
		return err
	}
	err = os.WriteFile(s.path("key"), []byte(transport.GenerateKey().Export()), 0o600)
	for i := 0; i < members && err == nil; i++ {
		err = s.start(i)
	}
	for end := time.Now().Add(s.duration); err == nil && time.Now().Before(end); {
		if err = s.awaitWhole(); err == nil {
			err = errors.Join(s.inflict(), s.measure(s.running[0].Process.Pid))
		}
	}
	if err == nil {
		err = s.awaitWhole()
	}
	for i := 0; i < members && err == nil; i++ {
		err = errors.Join(s.running[i].Process.Signal(syscall.SIGTERM), s.running[i].Wait())
	}
	if err != nil {
		return err
	}
	fmt.Println("faults:", s.faults)
	return errors.Join(show(exec.Command(s.path("ftmp"), append([]string{"check"}, s.outputs...)...)), judgeFlat("member 1's resident memory", s.resident, 0.1))
}

// inflict brings about one fault, which leaves a quorum of processes alive, and ends it.
func (s *soak) inflict() (err error) {
	order := s.rand.Perm(members)
	lasts := time.Duration(200+s.rand.IntN(3000)) * time.Millisecond
	kind := []string{"kill", "pause", "partition", "loss"}[s.rand.IntN(4)]
	s.faults[kind]++
	switch victim := s.running[order[0]]; kind {
	case "kill":
		i := max(order[0], 1)
		err = s.running[i].Process.Kill()
		_ = s.running[i].Wait() // it was killed
		time.Sleep(lasts)
		return errors.Join(err, s.start(i))
	case "pause":
		err = victim.Process.Signal(syscall.SIGSTOP)
		time.Sleep(lasts)
		return errors.Join(err, victim.Process.Signal(syscall.SIGCONT))
	case "partition":
		cut := 1 + s.rand.IntN(2)
		for place, i := range order {
			far := order[:cut]
			if place < cut {
				far = order[cut:]
			}
			var addresses []string
			for _, j := range far {
				addresses = append(addresses, s.hosts[j].IP())
			}
			err = errors.Join(err, s.hosts[i].Drop("ip saddr { "+strings.Join(addresses, ", ")+" }"))
		}
	default:
		for _, h := range s.hosts {
			err = errors.Join(err, h.Drop(netns.Lose(1+s.rand.IntN(25))))
		}
	}
	time.Sleep(lasts)
	for _, h := range s.hosts {
		err = errors.Join(err, h.Drop(""))
	}
	return err
}

func (s *soak) measure(pid int) error {
	var size, pages int
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err == nil {
		_, err = fmt.Sscan(string(text), &size, &pages)
	}
	s.resident = append(s.resident, float64(pages*os.Getpagesize())/(1<<20))
	return err
}

// judgeFlat leaves out the first quarter of some samples in MiB, in which they grow to their size.
func judgeFlat(what string, samples []float64, tolerance float64) error {
	var peaks [4]float64
	for i := range peaks {
		peaks[i] = slices.Max(samples[i*len(samples)/4 : max((i+1)*len(samples)/4, i*len(samples)/4+1)])
	}
	if fmt.Printf("the peaks of %s in MiB, by quarter: %.1f\n", what, peaks); peaks[3] > (1+tolerance)*peaks[1]+2 {
		return errors.New(what + " is not flat")
	}
	return nil
}
