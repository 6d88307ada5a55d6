package directory

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/goftmp/go-ftmp/ftmp"
)

// subscriberQueue is how many events may wait for one subscriber.
const subscriberQueue = 64

// Event is an event of a named group. Subscribers share its Data, so it must not be changed.
type Event struct {
	ftmp.Event
	// Outside says that a message comes from an outsider. From is then the member that took it.
	Outside bool
	visit   *visit
}

// Subscription is one local user of this processor's membership of a named
// group. Every subscriber gets every event from the view in which it began, and
// must keep reading them, or the others and the whole group wait.
type Subscription struct {
	membership *membership
	events     chan Event
	gone       chan struct{}
	// rest follows events, and can be read once the membership has ended. It is guarded by the membership's lock.
	rest *[]Event
}

// give waits for room, but not once the group is left, when no more is to come than its buffer held.
func (s *Subscription) give(e Event) {
	m := s.membership
	if m.left.Err() == nil {
		select {
		case s.events <- e:
			return
		case <-s.gone:
			return
		case <-m.left.Done():
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	*s.rest = append(*s.rest, e)
}

// remaining returns the next of the events that came before the end, or the zero one.
func (s *Subscription) remaining() (e Event) {
	select {
	case e = <-s.events:
	default:
		s.membership.mu.Lock()
		defer s.membership.mu.Unlock()
		if rest := *s.rest; len(rest) > 0 {
			e, *s.rest = rest[0], rest[1:]
		}
	}
	return e
}

// Entry returns the group's entry in the directory.
func (s *Subscription) Entry() Entry { return s.membership.lease.Entry }

// Send is [ftmp.Group.Send]. A message is at most MaxMessage-1 bytes.
func (s *Subscription) Send(ctx context.Context, message []byte) error {
	select {
	case <-s.gone:
		return ftmp.ErrClosed
	default:
		return s.membership.send(ctx, s, append([]byte{fromMember}, message...))
	}
}

// Reply answers an outsider's message by unicast. The outsider gets one reply from each processor.
func (s *Subscription) Reply(to Event, reply []byte) error {
	switch m := s.membership; {
	case to.visit == nil:
		return errors.New("directory: only an outsider's message can be replied to")
	case len(reply) > MaxOutside:
		return fmt.Errorf("directory: %w: %d bytes, and an outsider may be sent %d", ftmp.ErrTooLarge, len(reply), MaxOutside)
	default:
		m.mu.Lock()
		defer m.mu.Unlock()
		m.door.reply(to.visit, reply)
		return nil
	}
}

// Events is [ftmp.Group.Events]. If the group is destroyed, the loop ends with ErrDestroyed.
func (s *Subscription) Events(ctx context.Context) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for {
			var e Event
			select {
			case e = <-s.events:
			case <-s.gone:
			case <-s.membership.ended:
			case <-ctx.Done():
				yield(Event{}, ctx.Err())
				return
			}
			if e.Kind == 0 {
				e = s.remaining()
			}
			if e.Kind == 0 || !yield(e, nil) {
				return
			}
			if e.Kind == ftmp.EventLeft && e.Err != nil {
				yield(Event{}, e.Err)
				return
			}
		}
	}
}

// Wait is [ftmp.Group.Wait].
func (s *Subscription) Wait(ctx context.Context) error { return s.membership.group.Wait(ctx) }

// Status is [ftmp.Group.Status].
func (s *Subscription) Status() ftmp.Status { return s.membership.group.Status() }

// ForceViewRiskingSplitBrain is [ftmp.Group.ForceViewRiskingSplitBrain].
func (s *Subscription) ForceViewRiskingSplitBrain() error {
	return s.membership.group.ForceViewRiskingSplitBrain()
}

// Leave ends the subscription. If it is the processor's last, the processor leaves the
// group, as in [ftmp.Group.Leave], and this subscriber gets the events up to EventLeft.
func (s *Subscription) Leave(ctx context.Context) error {
	m := s.membership
	m.mu.Lock()
	i := slices.Index(m.subscribers, s)
	last := i >= 0 && len(m.subscribers) == 1 && !m.leaving
	if i >= 0 && len(m.subscribers) > 1 {
		m.subscribers = slices.Delete(m.subscribers, i, i+1)
		close(s.gone)
	}
	m.leaving = m.leaving || last
	if m.mu.Unlock(); last {
		return m.leave(ctx)
	}
	return nil
}
