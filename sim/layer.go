package sim

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/wire"
)

// Layer is an App that is itself a protocol: it joins and leaves groups as it
// needs, and must come to rest once the faults end.
type Layer interface {
	App
	Receive(ftmp.Letter)
	// Tick is called four times in each timeout, until the run is over.
	Tick()
	// Settled reports whether it has nothing left to wait for.
	Settled() bool
}

func (p *process) tick() {
	w := p.world
	w.after(w.scenario.unit()/4, func() {
		if p.host.process != p {
			return
		}
		if w.now >= p.pausedUntil {
			p.layer.Tick()
		}
		p.tick()
	})
}

func (h *host) busy() bool {
	return h.process != nil && h.process.layer != nil && !h.process.layer.Settled()
}

// Processors returns how many the scenario has. Their ids count from 1.
func (m *Member) Processors() int { return m.process.world.scenario.members }

// GroupConfig returns the scenario's timing and buffers, for a Layer to complete.
func (m *Member) GroupConfig() ftmp.GroupConfig {
	cfg := m.process.world.scenario.groupConfig(groupPlan{}, m.process.host)
	cfg.NonVoter, cfg.Order, cfg.Delivery, cfg.Merge, cfg.Timeout = false, ftmp.Lamport, ftmp.Safe, "", cmp.Or(cfg.Timeout, m.Timeout())
	// A scenario that makes a misfit, or a reader that drops out, means its own groups.
	cfg.MaxMessage, cfg.MaxReaderStall = 0, 0
	return cfg
}

// Join is [ftmp.Node.StartJoin] for a Layer.
func (m *Member) Join(cfg ftmp.GroupConfig) error {
	w := m.process.world
	i := slices.IndexFunc(w.plans, func(plan groupPlan) bool { return plan.name == cfg.Name })
	if i < 0 {
		i, w.plans = len(w.plans), append(w.plans, groupPlan{name: cfg.Name})
	}
	for _, id := range cfg.Founders {
		w.plans[i].founders |= wire.Only(int(id) - 1)
	}
	return m.process.sit(w.plans[i], cfg)
}

func (m *Member) with(group string, act func(*seat)) {
	if s := m.process.seat(group); s != nil {
		act(s)
		m.process.poke()
	}
}

// SetMerged is [ftmp.Group.SetMerged].
func (m *Member) SetMerged(group string, merged bool) {
	m.with(group, func(s *seat) { s.SetMerged(merged) })
}

// Leave leaves a group in good order, after what has been posted to it.
func (m *Member) Leave(group string) {
	m.with(group, func(s *seat) { s.leaving, s.draining = true, true })
}

// Abandon is [ftmp.Participant.Abandon].
func (m *Member) Abandon(group string) { m.with(group, (*seat).abandon) }

func (s *seat) abandon() {
	s.leaving, s.wanted = true, nil
	s.Abandon(s.process.now(), errAbandoned)
}

// PostLetter is [ftmp.Processor.Post].
func (m *Member) PostLetter(to netip.AddrPort, body wire.Body) {
	m.process.processor.Post(to, body)
	m.process.poke()
}
