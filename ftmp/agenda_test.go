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

func TestAmongManyIdleGroupsAHeartbeatCausesAFlushOnlyIfItRevealsALoss(t *testing.T) {
	var pair [2]*Processor
	for i := range pair {
		p, err := NewProcessor(ProcessorConfig{ID: ProcessorID(i + 1), Limits: transport.Limits{MaxDatagram: 1472, Buffer: 1 << 20}, Rand: rand.New(rand.NewPCG(1, uint64(i)))})
		for name := 0; err == nil && name < 2*manyStreams; name++ {
			_, err = p.Join(0, GroupConfig{Name: fmt.Sprint(name), Founders: []ProcessorID{1, 2}})
		}
		if pair[i] = p; err != nil {
			t.Fatal(err)
		}
	}
	var out Output
	var now time.Duration
	heard, stirred := 0, 0
	runUntil := func(end time.Duration) {
		for ; now < end; now += 100 * time.Microsecond {
			for i, p := range pair {
				p.Flush(now, &out)
				for _, d := range out.Datagrams {
					pair[1-i].Receive(now, transport.Datagram{Data: d.Data})
				}
				heard, stirred = heard+len(out.Datagrams), stirred+len(pair[1-i].agenda.stirred)
			}
		}
	}
	runUntil(2 * time.Second)
	heard, stirred = 0, 0
	if runUntil(3 * time.Second); heard < 1000 || stirred > 0 {
		t.Errorf("in an idle second, %d heartbeats cause %d flushes of a group", heard, stirred)
	}

	// A message is lost, and a plain heartbeat tells of it.
	sender, receiver := pair[0].groups[7], pair[1].groups[7]
	if err := sender.Send(nil); err != nil {
		t.Fatal(err)
	}
	pair[0].Flush(now, &out)
	sender.epoch.romp.Prompt()
	sender.stir()
	pair[0].Flush(now, &out)
	pair[1].Flush(now, &Output{})
	if pair[1].Receive(now, transport.Datagram{Data: out.Datagrams[0].Data}); pair[1].Deadline() > now+time.Millisecond || !receiver.stream.stirred {
		t.Errorf("the repair is not asked for until %v later", pair[1].Deadline()-now)
	}
	if runUntil(now + 2*time.Millisecond); receiver.delivered != 1 || sender.delivered != 1 {
		t.Errorf("the message is delivered %d and %d times", sender.delivered, receiver.delivered)
	}
}
