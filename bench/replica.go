package main

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"time"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/replica"
)

// applied is a state machine that only counts. It reports in batches, as Raft's does.
type applied struct {
	role       *role
	unreported int
}

func (a *applied) Apply([]byte) []byte {
	if a.unreported++; a.unreported >= min(a.role.inFlight, 64) {
		a.role.count(a.unreported, time.Time{})
		a.unreported = 0
	}
	return nil
}

func (*applied) Snapshot() (io.WriterTo, error) { return strings.NewReader(""), nil }
func (*applied) Restore(io.Reader) error        { return nil }

// playReplica has member 1 call Apply, from one goroutine for each call in flight.
func playReplica(r *role) (err error) {
	node, err := ftmp.Start(ftmp.Config{ID: ftmp.ProcessorID(r.id), Interface: "eth0", Insecure: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	cfg := replica.Config{Group: ftmp.GroupConfig{Name: "bench"}}
	for i := range r.members {
		cfg.Group.Founders = append(cfg.Group.Founders, ftmp.ProcessorID(i+1))
	}
	member, err := replica.Start(context.Background(), node, cfg, &applied{role: r})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithDeadline(context.Background(), r.begin())
	defer cancel()
	var callers sync.WaitGroup
	for i := 0; r.id == 1 && i < r.inFlight; i++ {
		callers.Go(func() {
			for command := make([]byte, r.size); ; {
				sentAt := time.Now()
				if _, err := member.Apply(ctx, command); err != nil {
					return
				}
				if r.inFlight == 1 {
					r.count(0, sentAt)
				}
			}
		})
	}
	if callers.Wait(); r.id == 1 && ctx.Err() == nil {
		return errors.New("calls failed before the run was over")
	}
	<-ctx.Done()
	return nil
}
