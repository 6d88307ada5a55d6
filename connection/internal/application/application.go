// Package application is the user's part of a server replica, with all that is kept
// beside it: the latest replies, the callers' keys, and the checksum of results.
//
// An [Application] belongs to the replica's executor, which gives it the ledger's
// jobs in order. It shares nothing with the machine, so both can work at once.
package application

import (
	"bytes"
	"fmt"

	"github.com/goftmp/go-ftmp/connection/internal/audit"
	"github.com/goftmp/go-ftmp/connection/internal/caller"
	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/memory"
	"github.com/goftmp/go-ftmp/connection/internal/once"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/report"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
)

// Request is one call, as a handler gets it. [connection.Request] documents the fields.
type Request struct {
	Client   record.Name
	Number   uint64
	Data     []byte
	OneWay   bool
	Position ftmp.Position
	From     ftmp.ProcessorID
	More     bool
}

// Config is the user's callbacks, of which Change, Digest and Essence may be nil, and the limits.
type Config struct {
	Handle           func(*Request) ([]byte, error) // which may keep only its Data
	Notify           func(report.Event)
	Change           func(report.Change)
	Digest           func() []byte
	Essence          func([]byte) []byte
	MaxReply, Memory int
	Self             ftmp.ProcessorID
	// Stack describes the calling goroutine's, for the report of a panic.
	Stack func() []byte
}

// Application is a state, as far as its jobs have been done.
type Application struct {
	cfg  Config
	kept *ship.Kept
	// reached is the index up to which the user's state has come by itself, so that it is given nothing.
	reached uint64
	request Request // that is being handled
}

// New returns an Application in its initial state.
func New(cfg Config) *Application {
	app := &Application{cfg: cfg}
	app.kept = app.Blank()
	app.kept.Audit = audit.New()
	return app
}

// Blank returns what a checkpoint's second section is read into. It may be called from any goroutine.
func (app *Application) Blank() *ship.Kept { return &ship.Kept{Memory: memory.New(app.cfg.Memory)} }

// Restored follows the reading of a checkpoint.
func (app *Application) Restored(k *ship.Kept, from ship.Source) {
	if app.kept, app.reached = k, 0; from.Spares(k) {
		app.reached = from.Reached.Index
	}
	if !from.Own {
		k.Audit.Adopt()
	}
}

// AppendSection appends a checkpoint's second section.
func (app *Application) AppendSection(b []byte, calls []caller.Progress) []byte {
	app.kept.Calls = calls
	return ship.AppendSection(b, app.kept.Fields)
}

// Standing returns what the audits have shown of this copy.
func (app *Application) Standing() audit.Standing { return app.kept.Audit.Standing }

// Pardon takes an operator's word that this copy is the one to go on from.
func (app *Application) Pardon() { app.kept.Audit = audit.Auditor{} }

// Perform does a job. more says that another request is next. An error is the user's, names the entry, and ends the replica.
func (app *Application) Perform(j *ledger.Job, more bool) (a memory.Answer, err error) {
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case error:
			err = fmt.Errorf("panic: %w\n%s", cause, app.cfg.Stack())
		default:
			err = fmt.Errorf("panic: %v\n%s", cause, app.cfg.Stack())
		}
		if err != nil && j.Kind == ledger.Execute {
			err = fmt.Errorf("handling call %d of %q from processor %d, which is %v: %w", j.Number, j.Peer.Name, j.From, j.At, err)
		} else if err != nil {
			err = fmt.Errorf("at %v: %w", j.At, err)
		}
	}()
	switch p, m := j.Peer, app.kept.Memory; j.Kind {
	case ledger.Execute:
		a, err = app.execute(j, more)
		m.Remember(p.Key, p.Solo, j.Number, a)
	case ledger.Skip:
		a.Status = record.StatusCancelled
		m.Remember(p.Key, p.Solo, j.Number, a)
	case ledger.Repeat, ledger.CancelLate:
		return app.repeat(j), nil
	case ledger.Notify:
		app.notify(j, *j.Event)
	case ledger.Change:
		if app.cfg.Change != nil && app.gives(j) {
			app.cfg.Change(*j.Change)
		}
	case ledger.Release:
		m.Release(p.Key, j.Number)
	case ledger.Forget:
		m.Forget(p.Key)
	case ledger.Audit:
		var digest []byte
		// A state that is ahead of this entry has no digest of it.
		if app.cfg.Digest != nil && j.Flags&record.FlagDigest != 0 && j.At.Index > app.reached {
			digest = app.cfg.Digest()
		}
		finding := app.kept.Audit.Begin(j.At.Index, app.cfg.Self, j.Change.Members, digest)
		a.Data = pack.Append(nil, finding.Fields)
	case ledger.Finding:
		var finding audit.Finding
		if pack.Read(j.Data, finding.Fields) {
			app.kept.Audit.Take(j.From, j.Number, finding)
		}
		a.Data = pack.Append(nil, app.kept.Audit.Standing.Fields)
	}
	return a, err
}

// gives notes that a job is one for the user's state, and reports whether that has yet to see it.
func (app *Application) gives(j *ledger.Job) bool {
	app.kept.Given = j.At
	return j.At.Index > app.reached
}

func (app *Application) notify(j *ledger.Job, e report.Event) {
	if j.At.Index > app.reached {
		app.cfg.Notify(e)
	}
}

func (app *Application) repeat(j *ledger.Job) memory.Answer {
	remembered := app.kept.Memory.Recall(j.Peer.Key, j.Number)
	if remembered == nil {
		return memory.Answer{Status: record.StatusForgotten}
	}
	a := *remembered
	if j.Kind == ledger.CancelLate && !a.Cancelled && a.Status != record.StatusCancelled {
		remembered.Cancelled = true
		app.notify(j, report.Event{Kind: report.Cancelled, Group: j.Peer.Name, Number: j.Number})
	}
	return a
}

func (app *Application) execute(j *ledger.Job, more bool) (a memory.Answer, err error) {
	digest := record.Digest(j.Data)
	if j.Flags&record.FlagKeyed == 0 {
		a, err = app.handle(j, j.Data, more)
		a.Digest = digest
		return a, err
	}
	key, command := once.Split(j.Data)
	switch first := app.kept.Keys.Find(key); {
	case first == nil:
		a, err = app.handle(j, command, more)
		app.kept.Keys.Add(key, once.Outcome{Digest: digest, Status: a.Status, Result: a.Data})
	case first.Digest != digest:
		a.Status = record.StatusReused
	default:
		a.Status, a.Data = first.Status, first.Result
	}
	a.Digest = digest
	return a, err
}

func (app *Application) handle(j *ledger.Job, command []byte, more bool) (a memory.Answer, err error) {
	if !app.gives(j) {
		app.kept.Audit.Miss()
		return memory.Answer{Status: record.StatusSpent}, nil
	}
	oneWay := j.Flags&record.FlagOneWay != 0
	data := make([]byte, len(command)) // which is quicker than bytes.Clone
	copy(data, command)
	r := &app.request
	r.Client, r.Number, r.Data, r.OneWay, r.Position, r.From, r.More = j.Peer.Name, j.Number, data, oneWay, j.At, j.From, more
	a.Data, err = app.cfg.Handle(r)
	r.Data = nil
	compared := a.Data
	if app.cfg.Essence != nil {
		compared = app.cfg.Essence(compared)
	}
	if app.kept.Audit.Add(j.At.Index, compared); oneWay {
		a.Data = nil
	} else if len(a.Data) > app.cfg.MaxReply {
		a.Status, a.Data = record.StatusTooLarge, nil
	}
	a.Data = bytes.Clone(a.Data) // it may be a small part of something large
	return a, err
}
