package connection

import (
	"bytes"

	ftmp "github.com/goftmp/go-ftmp"
)

// Request is one call, as a server replica gets it.
type Request struct {
	Client Name
	// Number rises by one with each call of the Client, across its connections.
	Number uint64
	// Data is the handler's to keep.
	Data []byte
	// OneWay says that nobody reads the reply.
	OneWay bool
}

type jobKind uint8

const (
	jobExecute jobKind = iota + 1
	jobSkip            // its number was taken by a cancellation
	jobRepeat          // a duplicate, which gets the same answer again
	jobCancelLate
	jobNotify
	jobForget
)

// job is one step for a replica's executor. All replicas get the same ones.
type job struct {
	kind   jobKind
	flags  byte
	silent bool // this replica was not yet a member, so nobody waits for its reply
	from   ftmp.ProcessorID
	peer   *peer // of which the executor reads only name, key and solo
	number uint64
	data   []byte
	event  *Event
}

// wantsAnswer reports whether a processor has to do anything with the job's answer.
func (j *job) wantsAnswer(self ftmp.ProcessorID) bool {
	if j.flags&flagLocal != 0 {
		return j.from == self
	}
	return j.kind < jobNotify && !j.silent
}

// application is the user's part of a server replica.
type application struct {
	handle   func(Request) ([]byte, error)
	notify   func(Event)
	maxReply int
}

// perform does a job. An error is the handler's, and ends the replica.
func (app *application) perform(j *job, m *memory) (a answer, err error) {
	switch j.kind {
	case jobExecute:
		a.digest = digest(j.data)
		oneWay := j.flags&flagOneWay != 0
		if a.data, err = app.handle(Request{j.peer.name, j.number, j.data, oneWay}); oneWay {
			a.data = nil
		} else if len(a.data) > app.maxReply {
			a.status, a.data = statusTooLarge, nil
		}
		a.data = bytes.Clone(a.data) // it may be a small part of something large
		m.remember(j.peer, j.number, a)
	case jobSkip:
		a.status = statusCancelled
		m.remember(j.peer, j.number, a)
	case jobRepeat, jobCancelLate:
		remembered := m.recall(j.peer.key, j.number)
		if remembered == nil {
			return answer{status: statusForgotten}, nil
		}
		if a = *remembered; j.kind == jobCancelLate && !a.cancelled && a.status != statusCancelled {
			remembered.cancelled = true
			app.notify(Event{Kind: EventCancelled, Group: j.peer.name, Number: j.number})
		}
	case jobNotify:
		app.notify(*j.event)
	case jobForget:
		m.forget(j.peer.key)
	}
	return a, err
}
