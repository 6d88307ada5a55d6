package machine

import (
	"bytes"

	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/memory"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/report"
)

// Job is one of the ledger's jobs, as one replica gets it. Its Data is part of the log, and must not be changed.
type Job struct {
	ledger.Job
	// WantsAnswer says that this replica has something to do with the job's answer.
	WantsAnswer bool
	seen        *seen // for Execute
}

// Request is one call, as a handler gets it.
type Request struct {
	Client record.Name
	Number uint64
	Data   []byte
	OneWay bool
}

// Application is the user's part of a server replica. It belongs to the
// executor, and can be used while the Machine takes other inputs.
type Application struct {
	Handle   func(Request) ([]byte, error)
	Notify   func(report.Event)
	MaxReply int
}

// Perform does a job. An error is the handler's, and ends the replica.
func (app *Application) Perform(j *Job, m *memory.Memory) (a memory.Answer, err error) {
	switch p := j.Peer; j.Kind {
	case ledger.Execute:
		a.Digest = record.Digest(j.Data)
		oneWay := j.Flags&record.FlagOneWay != 0
		if a.Data, err = app.Handle(Request{p.Name, j.Number, bytes.Clone(j.Data), oneWay}); oneWay {
			a.Data = nil
		} else if len(a.Data) > app.MaxReply {
			a.Status, a.Data = record.StatusTooLarge, nil
		}
		a.Data = bytes.Clone(a.Data) // it may be a small part of something large
		m.Remember(p.Key, p.Solo, j.Number, a)
	case ledger.Skip:
		a.Status = record.StatusCancelled
		m.Remember(p.Key, p.Solo, j.Number, a)
	case ledger.Repeat, ledger.CancelLate:
		remembered := m.Recall(p.Key, j.Number)
		if remembered == nil {
			return memory.Answer{Status: record.StatusForgotten}, nil
		}
		if a = *remembered; j.Kind == ledger.CancelLate && !a.Cancelled && a.Status != record.StatusCancelled {
			remembered.Cancelled = true
			app.Notify(report.Event{Kind: report.Cancelled, Group: p.Name, Number: j.Number})
		}
	case ledger.Notify:
		app.Notify(*j.Event)
	case ledger.Release:
		m.Release(p.Key, j.Number)
	case ledger.Forget:
		m.Forget(p.Key)
	}
	return a, err
}
