// Package workload is what "ftmp bench" runs on each member. It uses the
// library's public API only.
package workload

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/harness/histogram"
)

const (
	// Measuring is what a member logs when all are present and it starts.
	Measuring = "measuring"
	// WarmUp is how long it then runs before anything counts.
	WarmUp = 500 * time.Millisecond
	// StampSize is the start of a message that holds its number or its time.
	StampSize = 8
	// batchBytes is about how much is passed to one SendBatch.
	batchBytes = 64 << 10
)

// Config describes one member's part in a run.
type Config struct {
	ID ftmp.ProcessorID
	// Members and Senders are in rising order. The first sender does the timing.
	Members, Senders []ftmp.ProcessorID
	Size             int
	Duration         time.Duration
	// Latency has the first sender alone send, one message at a time.
	Latency bool
	// Rate, if not zero, is the messages a second from each sender, which
	// sends what is due once a millisecond.
	Rate   int
	Logger *slog.Logger
}

// Result is what one member measured.
type Result struct {
	MessagesPerSecond float64 `json:"msgs_per_s"`
	// Digest sums up the whole order of delivery, and is the same on all members.
	Digest           string  `json:"digest"`
	P50              float64 `json:"p50_us,omitempty"`
	P99              float64 `json:"p99_us,omitempty"`
	LongestPause     float64 `json:"longest_pause_ms"`
	AllocsPerMessage float64 `json:"allocs_per_msg"`
	// DatagramsPerMessage counts those that this member sent, for each message delivered.
	DatagramsPerMessage float64 `json:"datagrams_per_msg"`
	// Failed lists the members that were evicted during the run.
	Failed []ftmp.ProcessorID `json:"failed,omitempty"`
}

type run struct {
	Config
	group *ftmp.Group
	began time.Time
	// Each sender ends with a message of another size, so that all members stop
	// at the same point of the order.
	unfinished []ftmp.ProcessorID

	digest    uint64
	delivered int
	counted   int // of those, while measuring
	readAt    time.Duration
	pause     time.Duration
	latencies histogram.Histogram
	failed    []ftmp.ProcessorID
}

// Run waits for a view of all the members, and then sends and measures.
func Run(ctx context.Context, node *ftmp.Node, group *ftmp.Group, cfg Config) (Result, error) {
	for e, err := range group.Events(ctx) {
		if err != nil {
			return Result{}, fmt.Errorf("waiting for members %v: %w", cfg.Members, err)
		}
		if e.Kind == ftmp.EventView && slices.Equal(e.View.Members, cfg.Members) {
			break
		}
	}
	cfg.Logger.Info(Measuring)
	if cfg.Latency {
		cfg.Senders = cfg.Senders[:1]
	}
	r := &run{Config: cfg, group: group, began: time.Now(), unfinished: slices.Clone(cfg.Senders)}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	sent := node.Traffic().Sent

	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var err error
	switch {
	case !slices.Contains(cfg.Senders, cfg.ID):
	case cfg.Latency:
		err = r.pingPong(ctx)
	default:
		go func() {
			if err := r.flood(ctx); err != nil {
				fail(err)
			}
		}()
	}
	for events := make([]ftmp.Event, 1024); err == nil && len(r.unfinished) > 0; {
		_, err = r.read(ctx, events)
	}
	if err != nil {
		return Result{}, cmp.Or(context.Cause(ctx), err)
	}
	runtime.ReadMemStats(&after)
	return Result{
		MessagesPerSecond:   float64(r.counted) / cfg.Duration.Seconds(),
		Digest:              fmt.Sprintf("%016x", r.digest),
		P50:                 r.latencies.Microseconds(0.5),
		P99:                 r.latencies.Microseconds(0.99),
		LongestPause:        r.pause.Seconds() * 1e3,
		AllocsPerMessage:    float64(after.Mallocs-before.Mallocs) / float64(max(r.counted, 1)),
		DatagramsPerMessage: float64(node.Traffic().Sent-sent) / float64(max(r.delivered, 1)),
		Failed:              r.failed,
	}, nil
}

func (r *run) now() time.Duration { return time.Since(r.began) }

func (r *run) measuring(now time.Duration) bool { return now >= WarmUp && now < WarmUp+r.Duration }

// mix adds a value to the digest of an order.
func mix(digest, value uint64) uint64 {
	digest = (digest ^ value) * 0x9e3779b97f4a7c15
	return digest ^ digest>>32
}

func stamp(message []byte, value uint64) {
	if len(message) >= StampSize {
		binary.LittleEndian.PutUint64(message, value)
	}
}

func (r *run) finish(ctx context.Context) error {
	if r.Size == 0 {
		return r.group.Send(ctx, []byte{0})
	}
	return r.group.Send(ctx, nil)
}

// flood sends at the configured rate, or as fast as the group takes.
func (r *run) flood(ctx context.Context) error {
	batch := make([][]byte, min(max(batchBytes/max(r.Size, 1), 1), 1024))
	for i := range batch {
		batch[i] = make([]byte, r.Size)
	}
	for sent, now := 0, r.now(); now < WarmUp+r.Duration; now = r.now() {
		n := len(batch)
		if r.Rate > 0 {
			if n = min(n, int(now.Seconds()*float64(r.Rate))-sent); n <= 0 {
				time.Sleep(time.Millisecond) // shorter sleeps cost more than the sending
				continue
			}
		}
		for i, message := range batch[:n] {
			if r.Rate > 0 {
				stamp(message, uint64(now))
			} else {
				stamp(message, uint64(sent+i))
			}
		}
		if _, err := r.group.SendBatch(ctx, batch[:n]); err != nil {
			return err
		}
		sent += n
	}
	return r.finish(ctx)
}

func (r *run) pingPong(ctx context.Context) error {
	message, events := make([]byte, r.Size), make([]ftmp.Event, 16)
	for sentAt := r.now(); sentAt < WarmUp+r.Duration; sentAt = r.now() {
		stamp(message, uint64(sentAt))
		if err := r.group.Send(ctx, message); err != nil {
			return err
		}
		for delivered := 0; delivered == 0; {
			var err error
			if delivered, err = r.read(ctx, events); err != nil {
				return err
			}
		}
		if r.measuring(sentAt) {
			r.latencies.Add(r.readAt - sentAt)
		}
	}
	return r.finish(ctx)
}

// read takes one batch of events, and returns how many were messages.
func (r *run) read(ctx context.Context, events []ftmp.Event) (int, error) {
	n, err := r.group.ReadBatch(ctx, events)
	now, delivered, digest := r.now(), 0, r.digest
	timing := r.Rate > 0 && r.ID == r.Senders[0] && r.measuring(now)
	for i := range events[:n] {
		e := &events[i]
		if e.Kind != ftmp.EventMessage || len(e.Data) != r.Size {
			err = cmp.Or(err, r.other(e))
			continue
		}
		var value uint64
		if len(e.Data) >= StampSize {
			value = binary.LittleEndian.Uint64(e.Data)
		}
		digest = mix(digest, value^uint64(e.From)<<48)
		if delivered++; timing && e.From == r.ID {
			r.latencies.Add(now - time.Duration(value))
		}
	}
	if r.digest = digest; delivered > 0 {
		if r.measuring(now) {
			r.counted += delivered
		}
		r.delivered += delivered
		if now >= WarmUp {
			r.pause = max(r.pause, now-max(r.readAt, WarmUp))
		}
		r.readAt = now
	}
	return delivered, err
}

// other takes an event that is not part of the load.
func (r *run) other(e *ftmp.Event) error {
	switch e.Kind {
	case ftmp.EventMessage:
		r.unfinished = slices.DeleteFunc(r.unfinished, func(id ftmp.ProcessorID) bool { return id == e.From })
	case ftmp.EventView:
		r.unfinished = slices.DeleteFunc(r.unfinished, func(id ftmp.ProcessorID) bool { return !slices.Contains(e.View.Members, id) })
		r.failed = append(r.failed, e.View.Failed...)
	case ftmp.EventExcluded:
		return ftmp.ErrExcluded
	default:
	}
	return nil
}
