package gateway

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/corba/giop"
	"github.com/goftmp/go-ftmp/corba/internal/cdr"
	"github.com/goftmp/go-ftmp/internal/pack"
)

const (
	// maxObjects is how many objects' states a snapshot can hold, and maxKey how long their keys can be.
	maxObjects = 1 << 12
	maxKey     = 1 << 10
	maxState   = 256 << 20
	entryCost  = 96
)

// makeRoom forgets one object that has been destroyed, or all if none has.
func (r *replica) makeRoom() error {
	p := &r.past
	for range p.keys {
		p.probed %= len(p.keys)
		reply, err := r.ask(p.keys[p.probed], "_non_existent", nil)
		if err != nil {
			return err
		}
		if r.destroyed(p.keys[p.probed], reply) || reply.Status == giop.NoException && bytes.Equal(reply.Body, []byte{1}) {
			p.forget(p.probed)
			return nil
		}
		p.probed++
	}
	p.overflow()
	return nil
}

// destroyed reports whether a reply says so of an object. One that the operator has named may be misspelt instead.
func (r *replica) destroyed(key string, reply *giop.Message) bool {
	raised, _ := reply.Exception()
	return raised.Name == "OBJECT_NOT_EXIST" && !slices.Contains(r.cfg.Objects, key)
}

// snapshot is what a joiner is sent: the objects' states, or else the log, or
// else why it can have neither.
type snapshot struct {
	retries *retries
	past    past
	states  [][]byte // by past.keys
	lack    string   // why there are none
	trail   trail
}

func (s *snapshot) fields(c *pack.Codec) {
	s.retries.fields(c)
	p := &s.past
	pack.Uint(c, &p.count)
	c.Bytes(&p.chain)
	pack.List(c, &p.log, maxState/entryCost, func(c *pack.Codec, e *entry) {
		c.Bytes(&e.codeSets)
		c.Bytes(&e.message)
		c.String(&e.outcome)
	})
	pack.Uint(c, &p.logSize)
	pack.List(c, &p.keys, maxObjects, (*pack.Codec).String)
	c.Bool(&p.crowded)
	pack.List(c, &s.states, maxObjects, (*pack.Codec).Bytes)
	if c.String(&s.lack); c.More() {
		s.trail.fields(c)
	}
}

// ask makes a call of the gateway's own.
func (r *replica) ask(key, operation string, arguments []byte) (*giop.Message, error) {
	m := &giop.Message{Type: giop.Request, RequestID: ownID, Target: giop.Target{Key: []byte(key)}, Operation: operation, Body: arguments}
	reply, _, err := r.backend.call(nil, m, m.Bytes(), maxState)
	return reply, err
}

// problemWith says what is wrong with the reply to such a call, if anything.
func problemWith(reply *giop.Message, operation, key string) string {
	if reply.Type == giop.Reply && reply.Status == giop.NoException {
		return ""
	}
	problem := "an exception"
	if raised, ok := reply.Exception(); ok {
		problem = fmt.Sprintf("%.80q", raised.Name)
	}
	return fmt.Sprintf("%s on object %.80q gives %s", operation, key, problem)
}

// Snapshot implements connection.State.
func (r *replica) Snapshot() (io.WriterTo, error) {
	s, size := snapshot{retries: r.retries, trail: r.trail}, 0
	if r.inDoubt() {
		s.past.count, s.lack = 1, errDonorInDoubt.Error() // and no log
		return bytes.NewReader(pack.Append(nil, s.fields)), nil
	}
	// To step out ends the transfer, so it waits for as long as a client would.
	began := time.Now()
	defer r.backend.mind(func() {
		if time.Since(began) >= clientPatience*r.cfg.BackendTimeout {
			r.stepOut()
		}
	})()
	for len(s.states) < len(r.past.keys) && s.lack == "" {
		key := r.past.keys[len(s.states)]
		reply, err := r.ask(key, "get_state", nil)
		if err != nil {
			return nil, err
		}
		if r.destroyed(key, reply) {
			r.past.forget(len(s.states))
			continue
		}
		var state []byte
		if s.lack = problemWith(reply, "get_state", key); s.lack == "" {
			c := cdr.Reader(reply.Body, 0, reply.LittleEndian)
			c.Octets(&state)
			if size += len(state); !c.OK() || size > maxState {
				s.lack = "get_state gives no sequence of octets, or over 256 MiB in all"
			}
		}
		s.states = append(s.states, state)
	}
	switch s.past = r.past; {
	case s.lack != "":
		s.states = nil
	case r.past.crowded:
		s.lack = fmt.Sprintf("more than %d objects have been called, or one with a key of over %d bytes", maxObjects, maxKey)
	case len(s.states) == 0 && r.past.count > 0:
		s.lack = "no object that has been called is left"
	}
	return bytes.NewReader(pack.Append(nil, s.fields)), nil
}

// Restore implements connection.State. It leaves the backend alone until the snapshot is whole.
// Nobody waits for a joiner, so the backend may take as long as it needs.
func (r *replica) Restore(from io.Reader) error {
	data, err := io.ReadAll(io.LimitReader(from, 3*maxState))
	if err != nil {
		return err
	}
	s := snapshot{retries: &retries{}}
	switch {
	case !pack.Read(data, s.fields) || s.lack == "" && len(s.states) != len(s.past.keys):
		err = cannotCatchUp("the snapshot comes from no gateway")
	case s.lack == errDonorInDoubt.Error():
		err = errDonorInDoubt
	case s.lack == "":
		err = r.setStates(&s)
	case r.known && r.past.count == s.past.count && bytes.Equal(r.past.chain, s.past.chain) && r.trail == s.trail: // it has missed nothing
	case !s.past.complete():
		err = cannotCatchUp("%s, and the requests so far no longer fit the log", s.lack)
	case !r.known && s.past.count > 0:
		err = cannotCatchUp("%s, so it would need the log of requests, and may have executed some; start it afresh, and then this gateway", s.lack)
	default:
		err = r.replay(s.past.log)
	}
	if err == nil {
		keys := s.past.keys
		r.retries, r.past, r.trail, r.known = s.retries, s.past, s.trail, true
		r.past.keys = nil
		for _, key := range keys {
			r.past.touch(key)
		}
	}
	return err
}

func cannotCatchUp(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrCannotCatchUp, fmt.Sprintf(format, args...))
}

func (r *replica) setStates(s *snapshot) error {
	for i, key := range s.past.keys {
		c := cdr.Writer(nil, false)
		c.Octets(&s.states[i])
		if reply, err := r.ask(key, "set_state", c.Bytes()); err != nil {
			return err
		} else if problem := problemWith(reply, "set_state", key); problem != "" {
			return cannotCatchUp("%s", problem)
		}
	}
	return nil
}

// replay executes the requests that the backend has not. One that was excluded
// has executed the first of them.
func (r *replica) replay(log []entry) error {
	var done past
	for _, e := range log[:min(uint64(len(log)), r.past.count)] {
		done.advance(e)
	}
	alike := func(ours, theirs entry) bool { return unpadded(ours.outcome) == unpadded(theirs.outcome) }
	if done.count != r.past.count || !bytes.Equal(done.chain, r.past.chain) || !slices.EqualFunc(r.past.log, log[:len(r.past.log)], alike) {
		return cannotCatchUp("it has executed requests that the group has not, or with other outcomes")
	}
	for _, e := range log[done.count:] {
		m, err := giop.Parse(e.message)
		if err != nil {
			return cannotCatchUp("the log cannot be read: %v", err)
		}
		reply, _, err := r.backend.call(e.codeSets, m, e.message, r.cfg.MaxMessage)
		if err != nil {
			return err
		}
		if got := outcomeOf(reply); unpadded(got) != unpadded(e.outcome) {
			return cannotCatchUp("it answers the logged request %.80q with %s, and the others did with %s; it must start with no state, and be deterministic", m.Operation, got, e.outcome)
		}
	}
	return nil
}
