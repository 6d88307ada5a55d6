package ftmp

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/goftmp/go-ftmp/transport"
)

func TestAFlushAttendsOnlyToGroupsWithWorkAndNoneMissesItsHeartbeat(t *testing.T) {
	p, err := NewProcessor(ProcessorConfig{ID: 1, Limits: transport.Limits{MaxDatagram: 1472, Buffer: 1 << 20}, Rand: rand.New(rand.NewPCG(1, 1))})
	if err != nil {
		t.Fatal(err)
	}
	var out Output
	var now time.Duration
	flushedAt := map[*Participant]time.Duration{}
	for i := range 10 * manyStreams {
		now += 137 * time.Microsecond
		if _, err := p.Join(now, GroupConfig{Name: fmt.Sprint(i), Founders: []ProcessorID{1}}); err != nil {
			t.Fatal(err)
		}
	}
	flushes := 0
	for ; now < 3*time.Second; now = max(now, p.Deadline()) {
		if p.Flush(now, &out); now > 2*time.Second {
			flushes++
		}
		for _, g := range p.flushed {
			if beat := g.cfg.Heartbeat; now > 2*time.Second && now-flushedAt[g] > beat+beat/8 {
				t.Fatalf("group %s is left alone for %v", g.cfg.Name, now-flushedAt[g])
			}
			flushedAt[g] = now
		}
	}
	p.Flush(now, &out)
	if err := p.groups[7].Send(nil); err != nil || p.Deadline() > now {
		t.Fatalf("a message is not due at once: %v", err)
	}
	if p.Flush(now, &out); len(p.flushed) != 1 || flushes > 600 || len(flushedAt) != len(p.groups) {
		t.Errorf("one message flushes %d groups, and an idle second takes %d flushes", len(p.flushed), flushes)
	}
}
