package main

import (
	"errors"
	"net/http"
	"os"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

func TestAnOperatorForcesAViewAfterTwoOfThreeAreKilled(t *testing.T) {
	if netns.Confined() {
		t.Setenv("FTMP_ALLOW_FORCED_VIEW", "true")
	}
	withServers(t, func(t *testing.T, s *servers) {
		if status, body := s.do(0, "PUT", "colour", "blue"); status != http.StatusOK {
			t.Fatal(status, body)
		}
		s.kill(0)
		s.kill(1)
		// The signal forces nothing until the survivor knows that its quorum is lost.
		for deadline, status := time.Now().Add(time.Minute), 0; status != http.StatusOK; status, _ = s.do(2, "GET", "colour", "") {
			if err := s.processes[2].Process.Signal(syscall.SIGUSR1); err != nil || time.Now().After(deadline) {
				t.Fatalf("the survivor answers %d (%v)", status, err)
			}
			time.Sleep(100 * time.Millisecond)
		}
		s.start(0)
		s.await(0, http.StatusNotFound)
		if _, value := s.do(0, "GET", "colour", ""); value != "blue" {
			t.Errorf("a restarted server has %q", value)
		}
	})
}

func TestAServerWhoseLogIsBlockedServesAndStops(t *testing.T) {
	withServers(t, func(t *testing.T, s *servers) {
		unread, full, err := os.Pipe()
		if err != nil {
			t.Fatal(err)
		}
		size, err := unix.FcntlInt(full.Fd(), unix.F_GETPIPE_SZ, 0)
		if _, writeErr := full.Write(make([]byte, max(size, 0))); err != nil || writeErr != nil {
			t.Fatal(err, writeErr)
		}
		s.kill(0)
		stderr := os.Stderr
		os.Stderr = full // which start gives to the server
		s.start(0)
		os.Stderr = stderr
		s.await(0, http.StatusNotFound)
		if err := errors.Join(s.processes[0].Process.Signal(syscall.SIGTERM), s.processes[0].Wait(), unread.Close(), full.Close()); err != nil {
			t.Error(err)
		}
	})
}
