package main

import (
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/ftmp"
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

// call keeps calls in flight until one fails: as futures, which is how Raft is
// driven, or from a goroutine each.
func call(ctx context.Context, r *role, member *replica.Replica) error {
	command := make([]byte, r.size)
	if r.blocking || r.inFlight == 1 {
		failed := make(chan error, r.inFlight)
		for range r.inFlight {
			go func() {
				for sentAt := time.Now(); ; {
					if _, err := member.Apply(ctx, command); err != nil {
						failed <- err
						return
					}
					if r.inFlight == 1 {
						r.count(0, sentAt)
						sentAt = time.Now()
					}
				}
			}()
		}
		return <-failed
	}
	futures := make([]*connection.Call, r.inFlight)
	for i := 0; ; i = (i + 1) % r.inFlight {
		var err error
		if futures[i] != nil {
			_, err = futures[i].Wait(ctx)
		}
		if err == nil {
			futures[i], err = member.Submit(ctx, command)
		}
		if err != nil {
			return err
		}
	}
}

// playReplica has member 1 make all the calls.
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
	if r.id == 1 {
		if err := call(ctx, r, member); ctx.Err() == nil {
			return err
		}
	}
	<-ctx.Done()
	return nil
}
