package gateway

import (
	"context"
	"fmt"

	"github.com/goftmp/go-ftmp/connection"
	"github.com/goftmp/go-ftmp/corba/giop"
	"github.com/goftmp/go-ftmp/internal/pack"
)

// replica feeds the group's ordered messages to one life of the backend.
type replica struct {
	cfg     *Config
	backend *backend
	server  *connection.Server
	retries retries
	past    past
	// known says that past tells what the backend has executed. That is not so
	// of one that has failed and come back.
	known bool
}

func newReplica(cfg *Config, b *backend, known bool) *replica {
	r := &replica{cfg: cfg, backend: b, known: known}
	for _, key := range cfg.Objects {
		r.past.touch([]byte(key))
	}
	return r
}

func (r *replica) notify(e connection.Event) {
	switch own := e.Group.Group == r.cfg.Group.Name; {
	case e.Kind != connection.EventMembers:
	case own && len(e.Failed) > 0:
		r.cfg.Logger.Warn(fmt.Sprintf("replicas %v have failed, and %v remain", e.Failed, e.Members))
	case own:
		r.cfg.Logger.Info(fmt.Sprintf("the replicas are %v", e.Members))
	case len(e.Members) == 0:
		r.backend.hangUpAll(func(c client) bool { return c.gateway == e.Group.String() })
	}
}

func (r *replica) handle(ctx context.Context, request connection.Request) ([]byte, error) {
	var e envelope
	ok := pack.Read(request.Data, e.fields)
	m, err := giop.Parse(e.message)
	if !ok || err != nil { // it comes from no gateway
		return giop.Message{Type: giop.MessageError}.Bytes(), nil
	}
	defer context.AfterFunc(ctx, func() { r.backend.fail(context.Cause(ctx)) })()
	who := client{request.Client.String(), e.session}
	switch m.Type {
	case giop.Request:
		return r.request(who, &e, m)
	case giop.LocateRequest:
		_, reply, err := r.backend.call(who, e.codeSets, m, e.message, r.cfg.MaxMessage)
		return reply, err
	case giop.CloseConnection, giop.MessageError:
		r.backend.hangUp(who)
	default:
		// What a CancelRequest names was ordered before it, and so is done.
	}
	return nil, nil
}

func (r *replica) request(who client, e *envelope, m *giop.Message) ([]byte, error) {
	ft, err := giop.ParseFTRequest(m.Context(giop.FTRequestContext))
	marked := err == nil
	if marked {
		if reply := r.retries.admit(ft, e.time, m); reply != nil {
			r.backend.hangUp(who) // the next connection is told any code sets that came with it
			return reply, nil
		}
	}
	// Only its reply shows that a one-way call is over, and the next can begin.
	m.WantReply(e.message)
	m.HideContext(e.message, giop.BiDirectional)
	answer, reply, err := r.backend.call(who, e.codeSets, m, e.message, r.cfg.MaxMessage)
	if err != nil {
		return nil, err
	}
	r.past.add(entry{e.codeSets, e.message, outcomeOf(answer)}, m, answer, r.cfg.MaxLog)
	if _, forwarded := answer.Forwarded(); marked && !forwarded && answer.Status != giop.NeedsAddressingMode {
		r.retries.keep(ft, e.time, reply)
	}
	return reply, nil
}
