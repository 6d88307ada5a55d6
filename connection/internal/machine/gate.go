package machine

import (
	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/ship"
)

// gate is an Executor whose application can be kept in its initial state for a
// while, so that a founding that breaks off can be tried again.
type gate struct {
	Executor
	shut func() bool
	held []func()
	used bool // the application may have left its initial state
}

// open passes on what has been held, and reports whether the gate is open.
func (g *gate) open() bool {
	if g.shut() {
		return false
	}
	for _, pass := range g.held {
		pass()
	}
	g.held = nil
	return true
}

func (g *gate) Run(j *ledger.Job, part Part) {
	if !g.open() {
		g.hold(*j, part)
		return
	}
	g.used = true
	g.Executor.Run(j, part)
}

// hold is apart from Run, whose job then need not be allocated.
func (g *gate) hold(j ledger.Job, part Part) {
	g.held = append(g.held, func() {
		g.used = true
		g.Executor.Run(&j, part)
	})
}

func (g *gate) Donate(section []byte, to ship.Sink) {
	g.held = append(g.held, func() { g.Executor.Donate(section, to) })
	g.open()
}

func (g *gate) Restore(from ship.Source, done func()) ship.Restoration {
	g.held, g.used = nil, true
	return g.Executor.Restore(from, done)
}
