package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/cmd/ftmp/internal/diagram"
	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/internal/cli"
	"github.com/goftmp/go-ftmp/sim"
)

const progressEvery = 5 * time.Second

// simulation is one call of "ftmp sim".
type simulation struct {
	cmd             *cobra.Command
	file            string
	script          *sim.Scenario // nil for random scenarios
	seed, runs      uint64
	jobs            int
	trace, html     string
	settings        string
	print, noShrink bool
}

func simCommand() *cobra.Command {
	s := &simulation{}
	s.cmd = &cobra.Command{
		Use:   "sim [SCENARIO]",
		Short: "Run a scenario file, or random faults, in the deterministic simulator",
		Example: `  ftmp sim --runs 1000
  ftmp sim --seed 7 --print > my.scenario
  ftmp sim my.scenario --trace my.trace --html my.html`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error { return s.run(args) },
	}
	flags := s.cmd.Flags()
	flags.Uint64Var(&s.seed, "seed", 1, "the first seed (a scenario file has its own)")
	flags.Uint64Var(&s.runs, "runs", 1, "how many seeds to run")
	flags.IntVar(&s.jobs, "jobs", runtime.GOMAXPROCS(0), "how many to run at once")
	flags.StringVar(&s.trace, "trace", "", "write the trace of the run that failed, or else of the last, to this file")
	flags.StringVar(&s.html, "html", "", "draw that run as a page, in this file")
	flags.StringVar(&s.settings, "set", "", `settings that replace each scenario's, such as "transport tree order sequencer"`)
	flags.BoolVar(&s.print, "print", false, "print the seed's scenario instead of running it")
	flags.BoolVar(&s.noShrink, "no-shrink", false, "do not search for a smaller scenario after a failure")
	return s.cmd
}

func (s *simulation) run(args []string) (err error) {
	if len(args) == 1 {
		s.file = args[0]
		if s.script, err = readFile(s.file, sim.Parse); err != nil {
			return err
		}
		if !s.cmd.Flags().Changed("seed") {
			s.seed = s.script.Seed()
		}
	}
	switch {
	case s.runs == 0 || s.runs-1 > math.MaxUint64-s.seed:
		return cli.Usagef("--runs must be at least 1, and not run past the largest seed")
	case s.jobs < 1 || s.jobs > 1024:
		return cli.Usagef("--jobs must be from 1 to 1024")
	}
	if _, err := s.original(s.seed).With(s.settings); err != nil {
		return cli.Usagef("--set: %w", err)
	}
	out := &printer{w: s.cmd.OutOrStdout()}
	if s.print {
		out.printf("%v", s.scenario(s.seed))
		return out.err
	}
	files, finish, err := create(args, s.trace, s.html)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, finish()) }()
	t := s.sweep()
	if files[0] != nil {
		err = conformance.Write(files[0], t.last.Trace)
	}
	if seed := s.seed + t.lastIndex; files[1] != nil {
		again := sim.Run(s.scenario(seed), sim.Options{Datagrams: true})
		err = errors.Join(err, diagram.Write(files[1], fmt.Sprintf("%s, seed %d", cmp.Or(s.file, "Random faults"), seed), again.Trace, again.Err))
	}
	if t.last.Err != nil {
		s.explain(out, t)
		return errors.Join(fmt.Errorf("seed %d fails", s.seed+t.lastIndex), err, out.err)
	}
	t.report(out, s.seed)
	return errors.Join(err, out.err)
}

// scenario leaves a seed its own settings if those given do not suit it, as a heartbeat may not its timeout.
func (s *simulation) scenario(seed uint64) *sim.Scenario {
	if changed, err := s.original(seed).With(s.settings); err == nil {
		return changed
	}
	return s.original(seed)
}

func (s *simulation) original(seed uint64) *sim.Scenario {
	if s.script != nil {
		return s.script.WithSeed(seed)
	}
	return sim.Random(seed)
}

// tally sums up runs.
type tally struct {
	done, lost uint64
	marks      map[string]uint64 // runs that reached each
	// last is the first run to fail or, if none did, the last.
	last      *sim.Result
	lastIndex uint64
	elapsed   time.Duration
}

func (t *tally) add(index uint64, r *sim.Result) {
	t.done++
	if r.QuorumLost {
		t.lost++
	}
	for name, count := range r.Marks {
		t.marks[name] += min(count, 1)
	}
	failed := t.last != nil && t.last.Err != nil
	if r.Err != nil && (!failed || index < t.lastIndex) || !failed && index >= t.lastIndex {
		t.last, t.lastIndex = r, index
	}
}

// sweep runs the seeds, up to the first that fails. Seeds start in order, so
// which that is does not depend on how many run at once.
func (s *simulation) sweep() *tally {
	t := &tally{marks: map[string]uint64{}}
	began := time.Now()
	// A run holds little and allocates much. This makes collections rare, and is never touched.
	defer runtime.KeepAlive(make([]byte, 64<<20))
	var (
		mu       sync.Mutex
		workers  sync.WaitGroup
		next     uint64
		reported = began
	)
	for range s.jobs {
		workers.Go(func() {
			mu.Lock()
			defer mu.Unlock()
			for next < s.runs && (t.last == nil || t.last.Err == nil) {
				index := next
				next++
				mu.Unlock()
				r := sim.Run(s.scenario(s.seed+index), sim.Options{})
				mu.Lock()
				if t.add(index, r); time.Since(reported) >= progressEvery {
					reported = time.Now()
					s.cmd.PrintErrf("%d of %d seeds, %.0f a second\n", t.done, s.runs, float64(t.done)/time.Since(began).Seconds())
				}
			}
		})
	}
	workers.Wait()
	t.elapsed = time.Since(began)
	return t
}

func (t *tally) report(out *printer, first uint64) {
	out.printf("ok: %d of %[1]d seeds from %d pass, in %v\n", t.done, first, t.elapsed.Round(time.Millisecond))
	out.printf("%d lost a quorum for good, and were not required to recover unaided\n", t.lost)
	reached := 0
	for _, runs := range t.marks {
		reached += int(min(runs, 1))
	}
	out.printf("%d of %d rare branches reached; the runs that reached each:\n", reached, len(t.marks))
	for _, name := range slices.Sorted(maps.Keys(t.marks)) {
		out.printf("%9d  %s\n", t.marks[name], name)
	}
}

func (s *simulation) explain(out *printer, t *tally) {
	seed := s.seed + t.lastIndex
	command := "ftmp sim"
	if s.file != "" {
		command += " " + printable(s.file)
	}
	if s.settings != "" {
		command += fmt.Sprintf(" --set %q", s.settings)
	}
	out.printf("seed %d: %v\nreplay: %s --seed %d --trace failure.trace\n", seed, t.last.Err, command, seed)
	if !s.noShrink {
		s.cmd.PrintErrln("searching for a smaller scenario")
		out.printf("\n# This smaller scenario fails the same way. Save it, and run \"ftmp sim FILE\".\n%v", sim.Shrink(s.scenario(seed), sim.Options{}))
	}
}
