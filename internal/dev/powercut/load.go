//go:build linux

package powercut

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const clients = 6

// ErrLost means that the servers lack a write that they have acknowledged.
var ErrLost = errors.New("an acknowledged write is lost")

// Load is some clients, each of which raises a counter of its own through every server in turn, and writes bulk between.
type Load struct {
	rig     *Rig
	stop    context.CancelFunc
	running sync.WaitGroup
	// answered is each counter's last acknowledged value, and attempted how often it was to be raised.
	answered, attempted [clients]atomic.Int64
	err                 atomic.Pointer[error]
}

// StartLoad starts the clients, which stop by themselves after some time. Each write of bulk has size bytes.
func (r *Rig) StartLoad(atMost time.Duration, size int) *Load {
	ctx, stop := context.WithTimeout(context.Background(), atMost)
	l := &Load{rig: r, stop: stop}
	for client := range clients {
		l.running.Go(func() {
			for n := client; ctx.Err() == nil; n++ {
				l.raise(client, n%len(r.hosts))
				r.Ask(n%len(r.hosts), "PUT", fmt.Sprintf("/kv/bulk-%d-%d", client, n%20), strings.Repeat("x", size))
				time.Sleep(5 * time.Millisecond)
			}
		})
	}
	return l
}

func counter(client int) string { return fmt.Sprint("/kv/count-", client) }

func (l *Load) raise(client, server int) {
	l.attempted[client].Add(1)
	status, answer := l.rig.Ask(server, "POST", counter(client)+"/incr", "")
	if status != http.StatusOK {
		return
	}
	if err := l.judge(client, answer, l.answered[client].Load()+1); err != nil {
		l.err.CompareAndSwap(nil, &err)
		return
	}
	value, _ := strconv.ParseInt(answer, 10, 64) // it has been judged
	l.answered[client].Store(value)
}

func (l *Load) judge(client int, answer string, least int64) error {
	switch value, _ := strconv.ParseInt(answer, 10, 64); { // a missing key counts as zero
	case value < least:
		return fmt.Errorf("%w: counter %d is %d, and must be at least %d", ErrLost, client, value, least)
	case value > l.attempted[client].Load():
		return fmt.Errorf("counter %d is %d, and was raised at most %d times", client, value, l.attempted[client].Load())
	default:
		return nil
	}
}

// Acknowledged returns the sum of the counters, as far as the clients know it.
func (l *Load) Acknowledged() (sum int64) {
	for i := range l.answered {
		sum += l.answered[i].Load()
	}
	return sum
}

// Check demands that some servers have every acknowledged increment, and then that more are acknowledged.
func (l *Load) Check(which ...int) error {
	for _, i := range which {
		for client := range clients {
			least := l.answered[client].Load()
			answer, err := l.rig.await(i, counter(client))
			if err == nil {
				err = l.judge(client, answer, least)
			}
			if err != nil {
				return err
			}
		}
	}
	for goal, deadline := l.Acknowledged()+100, time.Now().Add(time.Minute); l.err.Load() == nil; time.Sleep(10 * time.Millisecond) {
		if l.Acknowledged() >= goal {
			return nil
		} else if time.Now().After(deadline) {
			return errors.New("the servers acknowledge no more writes")
		}
	}
	return *l.err.Load()
}

// Stop ends the load.
func (l *Load) Stop() {
	l.stop()
	l.running.Wait()
}
