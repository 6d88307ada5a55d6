//go:build linux

package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/internal/dev/powercut"
)

// runDurable cuts the power of three kv servers under load, and demands after each cut that no acknowledged write is lost.
func (s *soak) runDurable() (err error) {
	rig, err := powercut.New(powercut.Config{Dir: s.dir, Program: s.path("kv"), DiskSize: 1 << 30})
	defer func() { err = errors.Join(err, rig.Close()) }()
	if err != nil {
		return err
	}
	if err := cmp.Or(rig.Start(0, 1, 2), rig.Ready(0, 1, 2)); err != nil {
		return err
	}
	load := rig.StartLoad(s.duration+5*time.Minute, 10_000)
	defer load.Stop()
	var used []float64
	for end := time.Now().Add(s.duration); time.Now().Before(end); {
		time.Sleep(time.Duration(s.rand.IntN(6000)) * time.Millisecond)
		bytes, _, err := rig.Disks[0].Usage()
		if used = append(used, float64(bytes)/(1<<20)); err == nil {
			err = cmp.Or(s.measure(rig.Servers[0].Process.Pid), s.cutSome(rig, load))
		}
		if err != nil {
			return err
		}
	}
	fmt.Println("power cuts:", s.faults, "acknowledged increments:", load.Acknowledged())
	return errors.Join(judgeFlat("member 1's resident memory", s.resident, 0.25), judgeFlat("member 1's disk use", used, 0.25))
}

// cutSome mostly spares member 1, so that a leak would show there.
func (s *soak) cutSome(rig *powercut.Rig, load *powercut.Load) error {
	cut := [][]int{{1}, {2}, {1, 2}}[s.rand.IntN(3)]
	if s.rand.IntN(10) == 0 {
		cut = [][]int{{0, 1, 2}, {0, 1, 2}, {0, 1}, {0}}[s.rand.IntN(4)]
	}
	s.faults[fmt.Sprint(len(cut), " at once")]++
	if err := rig.Cut(cut...); err != nil {
		return err
	}
	time.Sleep(time.Duration(s.rand.IntN(3000)) * time.Millisecond)
	// Two of the three must do, whichever they are.
	last := cut[s.rand.IntN(len(cut))]
	isLast := func(i int) bool { return i == last }
	if err := rig.Start(slices.DeleteFunc(cut, isLast)...); err != nil {
		return err
	}
	if err := load.Check(slices.DeleteFunc([]int{0, 1, 2}, isLast)...); err != nil {
		return err
	}
	return cmp.Or(rig.Start(last), rig.Ready(last), load.Check(last))
}
