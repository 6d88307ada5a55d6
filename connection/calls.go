package connection

import (
	"bytes"
	"fmt"
	"slices"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/ring"
)

// The window of a client replica: its unanswered calls, and their bytes. The
// same bounds hold for the replies that it keeps to calls it has yet to make.
const (
	windowCalls = 8192
	windowBytes = 4 << 20
)

// caller waits for the outcome of a call.
type caller interface{ done(Result, error) }

// calls is a client replica's requests, by number.
type calls struct {
	called    uint64
	confirmed uint64           // the highest number that has been answered
	slots     ring.Queue[slot] // up to called
	size      int

	// ahead has the calls that a sibling has made before us, from aheadFrom on.
	ahead     ring.Queue[*tally]
	aheadFrom uint64
	aheadSize int
}

// slot is a call that this replica has made.
type slot struct {
	caller  caller // until it has been told
	request []byte
	size    int // of the request, which may still be on its way when it is cancelled
	digest  uint32
	flags   byte
	policy  Policy
	tally   *tally // or nil, if the first good reply will do
	void    bool   // it is cancelled, and only its number is left to be used up
	settled bool
}

// room reports whether the window allows another call.
func (c *client) room() bool {
	return c.slots.Len() < windowCalls && c.size < windowBytes && (c.server == nil || !c.server.throttled())
}

// idle reports whether every call is answered or cancelled.
func (c *client) idle() bool {
	for i := range c.slots.Len() {
		if s := c.slots.At(i); s.caller != nil || s.flags&flagOneWay != 0 {
			return false
		}
	}
	return true
}

// fits returns an error if a request can never be sent.
func (c *client) fits(request []byte) error {
	if limit := c.route.MaxMessage - overhead; len(request) > limit {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", ftmp.ErrTooLarge, len(request), limit)
	}
	return nil
}

// call makes the next call. It keeps request until the caller has been told. A
// one-way call has no caller.
func (c *client) call(request []byte, policy Policy, who caller) {
	c.called++
	c.slots.Push(slot{caller: who, request: request, size: len(request), digest: digest(request), policy: policy, tally: c.takeAhead(c.called)})
	s := c.slots.At(c.slots.Len() - 1)
	c.size += len(request)
	if who == nil {
		s.flags |= flagOneWay
	}
	if policy.rule != first {
		s.flags |= flagEach
	}
	number := c.called
	if s.tally != nil {
		// A sibling's copy came first.
		s.tally.awaited = within(s.tally.awaited, c.replicas)
		c.consider(s, number)
		c.release()
	} else if c.phase.Current() == open {
		c.send(s, number)
	}
}

func (c *client) send(s *slot, number uint64) {
	r := record{kind: kindRequest, flags: s.flags, key: c.key, number: number, body: s.request}
	if s.void {
		r.kind = kindCancel
	}
	if s.flags&flagEach != 0 {
		if s.tally == nil {
			s.tally = &tally{}
		}
		s.tally.await(c.replicas)
	} else if c.solo && c.server != nil && c.server.member() {
		r.flags |= flagLocal
	}
	c.out.send(c.route.Name, &r)
}

// each visits the calls that are not settled.
func (c *client) each(visit func(s *slot, number uint64)) {
	for i, n := 0, c.slots.Len(); i < n; i++ {
		if s := c.slots.At(i); !s.settled {
			visit(s, c.called-uint64(n-1-i))
		}
	}
	c.release()
}

func (c *client) resend() {
	c.each(func(s *slot, number uint64) {
		if s.caller == nil && !s.void && s.flags&flagOneWay == 0 {
			c.settle(s, number) // it was only waiting for dissent
		} else {
			c.send(s, number)
		}
	})
}

// reconsider applies the policies to the replicas that are left.
func (c *client) reconsider() {
	c.each(func(s *slot, number uint64) {
		if s.tally != nil {
			s.tally.awaited = within(s.tally.awaited, c.replicas)
			c.consider(s, number)
		}
	})
}

func (c *client) slot(number uint64) *slot {
	if behind := c.called - number; number <= c.called && behind < uint64(c.slots.Len()) {
		if s := c.slots.At(c.slots.Len() - 1 - int(behind)); !s.settled {
			return s
		}
	}
	return nil
}

// onCall takes a request, a cancellation or a reply on our connection.
func (c *client) onCall(from ftmp.ProcessorID, r *record) {
	if r.number > c.called {
		c.onAhead(from, r)
		return
	}
	if r.kind != kindReply {
		return
	}
	s := c.slot(r.number)
	if s == nil {
		return
	}
	if r.flags == statusEarly {
		c.early = true
		return
	}
	c.confirmed = max(c.confirmed, r.number)
	if s.tally == nil && r.flags == statusOK && r.digest == s.digest {
		if s.caller != nil {
			c.tell(s, Result{Data: bytes.Clone(r.body)}, nil)
		}
		c.settle(s, r.number)
	} else {
		if s.tally == nil {
			s.tally = &tally{}
		}
		s.tally.add(from, r)
		c.consider(s, r.number)
	}
	c.release()
}

// consider settles a call if its tally allows.
func (c *client) consider(s *slot, number uint64) {
	t := s.tally
	if len(t.replies) == 0 && t.failure == statusOK {
		return
	}
	if s.caller != nil {
		result, done, err := t.decide(s.policy)
		if len(t.replies) > 0 && t.digest != s.digest {
			result, done, err = Result{}, true, fmt.Errorf("%w: call %d was another request; a client that starts afresh needs a new name, or After", ErrDiverged, number)
		}
		if !done {
			return
		}
		if c.tell(s, result, err); err != nil {
			t.chosen = nil
		}
		t.replies = slices.DeleteFunc(t.replies, func(r Reply) bool { return slices.Contains(result.Dissenters, r.From) })
	}
	if t.chosen == nil || len(t.awaited) == 0 {
		c.settle(s, number)
	}
}

func (c *client) tell(s *slot, result Result, err error) {
	who := s.caller
	s.caller, s.request = nil, nil
	who.done(result, err)
}

func (c *client) settle(s *slot, number uint64) {
	if t := s.tally; t != nil && t.chosen != nil {
		if ids := t.dissenters(t.chosen); len(ids) > 0 {
			c.observer.notify(Event{Kind: EventDissent, Group: c.name, Number: number, Members: ids})
		}
	}
	// Its replies may have come before it was made.
	c.size, c.confirmed = c.size-s.size, max(c.confirmed, number)
	*s = slot{settled: true}
}

// release moves the window on.
func (c *client) release() {
	for c.slots.Len() > 0 && c.slots.At(0).settled {
		c.slots.Pop()
	}
}

// cancel fails a call whose caller is still waiting. Its number must be used up
// all the same, so a cancellation takes the request's place: whichever of them
// is ordered first decides, for all replicas, whether it is executed.
func (c *client) cancel(number uint64, cause error) {
	s := c.slot(number)
	if s == nil || s.caller == nil {
		return
	}
	var result Result
	if s.tally != nil {
		result.Replies = s.tally.replies
	}
	c.tell(s, result, inDoubt(cause))
	if *s = (slot{void: true, size: s.size}); c.phase.Current() == open {
		c.send(s, number)
	}
}

func (c *client) cancelAll(cause error) {
	c.each(func(_ *slot, number uint64) { c.cancel(number, cause) })
}

func (c *client) position() position {
	p := position{server: c.name, called: c.called}
	for i := range c.slots.Len() {
		s := c.slots.At(i)
		answered := s.caller == nil && !s.void && s.flags&flagOneWay == 0
		p.window = append(p.window, slot{request: bytes.Clone(s.request), void: s.void, settled: s.settled || answered})
	}
	return p
}

// restart drops our calls, and goes on from a position. What is unanswered
// there is sent again, one-way, in case its own replica never gets to.
func (c *client) restart(p position) {
	c.each(func(s *slot, _ uint64) {
		if s.caller != nil {
			c.tell(s, Result{}, inDoubt(ErrCatchingUp))
		}
	})
	c.calls = calls{called: p.called}
	for _, s := range p.window {
		if !s.settled {
			s.flags, s.size = flagOneWay, len(s.request)
		}
		c.slots.Push(s)
		c.size += s.size
	}
	if c.release(); c.slots.Len() > 0 {
		c.reopen()
	}
}

// onAhead notes a sibling's call that we have yet to make, and the replies to it.
func (c *client) onAhead(from ftmp.ProcessorID, r *record) {
	if c.phase.Current() != open {
		return
	}
	index := r.number - c.aheadFrom
	switch held := r.number >= c.aheadFrom && index < uint64(c.ahead.Len()); {
	case r.kind == kindReply && r.flags == statusEarly:
		c.forgetAhead()
	case r.kind == kindReply && held:
		t := *c.ahead.At(int(index))
		c.aheadSize -= t.size
		t.add(from, r)
		c.aheadSize += t.size
	case r.kind != kindReply && (c.ahead.Len() == 0 || r.number >= c.aheadFrom && !held):
		if index != uint64(c.ahead.Len()) {
			c.forgetAhead()
			c.aheadFrom = r.number
		}
		c.ahead.Push(&tally{awaited: slices.Clone(c.replicas)})
	}
	for c.ahead.Len() > windowCalls || c.aheadSize > windowBytes {
		c.takeAhead(c.aheadFrom)
	}
}

// takeAhead returns what has been seen of a sibling's call, or nil.
func (c *client) takeAhead(number uint64) *tally {
	if c.ahead.Len() == 0 || c.aheadFrom != number {
		return nil
	}
	t := *c.ahead.At(0)
	c.ahead.Pop()
	c.aheadFrom, c.aheadSize = c.aheadFrom+1, c.aheadSize-t.size
	return t
}

func (c *client) forgetAhead() { c.ahead, c.aheadSize = ring.Queue[*tally]{}, 0 }
