package gateway

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/goftmp/go-ftmp/corba/giop"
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
	listed  map[string]bool // the keys
	probed  int             // the index of the next to be asked whether it still exists
}

// entry is an executed request.
type entry struct {
	codeSets, message []byte
	outcome           string
}

func (p *past) add(e entry, request, reply *giop.Message, maxLog int) {
	// What has reached no servant has changed nothing, and may name no object.
	raised, failed := reply.Exception()
	unread := failed && raised.Completed == giop.CompletedNo && (raised.Name == "OBJECT_NOT_EXIST" || raised.Name == "MARSHAL")
	if unread || reply.Type == giop.MessageError || request.Operation == "_is_a" || request.Operation == "_non_existent" {
		return
	}
	if _, forwarded := reply.Forwarded(); !forwarded && (!failed || raised.Completed != giop.CompletedNo && raised != dropped) {
		p.touch(string(request.Target.ObjectKey()))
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

// touch lists an object, which may be one too many.
func (p *past) touch(key string) {
	switch {
	case p.crowded || p.listed[key]:
	case len(key) > maxKey:
		p.overflow()
	default:
		if p.listed == nil {
			p.listed = map[string]bool{}
		}
		p.keys, p.listed[key] = append(p.keys, key), true
	}
}

func (p *past) overflow() { p.crowded, p.keys, p.listed = true, nil, nil }

func (p *past) forget(i int) {
	delete(p.listed, p.keys[i])
	p.keys = slices.Delete(p.keys, i, i+1)
}
