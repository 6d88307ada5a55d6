package sim

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strconv"
	"time"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/harness/record"
	"github.com/goftmp/go-ftmp/wire"
)

// maxTag is the most that the simulator puts before a payload, to name it.
const maxTag = binary.MaxVarintLen32

var errAbandoned = errors.New("abandoned by the scenario")

// seat is a process's part in one group. It plays the application: it offers
// the scenario's messages, and writes all that it is told into the trace.
type seat struct {
	*ftmp.Participant
	process        *process
	plan           groupPlan
	cfg            ftmp.GroupConfig
	id             wire.GroupID
	wanted         []wanted
	sent           int
	served         int // the number of the last of them that was delivered back
	pending        int // sent, and neither delivered back nor in doubt
	voter, founder bool
	leaving        bool
	draining       bool // it leaves once it has sent what it wants to
	forced         bool // it has forced a view that is not yet on the wire
	heardGroupAt   time.Duration

	// What it has read.
	state     ftmp.EventKind // of the last view, loss of quorum or exclusion
	view      *ftmp.View
	delivered int // in that view
	left      bool
	outcome   error
}

// wanted is a message that the group has yet to take: an App's, or so many bytes of filler.
type wanted struct {
	payload []byte
	fromApp bool
	size    int
}

// sentMessage is what a tag stands for.
type sentMessage struct {
	name, digest   string
	sum            uint32
	size           int
	sender         *seat
	fromApp, reply bool
}

func (p *process) join(group int) {
	w := p.world
	plan := w.plans[group]
	if s := p.seat(plan.name); s != nil {
		if s.leaving && !slices.Contains(p.rejoin, group) {
			p.rejoin = append(p.rejoin, group)
		}
		return
	}
	if err := p.sit(plan, w.scenario.groupConfig(plan, p.host)); err != nil {
		w.fail("%w", err)
	}
}

func (p *process) sit(plan groupPlan, cfg ftmp.GroupConfig) error {
	participant, err := p.processor.Join(p.now(), cfg)
	if err != nil {
		return err
	}
	s := &seat{Participant: participant, process: p, plan: plan, cfg: cfg, id: wire.GroupNamed(plan.name), voter: !cfg.NonVoter}
	s.founder = slices.Contains(cfg.Founders, p.host.id())
	p.seats, p.world.seats = append(p.seats, s), append(p.world.seats, s)
	// A merged stream ends with its last group, and the next is another one.
	if len(p.seats) == 1 {
		p.streams++
	}
	join := conformance.Event{Kind: conformance.Join, ID: uint32(p.host.id()), Agreed: cfg.Delivery == ftmp.Agreed}
	// A Layer suspends merging as it sees fit, which a trace does not show.
	if cfg.Merge != "" && p.world.options.NewLayer == nil {
		join.Stream = cfg.Merge + strconv.Itoa(p.streams)
	}
	s.record(join)
	p.poke()
	return nil
}

func (s *seat) record(e conformance.Event) {
	w := s.process.world
	e.Process, e.Group, e.Time = s.process.name, s.plan.name, w.now
	w.trace = append(w.trace, e)
}

// offer sends the scenario's messages for as long as the group takes them.
func (s *seat) offer() {
	w := s.process.world
	for len(s.wanted) > 0 {
		next := s.wanted[0]
		if !next.fromApp {
			next.payload = w.filler(next.size)
		}
		if err := s.send(next.payload, next.fromApp); errors.Is(err, ftmp.ErrFull) || err != nil && !s.draining {
			return
		}
		s.wanted = s.wanted[1:]
	}
	if s.draining {
		s.Leave()
	}
}

// filler returns bytes that differ from message to message and from place to place.
func (w *world) filler(size int) []byte { return w.fill(len(w.messages)%251, size) }

func (w *world) fill(offset, size int) []byte {
	for len(w.noise) < offset+size {
		w.noise = binary.LittleEndian.AppendUint64(w.noise, uint64(len(w.noise)+1)*0x9e3779b97f4a7c15)
	}
	return w.noise[offset : offset+size]
}

func (s *seat) send(payload []byte, fromApp bool) error {
	if err := s.Ready(); err != nil {
		return err
	}
	return s.queue(payload, sentMessage{fromApp: fromApp})
}

// answer replies to another member's message, if the scenario asks for that. A reply that is refused is dropped.
func (s *seat) answer(m sentMessage) {
	if r := &s.process.host.replies; r.count > 0 && !m.reply && m.sender != s {
		r.count--
		_ = s.queue(s.process.world.filler(r.size), sentMessage{reply: true})
	}
}

func (s *seat) queue(payload []byte, m sentMessage) error {
	w, send := s.process.world, s.Send
	if m.reply {
		send = s.Reply
	}
	w.scratch = append(binary.AppendUvarint(w.scratch[:0], uint64(len(w.messages))), payload...)
	if err := send(w.scratch); err != nil {
		return err
	}
	s.sent++
	s.pending++
	s.process.sent++
	m.name, m.sender = s.process.name+"#"+strconv.Itoa(s.process.sent), s
	m.sum, m.size = crc32.ChecksumIEEE(payload), len(payload)
	m.digest = digest(m.size, m.sum)
	w.messages, w.largest = append(w.messages, m), max(w.largest, len(w.scratch)+maxTag)
	s.record(conformance.Event{Kind: conformance.Send, Message: m.name, Data: m.digest})
	return nil
}

func digest(size int, sum uint32) string { return fmt.Sprintf("%dB/%08x", size, sum) }

func (s *seat) deliver(e ftmp.Event) {
	w, r := s.process.world, record.Event(e)
	switch e.Kind {
	case ftmp.EventMessage:
		m := w.identify(&e)
		if m.sender == s {
			s.pending--
			s.served = s.sent - s.pending
		}
		s.delivered++
		w.progress++
		if r.Message, r.Data = m.name, m.digest; !m.fromApp {
			s.record(r)
			s.answer(m)
			return
		}
	case ftmp.EventView:
		s.state, s.view, s.delivered = e.Kind, e.View, 0
		if slices.ContainsFunc(w.running(s.plan.name), func(other *seat) bool {
			return other.cfg.MaxMessage != s.cfg.MaxMessage && other.view != nil && other.view.Identity == e.View.Identity && other.view.Number == e.View.Number
		}) {
			w.fail("%s is in a view with a member whose settings differ", s.process.name)
		}
	case ftmp.EventNoQuorum, ftmp.EventExcluded:
		s.state, s.pending = e.Kind, s.pending-e.InDoubt
		w.marks["messages in doubt"] += uint64(e.InDoubt)
	case ftmp.EventLeft:
		if s.left, s.outcome = true, e.Err; !s.leaving && !s.deserves(e.Err) {
			w.fail("%s was put out of group %s: %w", s.process.name, s.plan.name, e.Err)
		}
	case ftmp.EventFault:
		w.markFault(e.Err)
	}
	if e.Kind != ftmp.EventFault { // which the log has already put in the trace
		s.record(r)
	}
	if app := s.process.app; app != nil {
		e.Data = bytes.Clone(e.Data)
		app.Deliver(e)
	}
}

// deserves reports whether a member's own settings account for the error that has ended it.
func (s *seat) deserves(err error) bool {
	differs := func(other *seat) bool { return other.id == s.id && other.cfg.MaxMessage != s.cfg.MaxMessage }
	return errors.Is(err, ftmp.ErrSlowReader) && s.cfg.MaxReaderStall > 0 || errors.Is(err, ftmp.ErrMismatch) && slices.ContainsFunc(s.process.world.seats, differs)
}

// identify takes the tag off a message, and returns what the tag stands for,
// with the digest of the content as it arrived.
func (w *world) identify(e *ftmp.Event) sentMessage {
	m := sentMessage{name: "unknown"}
	if tag, n := binary.Uvarint(e.Data); n > 0 && tag < uint64(len(w.messages)) {
		m, e.Data = w.messages[tag], e.Data[n:]
	}
	if sum := crc32.ChecksumIEEE(e.Data); sum != m.sum || len(e.Data) != m.size {
		m.digest = digest(len(e.Data), sum)
	}
	return m
}
