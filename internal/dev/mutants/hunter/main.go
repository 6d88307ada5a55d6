// Hunter runs random seeds until one fails, and prints that seed and its failure.
// The mutants command builds it anew with each bug, which is quick because it
// links only the simulator. A run that hangs or eats memory is a failure too.
package main

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/goftmp/go-ftmp/sim"
)

// No sound run comes near these.
const (
	maxTime = time.Minute
	maxHeap = 2 << 30
)

func main() {
	first, runs := flag.Uint64("seed", 1, "the first seed"), flag.Uint64("runs", 1, "how many seeds to try")
	settings := flag.String("set", "", "settings that replace each scenario's")
	flag.Parse()
	// This makes collections rare, and is never touched.
	defer runtime.KeepAlive(make([]byte, 128<<20))

	// Seeds start in order, so the lowest that fails does not depend on how many run at once.
	var (
		next    atomic.Uint64
		mu      sync.Mutex
		failed  uint64
		failure error
		workers sync.WaitGroup
	)
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for i := next.Add(1) - 1; i < *runs; i = next.Add(1) - 1 {
				if err := run(*first+i, *settings); err != nil {
					next.Add(*runs)
					if mu.Lock(); failure == nil || *first+i < failed {
						failed, failure = *first+i, err
					}
					mu.Unlock()
				}
			}
		})
	}
	if workers.Wait(); failure != nil {
		report(failed, failure.Error())
	}
}

func run(seed uint64, settings string) error {
	scenario, err := sim.Random(seed).With(settings)
	if err != nil && settings == "" {
		return err // the bug refuses a sound configuration
	} else if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
	done := make(chan error, 1)
	go func() { done <- sim.Run(scenario, sim.Options{}).Err }()
	for began := time.Now(); ; {
		select {
		case err := <-done:
			return err
		case <-time.After(time.Second):
		}
		var memory runtime.MemStats
		if runtime.ReadMemStats(&memory); memory.HeapAlloc > maxHeap || time.Since(began) > maxTime {
			report(seed, "the run does not end")
			os.Exit(0)
		}
	}
}

func report(seed uint64, failure string) {
	line, _, _ := strings.Cut(failure, "\n")
	fmt.Printf("seed %d: %s\n", seed, line)
}
