//go:build linux

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/pgmp"
)

const statusAddress = "127.0.0.1:9084"

// member is one run of "ftmp node".
type member struct{ *exec.Cmd }

func (s *soak) start(i int) error {
	run := len(s.outputs) + 1
	m := &member{s.hosts[i].Command(context.Background(), s.path("ftmp"), "node", "--json", "--iface=eth0", "--members=1,2,3,4,5",
		fmt.Sprint("--id=", i+1), "--key-file="+s.path("key"), "--http="+statusAddress)}
	out, outErr := os.Create(s.path(fmt.Sprintf("node%d-run%d.json", i+1, run)))
	logs, logsErr := os.Create(s.path(fmt.Sprintf("node%d-run%d.log", i+1, run)))
	in, inErr := m.StdinPipe()
	if err := errors.Join(outErr, logsErr, inErr); err != nil {
		return err
	}
	m.Stdout, m.Stderr = out, logs
	s.running[i], s.outputs = m, append(s.outputs, out.Name())
	go feed(in, run, s.rate)
	return errors.Join(m.Start(), out.Close(), logs.Close())
}

// feed writes lines until the member is gone. Now and then one takes many datagrams.
func feed(in io.Writer, run, rate int) {
	for n := 0; ; time.Sleep(100 * time.Millisecond) {
		for range rate / 10 {
			padding := 0
			if n++; n%1000 == 0 {
				padding = 20_000
			}
			if _, err := fmt.Fprintf(in, "line %d of run %d%s\n", n, run, strings.Repeat(".", padding)); err != nil {
				return
			}
		}
	}
}

// awaitWhole waits until all members are active in one view, and have delivered in it.
func (s *soak) awaitWhole() error {
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); {
		time.Sleep(500 * time.Millisecond)
		views := map[uint64]int{}
		for _, h := range s.hosts {
			var status ftmp.NodeStatus
			text, err := h.Command(context.Background(), s.path("ftmp"), "status", "--json", statusAddress).Output()
			if err != nil || json.Unmarshal(text, &status) != nil || len(status.Groups) != 1 {
				break
			}
			if g := status.Groups[0]; g.Phase == pgmp.Active && len(g.Members) == members && g.Members[0].Received > 0 {
				if views[g.View.Number]++; views[g.View.Number] == members {
					return nil
				}
			}
		}
	}
	return errors.New("the group is not whole 30 seconds after a fault has ended")
}
