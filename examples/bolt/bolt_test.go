package main

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.etcd.io/bbolt"

	"github.com/goftmp/go-ftmp/replica"
)

// watched prints what the store is given.
type watched struct{ *store }

func (w watched) ApplyEntry(e replica.Entry) []byte {
	result := w.store.ApplyEntry(e)
	fmt.Printf("given %d makes %s\n", e.Index, result)
	return result
}

func (w watched) Restore(r io.Reader) error {
	fmt.Println("restored")
	return w.store.Restore(r)
}

// TestMain can be the program, which is then killed just before or just after some commit.
func TestMain(m *testing.M) {
	dir := os.Getenv("BOLT_DIR")
	if dir == "" {
		os.Exit(m.Run())
	}
	moments, _ := strconv.Atoi(os.Getenv("BOLT_MOMENTS")) // without, it is never killed
	moment := func() {
		if moments--; moments == 0 {
			self, _ := os.FindProcess(os.Getpid()) // it cannot be missing
			log.Fatal(self.Kill())
		}
	}
	err := run(context.Background(), dir, slices.Repeat([]string{"n"}, 200), func(s *store) replica.StateMachine {
		at, err := s.Reached()
		fmt.Println("reached", at.Index, err)
		s.commit = func(tx *bbolt.Tx) error {
			moment()
			defer moment()
			return tx.Commit()
		}
		return watched{s}
	})
	if err != nil {
		log.Fatal(err)
	}
}

func TestEachCommandCountsOnceThroughKillsAroundCommits(t *testing.T) {
	dir, counts, answered, kills := t.TempDir(), map[int]int{}, 0, 0
	for life, moments := range []int{0, 1, 2, 1, 0, 2, 3, 4, 0, 0} {
		cmd := exec.CommandContext(t.Context(), os.Args[0])
		cmd.Env = append(os.Environ(), "BOLT_DIR="+dir, fmt.Sprint("BOLT_MOMENTS=", moments))
		output, err := cmd.Output()
		if err != nil && moments == 0 {
			t.Fatalf("life %d: %v\n%s", life, err, output)
		} else if err != nil {
			kills++
		}
		var reached, index, count int
		for line := range strings.Lines(string(output)) {
			is := func(format string, values ...any) bool {
				_, err := fmt.Sscanf(line, format, values...)
				return err == nil
			}
			switch {
			case is("reached %d", &reached):
			case is("given %d makes %d", &index, &count):
				// Each entry must always make the same count, and no two the same.
				if before, seen := counts[count]; index <= reached || seen && before != index {
					t.Fatalf("life %d, which had reached %d: %s", life, reached, line)
				}
				counts[count] = index
			case is(`"n" is %d`, &count):
				if count <= answered {
					t.Fatalf("life %d answers %d after %d", life, count, answered)
				}
				answered = count
			default:
				t.Errorf("life %d: %s", life, line)
			}
		}
	}
	if kills < 4 || answered < 800 {
		t.Errorf("there were %d kills, and the last answer is %d", kills, answered)
	}
}
