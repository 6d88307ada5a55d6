package ftmp

import (
	"fmt"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

const (
	// replyReserve is how many send buffers Reply may fill.
	replyReserve = 64
	// maxUnread is the most views and notices that may wait to be read.
	// Back-pressure cannot limit them, because it cannot stop members from failing.
	maxUnread = 1 << 16
)

// flow is the back-pressure that this member puts on the group. It travels as
// flags beside the acknowledgments, so a sender learns of it before it can send
// more than one further window.
type flow struct {
	flags       wire.Flags
	replied     bool          // the outbox holds replies
	behindSince time.Duration // since when the reader has held the group back, or zero
}

func (p *Participant) hasRoom() bool {
	return p.outbox.size() < p.cfg.SendBuffer && p.epoch.backlogged == 0
}

// readerBehind reports whether unread events are what holds the group back.
func (p *Participant) readerBehind() bool {
	return p.flow.flags&wire.Busy != 0 && p.stream.inbox.size > p.cfg.ReceiveBuffer/2
}

// regulate sets the flags by how full our buffers are. Each is cleared at half
// the level that sets it, so that it does not flutter.
func (p *Participant) regulate(now time.Duration) {
	e, f := p.epoch, &p.flow
	limit := p.cfg.ReceiveBuffer
	if p.leaving {
		limit += 3 * min(limit, defaultReceiveBuffer) // the reader may be the one that waits in Leave
	}
	if f.flags&wire.Busy != 0 {
		limit /= 2
	}
	var flags wire.Flags
	if e.rmp.Retained()+p.staged.size+p.stream.inbox.size > limit {
		flags |= wire.Busy
	}
	if limit = p.cfg.SendBuffer; f.flags&wire.Backlogged != 0 {
		limit /= 2
	}
	if f.replied = f.replied && p.outbox.size() > 0; f.replied && p.outbox.size() > limit {
		flags |= wire.Backlogged
	}
	if flags&f.flags&wire.Busy == 0 {
		e.rmp.Grant()
	}
	if flags != f.flags {
		f.flags = flags
		e.romp.Prompt()
	}

	switch {
	case p.stream.inbox.notices+p.staged.notices > maxUnread:
		p.Abandon(now, fmt.Errorf("%w: more than %d views are waiting", ErrSlowReader, maxUnread))
	case !p.readerBehind():
		f.behindSince = 0
	case f.behindSince == 0:
		f.behindSince = now
	case p.cfg.MaxReaderStall > 0 && now-f.behindSince >= p.cfg.MaxReaderStall:
		p.Abandon(now, fmt.Errorf("%w: the group was held back for MaxReaderStall, %v", ErrSlowReader, p.cfg.MaxReaderStall))
	}
}
