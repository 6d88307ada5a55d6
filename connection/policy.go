package connection

import (
	"bytes"
	"fmt"
	"slices"

	ftmp "github.com/goftmp/go-ftmp"
)

// Policy says how the replies of a server's replicas make one result. It counts
// the replicas that the server had when the call was ordered, less those that
// fail without a reply. The zero value is First.
type Policy struct {
	rule rule
	n    int
}

type rule int

const (
	first rule = iota
	last
	allEqual
	majority
	nEqual
	percent
	every
)

// First takes the first reply. It is the cheapest, since a replica that has
// seen another's reply does not send its own.
func First() Policy { return Policy{} }

// Last waits for all replies and takes the last.
func Last() Policy { return Policy{rule: last} }

// AllEqual needs the same reply from all replicas.
func AllEqual() Policy { return Policy{rule: allEqual} }

// Majority needs the same reply from more than half of the replicas.
func Majority() Policy { return Policy{rule: majority} }

// Equal needs the same reply from n replicas, from 1 to [ftmp.MaxMembers].
func Equal(n int) Policy { return Policy{nEqual, n} }

// Percent needs the same reply from at least p percent of the replicas, from 1 to 100.
func Percent(p int) Policy { return Policy{percent, p} }

// Every waits for all replies, which are in [Result.Replies], and takes the most common.
func Every() Policy { return Policy{rule: every} }

func (p Policy) check() error {
	if p.rule == nEqual && (p.n < 1 || p.n > ftmp.MaxMembers) || p.rule == percent && (p.n < 1 || p.n > 100) {
		return badField("Policy", fmt.Sprintf("asks for %d; Equal takes 1 to %d, and Percent 1 to 100", p.n, ftmp.MaxMembers))
	}
	return nil
}

// needs returns how many of so many replicas must agree.
func (p Policy) needs(replicas int) int {
	switch p.rule {
	case allEqual:
		return replicas
	case majority:
		return replicas/2 + 1
	case nEqual:
		return p.n
	case percent:
		return (replicas*p.n + 99) / 100
	default:
		return 1
	}
}

// Reply is one server replica's reply.
type Reply struct {
	From ftmp.ProcessorID
	Data []byte
}

// Result is what came of a call. With ErrDisagreement, it has the most common reply.
type Result struct {
	// Data is the caller's to keep.
	Data []byte
	// Replies are those that had come when the policy was met, in the order in
	// which they did. With First there are none.
	Replies []Reply
	// Dissenters are the replicas whose Replies differ from Data. Those that
	// differ later are named by an EventDissent.
	Dissenters []ftmp.ProcessorID
}

// tally is the replies to one call.
type tally struct {
	awaited []ftmp.ProcessorID // the replicas that have yet to reply
	replies []Reply
	digest  uint32             // of the request that they answer
	mute    []ftmp.ProcessorID // those that have answered, and had no reply to give
	failure status             // why
	size    int
	chosen  []byte // the result, once there is one
}

func (t *tally) has(replica ftmp.ProcessorID) bool {
	return slices.ContainsFunc(t.replies, func(r Reply) bool { return r.From == replica })
}

func (t *tally) await(replicas []ftmp.ProcessorID) {
	t.awaited = slices.DeleteFunc(slices.Clone(replicas), t.has)
}

func (t *tally) add(from ftmp.ProcessorID, r *record) {
	t.awaited = slices.DeleteFunc(t.awaited, func(id ftmp.ProcessorID) bool { return id == from })
	switch {
	case t.has(from) || len(t.replies) == ftmp.MaxMembers:
	case r.flags != statusOK:
		t.failure, t.mute = r.flags, with(t.mute, from)
	default:
		t.replies, t.digest = append(t.replies, Reply{from, bytes.Clone(r.body)}), r.digest
		t.size += len(r.body)
	}
}

func (t *tally) dissenters(data []byte) (ids []ftmp.ProcessorID) {
	for _, r := range t.replies {
		if !bytes.Equal(r.Data, data) {
			ids = append(ids, r.From)
		}
	}
	slices.Sort(ids)
	return ids
}

// decide reports whether the replies settle a call, and how.
func (t *tally) decide(p Policy) (result Result, done bool, err error) {
	complete := len(t.awaited) == 0
	switch {
	case t.failure == statusCancelled:
		return Result{}, true, ErrCancelled
	case len(t.replies) == 0:
		return Result{}, t.failure != statusOK && (complete || p.rule == first), t.explain()
	case p.rule == first:
		return Result{Data: t.replies[0].Data}, true, nil
	}
	best, votes := t.replies[len(t.replies)-1].Data, 0
	for _, r := range t.replies {
		if n := len(t.replies) - len(t.dissenters(r.Data)); n > votes && p.rule != last {
			best, votes = r.Data, n
		}
	}
	counted := len(t.replies) + len(t.awaited) + len(without(slices.DeleteFunc(slices.Clone(t.mute), t.has), t.awaited))
	switch {
	case p.rule == last || p.rule == every:
		done = complete
	case votes >= p.needs(counted):
		done = true
	case complete && votes == len(t.replies) && t.failure != statusOK:
		return Result{}, true, t.explain()
	case complete:
		done, err = true, inDoubt(fmt.Errorf("%w: %d of %d agree, and %d must", ErrDisagreement, votes, counted, p.needs(counted)))
	}
	if done {
		result, t.chosen = Result{Data: bytes.Clone(best), Dissenters: t.dissenters(best)}, best
		for _, r := range t.replies {
			result.Replies = append(result.Replies, Reply{r.From, bytes.Clone(r.Data)})
		}
	}
	return result, done, err
}

func (t *tally) explain() error {
	switch t.failure {
	case statusOK:
		return nil
	case statusTooLarge:
		return inDoubt(fmt.Errorf("%w: the call was executed, and its reply exceeds the group's MaxMessage", ftmp.ErrTooLarge))
	default:
		return inDoubt(fmt.Errorf("%w the reply: this client replica is too far behind, or a new one that uses old numbers", ErrForgotten))
	}
}
