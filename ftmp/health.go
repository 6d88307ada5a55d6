package ftmp

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/goftmp/go-ftmp/ftmp/internal/health"
	"github.com/goftmp/go-ftmp/wire"
)

// timeAcknowledgments measures each member's round trip.
func (e *epoch) timeAcknowledgments(now time.Duration) {
	var fresh uint64
	if sent := e.rmp.Held()[e.self]; sent != e.timedUpTo {
		fresh, e.timedUpTo = sent, sent
	}
	for rank := range e.peers {
		e.peers[rank].roundTrip.Observe(now, e.romp.Acknowledged(rank, e.self), fresh)
	}
}

// examine looks, about once in each heartbeat, for members that hold the group
// back. It logs those that go on doing so, and lets PGMP judge those that acknowledge nothing.
func (p *Participant) examine(now time.Duration) {
	e := p.epoch
	elapsed := now - e.examinedAt
	if elapsed < p.cfg.Heartbeat/2 {
		return
	}
	// Time in which this processor was not running is nobody else's fault.
	if e.examinedAt = now; elapsed > 2*p.cfg.Heartbeat {
		e.wokeAt, elapsed = now, 2*p.cfg.Heartbeat
	}
	for rank := range e.peers {
		peer := &e.peers[rank]
		switch {
		case e.frozen: // nobody acknowledges any more
			e.waits[rank] = 0
		case rank != e.self && peer.contact.Silence(now) < p.cfg.timing().Late():
			e.waits[rank] = peer.lag.Observe(elapsed, rank, e.rmp.Held(), e.romp.Acknowledged)
		}
		// A silence that lasts ends the view, which is logged with its cause.
		if cause := p.holding(now, rank); cause != health.Silent && peer.episode.Note(now, cause, p.cfg.Timeout) {
			p.log(slog.LevelWarn, fmt.Sprintf("member %d holds the group back: %s; %s", e.view.Members[rank].ID, causes[cause].what, causes[cause].remedy))
		}
	}
	p.pgmp.Waiting(now, e.waits)
}

// holding returns why the group waits for a member.
func (p *Participant) holding(now time.Duration, rank int) health.Cause {
	e, late := p.epoch, p.cfg.timing().Late()
	switch {
	case rank != e.self && e.peers[rank].contact.Silence(now) >= late:
		return health.Silent
	case e.starved.With(e.self, p.punctuality.Starved()).Has(rank):
		return health.Starved
	case p.laggards().Has(rank):
		return health.Unread
	case e.waits[rank] >= late:
		return health.Unacknowledged
	default:
		return health.None
	}
}

// laggards returns the members that are Busy.
func (p *Participant) laggards() wire.Set { return p.epoch.busy.With(p.epoch.self, p.flow.Busy()) }

var causes = [...]struct{ what, remedy string }{
	health.Starved: {
		"it is starved: much of the time it is not running when it should be",
		"give its process more CPU, or look for throttling, swapping and pauses on its host",
	},
	health.Unread: {
		"its buffers are full: its events are not being read fast enough",
		"make its reader faster, or give it MaxReaderStall (--max-reader-stall) so that it drops out",
	},
	health.Unacknowledged: {
		"it is heard, but does not acknowledge: datagrams to it are being lost",
		"look for a firewall, or a narrow or congested path, on the way to it",
	},
}
