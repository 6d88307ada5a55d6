package gateway

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"slices"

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

// past is what the group's backends have executed, as far as a joiner needs to know.
type past struct {
	count uint64
	chain []byte // a hash of all those requests
	// log has them all, or is nil if that would be too much.
	log     []entry
	logSize int
	// keys are those of the objects that were called, in order, unless there are too many.
	keys    []string
	crowded bool
}

// entry is an executed request.
type entry struct {
	codeSets, message []byte
	outcome           string
}

// outcomeOf returns as much of a reply as must be the same on all replicas. A
// body of more than four bytes may have padding or an object reference in it.
func outcomeOf(reply *giop.Message) string {
	if body := slices.Clone(reply.Body); reply.Status == giop.NoException && len(body) <= 4 {
		if reply.LittleEndian {
			slices.Reverse(body)
		}
		return fmt.Sprintf("the result %x", body)
	}
	return fmt.Sprint("status ", reply.Status)
}

func (p *past) add(e entry, request, reply *giop.Message, maxLog int) {
	// What has reached no servant has changed nothing, and may name no object.
	raised, failed := reply.Exception()
	unread := failed && raised.Completed == giop.CompletedNo && (raised.Name == "OBJECT_NOT_EXIST" || raised.Name == "MARSHAL")
	if unread || reply.Type == giop.MessageError || request.Operation == "_is_a" || request.Operation == "_non_existent" {
		return
	}
	if _, forwarded := reply.Forwarded(); !forwarded && (!failed || raised.Completed != giop.CompletedNo && raised != dropped) {
		p.touch(request.Target.ObjectKey())
	}
	if p.logSize += len(e.message) + entryCost; p.complete() && p.logSize <= maxLog {
		p.log = append(p.log, entry{bytes.Clone(e.codeSets), bytes.Clone(e.message), e.outcome})
	} else {
		p.log = nil
	}
	p.advance(e)
}

func (p *past) advance(e entry) {
	h := sha256.New()
	h.Write(p.chain)
	h.Write(e.message)
	p.count, p.chain = p.count+1, h.Sum(nil)
}

func (p *past) complete() bool { return uint64(len(p.log)) == p.count }

func (p *past) touch(key []byte) {
	switch {
	case p.crowded || slices.Contains(p.keys, string(key)):
	case len(p.keys) == maxObjects || len(key) > maxKey:
		p.crowded, p.keys = true, nil
	default:
		p.keys = append(p.keys, string(key))
	}
}

// snapshot is what a joiner is sent: the objects' states, or else the log, or
// else why it can have neither.
type snapshot struct {
	retries retries
	past    past
	states  [][]byte // by past.keys
	lack    string   // why there are none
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
	c.String(&s.lack)
}

// invoke makes a call of the gateway's own, and returns the reply or what was wrong with it.
func (r *replica) invoke(key, operation string, arguments []byte) (reply *giop.Message, problem string, err error) {
	m := &giop.Message{Type: giop.Request, RequestID: ownID, Target: giop.Target{Key: []byte(key)}, Operation: operation, Body: arguments}
	if reply, _, err = r.backend.call(client{}, nil, m, m.Bytes(), maxState); err != nil || reply.Type == giop.Reply && reply.Status == giop.NoException {
		return reply, "", err
	}
	problem = "an exception"
	if raised, ok := reply.Exception(); ok {
		problem = fmt.Sprintf("%.80q", raised.Name)
	}
	return nil, fmt.Sprintf("%s on object %.80q gives %s", operation, key, problem), nil
}

// Snapshot implements connection.State.
func (r *replica) Snapshot() (io.WriterTo, error) {
	s, size := snapshot{retries: r.retries, past: r.past}, 0
	if r.past.crowded {
		s.lack = fmt.Sprintf("more than %d objects have been called", maxObjects)
	}
	defer r.backend.hangUp(client{})
	for i := 0; i < len(r.past.keys) && s.lack == ""; i++ {
		reply, problem, err := r.invoke(r.past.keys[i], "get_state", nil)
		if err != nil {
			return nil, err
		}
		var state []byte
		if s.lack = problem; reply != nil {
			c := cdr.Reader(reply.Body, 0, reply.LittleEndian)
			c.Octets(&state)
			if size += len(state); !c.OK() || size > maxState {
				s.lack = "get_state gives no sequence of octets, or over 256 MiB in all"
			}
		}
		s.states = append(s.states, state)
	}
	if s.lack != "" {
		s.states = nil
	}
	return bytes.NewReader(pack.Append(nil, s.fields)), nil
}

// Restore implements connection.State. It leaves the backend alone until the snapshot is whole.
func (r *replica) Restore(from io.Reader) error {
	data, err := io.ReadAll(io.LimitReader(from, 3*maxState))
	if err != nil {
		return err
	}
	var s snapshot
	defer r.backend.hangUpAll(func(client) bool { return true })
	switch {
	case !pack.Read(data, s.fields) || s.lack == "" && len(s.states) != len(s.past.keys):
		err = cannotCatchUp("the snapshot comes from no gateway")
	case s.lack == "":
		err = r.setStates(&s)
	case !s.past.complete():
		err = cannotCatchUp("%s, and the requests so far no longer fit the log", s.lack)
	case !r.known:
		err = cannotCatchUp("%s, so it would need the log of requests, and may have executed some; start it afresh, and then this gateway", s.lack)
	default:
		err = r.replay(s.past.log)
	}
	if err == nil {
		r.retries, r.past, r.known = s.retries, s.past, true
		r.retries.index()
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
		if _, problem, err := r.invoke(key, "set_state", c.Bytes()); err != nil {
			return err
		} else if problem != "" {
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
	if done.count != r.past.count || !bytes.Equal(done.chain, r.past.chain) {
		return cannotCatchUp("it has executed requests that the group has not")
	}
	for _, e := range log[done.count:] {
		m, err := giop.Parse(e.message)
		if err != nil {
			return cannotCatchUp("the log cannot be read: %v", err)
		}
		// The log does not say whose a request was, so those with the same code sets share a connection.
		reply, _, err := r.backend.call(client{string(e.codeSets), uint64(m.Version) + 1}, e.codeSets, m, e.message, r.cfg.MaxMessage)
		if err != nil {
			return err
		}
		if got := outcomeOf(reply); got != e.outcome {
			return cannotCatchUp("it answers the logged request %.80q with %s, and the others did with %s; it must start with no state, and be deterministic", m.Operation, got, e.outcome)
		}
	}
	return nil
}
