package main

import (
	"bufio"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/goftmp/go-ftmp/internal/dev/netns/netnstest"
)

func TestMain(m *testing.M) {
	if os.Getenv("BE_HELLO") != "" {
		main()
	}
	os.Exit(m.Run())
}

func TestTheReadmeShowsThisProgram(t *testing.T) {
	source, err := os.ReadFile("main.go")
	if err != nil {
		t.Fatal(err)
	}
	_, run, _ := strings.Cut(string(source), "\nfunc run(")
	if readme, err := os.ReadFile("../../README.md"); err != nil || run == "" || !strings.Contains(string(readme), run) {
		t.Errorf("README.md does not have func run as it stands here (%v)", err)
	}
}

func TestThreeCopiesPrintTheSame(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		var outputs []*bufio.Scanner
		for _, id := range []string{"1", "2", "3"} {
			cmd := exec.CommandContext(t.Context(), os.Args[0], "-id", id)
			cmd.Env = append(os.Environ(), "BE_HELLO=1")
			stdout, err := cmd.StdoutPipe()
			if err != nil || cmd.Start() != nil {
				t.Fatal("cannot start it", err)
			}
			outputs = append(outputs, bufio.NewScanner(stdout))
		}
		var printed [3][]string
		for i, output := range outputs {
			for len(printed[i]) < 4 && output.Scan() {
				printed[i] = append(printed[i], output.Text())
			}
			if !slices.Equal(printed[i], printed[0]) || printed[i][0] != "members: [1 2 3]" || !slices.Contains(printed[i], `"hello from 3"`) {
				t.Errorf("they print %q", printed)
			}
		}
	})
}

func TestOneCopySaysWhatItWaitsFor(t *testing.T) {
	netnstest.Run(t, func(t *testing.T) {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-id", "2")
		cmd.Env = append(os.Environ(), "BE_HELLO=1")
		stderr, err := cmd.StderrPipe()
		if err != nil || cmd.Start() != nil {
			t.Fatal("cannot start it", err)
		}
		for log := bufio.NewScanner(stderr); !strings.Contains(log.Text(), "waits for processors [1 3]"); {
			if !log.Scan() {
				t.Fatal("it has ended")
			}
		}
	})
}
