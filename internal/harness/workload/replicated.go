package workload

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"runtime"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/harness/histogram"
	"github.com/goftmp/go-ftmp/replica"
)

const (
	// inFlight is how many commands each sender keeps under way.
	inFlight = 4096
	// farewell is how long a member that has its result waits for the others to have theirs.
	farewell = 3 * time.Second
)

// The stages of a replicated run. Each ends when all members have said so, by a command of another size than the load's.
const (
	gathered = iota
	sent
	finished
	stages
)

// tally is the state machine of a replicated run.
type tally struct {
	Config
	state struct {
		Digest uint64
		Said   [stages]int
	}
	reached [stages]chan struct{}

	began            time.Time
	applied, counted int
	readAt, pause    time.Duration
}

func (t *tally) word(stage int) []byte {
	if t.Size == 1 {
		return []byte{byte(stage), 0}
	}
	return []byte{byte(stage)}
}

func (t *tally) Apply(command []byte) []byte {
	if len(command) != t.Size {
		if len(command) > 0 && command[0] < stages {
			t.state.Said[command[0]]++
			t.advance()
		}
		return nil
	}
	var value uint64
	if len(command) >= StampSize {
		value = binary.LittleEndian.Uint64(command)
	}
	t.state.Digest = mix(t.state.Digest, value)
	now := time.Since(t.began)
	if t.applied++; now >= WarmUp && now < WarmUp+t.Duration {
		t.counted, t.pause = t.counted+1, max(t.pause, now-max(t.readAt, WarmUp))
	}
	t.readAt = now
	return nil
}

func (t *tally) advance() {
	for stage, reached := range t.reached {
		select {
		case <-reached:
		default:
			if t.state.Said[stage] >= len(t.Members) {
				if stage == gathered {
					t.began = time.Now()
				}
				close(reached)
			}
		}
	}
}

func (t *tally) Snapshot() (io.WriterTo, error) {
	data, err := json.Marshal(t.state)
	return bytes.NewReader(data), err
}

func (t *tally) Restore(snapshot io.Reader) error {
	defer t.advance()
	return json.NewDecoder(snapshot).Decode(&t.state)
}

// RunReplicated is Run with commands of a replica for messages. started is given the replica once it serves.
func RunReplicated(ctx context.Context, node *ftmp.Node, group replica.Config, cfg Config, started func(*replica.Replica)) (result Result, err error) {
	if cfg.Latency {
		cfg.Senders = cfg.Senders[:1]
	}
	t := &tally{Config: cfg}
	for stage := range t.reached {
		t.reached[stage] = make(chan struct{})
	}
	r, err := replica.Start(ctx, node, group, t)
	if err != nil {
		return result, err
	}
	started(r)
	defer func() {
		ctx, cancel := context.WithTimeout(ctx, farewell)
		defer cancel()
		_ = t.pass(ctx, r, finished) // the result stands whether or not the others wait,
		_ = r.Close(ctx)             // or this member leaves in good order
	}()
	if err := t.pass(ctx, r, gathered); err != nil {
		return result, fmt.Errorf("waiting for members %v: %w", cfg.Members, err)
	}
	cfg.Logger.Info(Measuring)
	var before, after runtime.MemStats
	var latencies histogram.Histogram
	runtime.ReadMemStats(&before)
	datagrams := node.Traffic().Sent
	switch {
	case !slices.Contains(cfg.Senders, cfg.ID):
	case cfg.Latency:
		err = t.pingPong(ctx, r, &latencies)
	default:
		err = t.flood(ctx, r)
	}
	if err == nil {
		err = t.pass(ctx, r, sent)
	}
	if err != nil {
		return result, err
	}
	runtime.ReadMemStats(&after)
	return Result{
		MessagesPerSecond:   float64(t.counted) / cfg.Duration.Seconds(),
		Digest:              fmt.Sprintf("%016x", t.state.Digest),
		P50:                 latencies.Microseconds(0.5),
		P99:                 latencies.Microseconds(0.99),
		LongestPause:        t.pause.Seconds() * 1e3,
		AllocsPerMessage:    float64(after.Mallocs-before.Mallocs) / float64(max(t.counted, 1)),
		DatagramsPerMessage: float64(node.Traffic().Sent-datagrams) / float64(max(t.applied, 1)),
	}, nil
}

// pass says that this member is through with a stage, and waits until all are.
func (t *tally) pass(ctx context.Context, r *replica.Replica, stage int) error {
	if _, err := r.Apply(ctx, t.word(stage)); err != nil {
		return err
	}
	select {
	case <-t.reached[stage]:
		return nil
	case <-r.Stopped():
		return r.Wait(ctx)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t *tally) running() bool { return time.Since(t.began) < WarmUp+t.Duration }

func (t *tally) flood(ctx context.Context, r *replica.Replica) (err error) {
	command, calls := make([]byte, t.Size), make([]*connection.Call, inFlight)
	for i := 0; err == nil && (i%16 != 0 || t.running()); i++ {
		call := &calls[i%inFlight]
		if *call != nil {
			_, err = (*call).Wait(ctx)
		}
		if stamp(command, uint64(t.ID)<<48|uint64(i)); err == nil {
			*call, err = r.Submit(ctx, command)
		}
	}
	return err
}

func (t *tally) pingPong(ctx context.Context, r *replica.Replica, latencies *histogram.Histogram) error {
	for command := make([]byte, t.Size); t.running(); {
		sentAt := time.Since(t.began)
		stamp(command, uint64(sentAt))
		if _, err := r.Apply(ctx, command); err != nil {
			return err
		}
		if sentAt >= WarmUp {
			latencies.Add(time.Since(t.began) - sentAt)
		}
	}
	return nil
}
