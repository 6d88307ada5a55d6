package sim

import (
	"cmp"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// The kinds of fault that Random chooses from. Each adds steps from a time on.

func (g *generator) noise(at time.Duration) {
	s := step{at: at, lasts: g.times(0.5, 5), rate: pick(g, 2, 10, 30, 60) * 100}
	switch s.verb = pick(g, verbLoss, verbLoss, verbLoss, verbDuplicate, verbDelay, verbDelay, verbCorrupt); s.verb {
	case verbLoss:
		if g.oneIn(3) {
			s.rate, s.count = s.rate/10, 2+g.rand.IntN(20)
		}
	case verbDuplicate, verbDelay:
		s.by = pick(g, 4*g.latency, g.heartbeat, 3*g.timeout)
	default:
	}
	if g.oneIn(3) {
		s.from, s.to = g.some(), g.some()
	}
	g.add(s)
}

// squeeze limits what a link carries.
func (g *generator) squeeze(at time.Duration) {
	if g.oneIn(3) {
		g.add(step{at: at, verb: verbMTU, size: pick(g, 600, 1400), to: g.some(), lasts: g.times(2, 6)})
		return
	}
	perSecond := int(int64(pick(g, 2000, 20_000)) * int64(time.Second) / int64(g.heartbeat))
	g.add(step{at: at, verb: verbBandwidth, count: perSecond, size: pick(g, 3000, 30_000), to: g.some(), lasts: g.times(1, 5)})
}

func (g *generator) partition(at time.Duration) {
	s := step{at: at, verb: verbPartition, who: g.some() | g.one(), lasts: g.outage()}
	if g.oneIn(4) {
		s.every, s.lasts = g.outage(), g.times(3, 6)
	}
	g.add(s)
	if g.oneIn(3) {
		g.add(step{at: at + g.times(0, 1.2), verb: verbPartition, who: g.one(), lasts: g.outage()})
	}
}

// cut breaks some links, one way or both, or for one kind of datagram.
func (g *generator) cut(at time.Duration) {
	s := step{at: at, verb: verbLoss, rate: certain, from: pick(g, g.one(), g.some()), to: pick(g, g.one(), g.some()), lasts: g.outage()}
	if g.oneIn(2) {
		s.kind = pick(g, kinds...)
	}
	g.add(s)
	if g.oneIn(2) {
		s.from, s.to = s.to, s.from
		g.add(s)
	}
}

// downtime returns how long a crash lasts; zero is for good.
func (g *generator) downtime() time.Duration { return pick(g, 0, g.latency, g.outage(), g.outage()) }

func (g *generator) crash(at time.Duration) {
	s := step{at: at, verb: pick(g, verbCrash, verbKill), who: g.one(), lasts: g.downtime()}
	if g.oneIn(10) {
		s.who |= g.some()
	}
	g.add(s)
}

func (g *generator) pause(at time.Duration) {
	g.add(step{at: at, verb: verbPause, who: g.one(), lasts: g.outage()})
}

func (g *generator) drift(at time.Duration) {
	g.add(step{at: at, verb: verbClock, who: g.one(), rate: pick(g, 25, 80, 99, 125, 400) * 100})
}

func (g *generator) stall(at time.Duration) {
	g.add(step{at: at, verb: verbStall, who: g.one(), lasts: g.outage()})
}

// churn has members leave and come back.
func (g *generator) churn(at time.Duration) {
	s := step{at: at, verb: pick(g, verbLeave, verbLeave, verbLeave, verbAbandon), who: g.one(), group: pick(g, g.groups...).name}
	if g.oneIn(5) {
		s.who |= g.some()
	}
	g.add(s)
	if !g.oneIn(5) {
		s.at, s.verb = at+pick(g, g.latency, g.outage()), verbJoin
		g.add(s)
	}
}

// changeView brings about a view change with as little harm as can be, and
// returns about when it begins.
func (g *generator) changeView(at time.Duration) time.Duration {
	junior := wire.Only(g.members - 1)
	if g.oneIn(3) {
		g.add(step{at: at, verb: verbPartition, who: pick(g, junior, g.one()), lasts: g.times(1.2, 2.5)})
		return at + g.timeout
	}
	s := step{at: at, verb: verbLeave, who: pick(g, junior, g.one()), group: pick(g, g.groups...).name}
	g.add(s)
	s.at, s.verb = at+g.times(0.1, 2), verbJoin
	g.add(s)
	return at
}

func (g *generator) trap(at time.Duration, k kind) {
	s := step{at: at, verb: verbTrap, kind: k, count: pick(g, 0, 0, 0, 1, 2), to: pick(g, 0, g.one(), g.some())}
	if s.then = pick(g, verbCrash, verbKill, verbPause, verbPartition, verbPartition); s.then == verbCrash || s.then == verbKill {
		s.lasts = g.downtime()
	} else {
		s.lasts = g.outage()
	}
	g.add(s)
}

// ambush strikes at steps of a view change.
func (g *generator) ambush(at time.Duration) {
	for range 1 + g.rand.IntN(2) {
		g.trap(at, pick[kind](g, "add", "remove", "join", "suspect", "prepare", "promise", "accept", "accept", "accepted", "decide", "decide", "done"))
	}
	g.changeView(at)
}

// orphan makes a view change find messages that few members hold.
func (g *generator) orphan(at time.Duration) {
	source, lasts := g.one(), g.outage()
	begins := g.changeView(at)
	from := max(0, pick(g, at, begins)-pick(g, g.latency, 3*g.latency, g.heartbeat))
	lacking := pick(g, 0, g.some())
	g.add(step{at: from, verb: verbLoss, rate: certain, kind: "regular", from: source, to: lacking, lasts: lasts})
	g.add(step{at: from, verb: verbLoss, rate: certain, kind: "repair", to: lacking, lasts: pick(g, lasts, g.times(0.05, 0.5))})
	g.add(step{at: from, verb: verbSend, who: source | pick(g, 0, g.some()), count: 1 + g.rand.IntN(6), size: 20, every: g.latency})
	if g.oneIn(2) {
		g.trap(at, pick[kind](g, "promise", "accept", "accepted", "decide"))
	}
}

// duel holds up the steps of a ballot until another leader has begun its own.
func (g *generator) duel(at time.Duration) {
	g.changeView(at)
	for range 1 + g.rand.IntN(3) {
		s := step{at: at, verb: verbLoss, rate: pick(g, certain, certain, certain*3/4), lasts: g.times(1, 4)}
		s.kind = pick[kind](g, "prepare", "promise", "accept", "accept", "accepted", "decide", "decide")
		s.from, s.to = pick(g, 0, 1, g.some()), pick(g, 0, g.some())
		if g.oneIn(2) {
			s.verb, s.by = verbDelay, g.times(0.5, 3)
		}
		g.add(s)
	}
	if g.oneIn(2) {
		g.cut(at + g.times(0, 0.5))
	}
}

// straggler has a ballot go ahead without one member, which knows nothing of it
// and is heard again before the ballot, or the news of it, is through.
func (g *generator) straggler(at time.Duration) {
	who, mute := g.one(), g.times(1.1, 1.8)
	lose := func(k kind, from, to ids, lasts time.Duration) {
		g.add(step{at: at, verb: verbLoss, rate: certain, kind: k, from: from, to: to, lasts: lasts})
	}
	g.add(step{at: max(0, at-3*g.latency), verb: verbSend, who: who | g.some(), count: 6, size: 20, every: g.latency})
	lose("", who, 0, mute)
	for _, k := range []kind{"prepare", "accept", "decide"} {
		lose(k, 0, who, mute+g.timeout)
	}
	if g.oneIn(2) {
		lose("accepted", 0, 0, mute+g.times(0.2, 0.8))
		return
	}
	for _, k := range []kind{"regular", "repair"} {
		lose(k, 0, who, mute+g.timeout)
	}
	g.add(step{at: at + g.times(0, 0.5), verb: verbLeave, who: cmp.Or(g.everyone()&^who, who), group: pick(g, g.groups...).name})
}

// usurper stops a leader in the middle of its ballot, and has it wake to go on
// as if no other had been held meanwhile.
func (g *generator) usurper(at time.Duration) {
	begins, lasts := g.changeView(at), g.times(1.3, 2.5)
	g.add(step{at: at, verb: verbTrap, kind: pick[kind](g, "accept", "accepted"), from: 1, to: pick(g, 0, g.one()), then: verbPause, lasts: lasts})
	g.add(step{at: begins + g.timeout/2, verb: verbLoss, rate: certain, to: 1, lasts: lasts - g.timeout/2})
	g.add(step{at: at, verb: verbLoss, rate: certain, kind: "decide", lasts: begins - at + lasts + g.times(0.2, 1)})
}

// brokenLinks breaks links for good, but none among some quorum, and demands
// service while they are still broken.
func (g *generator) brokenLinks() {
	g.nonVoters, g.groups = 0, []groupPlan{{name: "a", founders: g.everyone()}}
	order := g.rand.Perm(g.members)
	at := g.times(1, 2)
	for range 1 + g.rand.IntN(g.members) {
		s := step{at: at, verb: verbLoss, rate: certain, from: wire.Only(order[g.rand.IntN((g.members-1)/2)]), to: g.some() | g.one()}
		if g.oneIn(2) {
			s.from, s.to = s.to, s.from
		}
		g.add(s)
	}
	g.add(step{at: at, verb: verbSend, who: g.everyone(), count: 4, size: 20, every: g.timeout / 2})
	g.add(step{at: at + 6*g.timeout, verb: verbSteady, lasts: 3 * g.timeout})
}
