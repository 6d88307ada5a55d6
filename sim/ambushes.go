package sim

import (
	"cmp"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// These faults aim at states of the protocol, where those in faults.go come at times.

var ballotSteps = []kind{"prepare", "promise", "accept", "accepted", "decide"}

// minority picks some processors whose loss may well leave a quorum, the senior ones more often.
func (g *generator) minority() (set ids) {
	for range (g.members - 1) / 2 {
		set |= g.one()
	}
	return set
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
	if s.then = pick(g, verbCrash, verbKill, verbPause, verbPartition, verbPartition, verbMute, verbDeafen); s.then == verbCrash || s.then == verbKill {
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
	g.add(step{at: max(0, at-3*g.latency), verb: verbSend, who: who | g.some(), count: 6, size: 20, every: g.latency})
	g.lose(step{at: at, from: who, lasts: mute}, "")
	g.lose(step{at: at, to: who, lasts: mute + g.timeout}, "prepare", "accept", "decide")
	if g.oneIn(2) {
		g.lose(step{at: at, lasts: mute + g.times(0.2, 0.8)}, "accepted")
		return
	}
	g.lose(step{at: at, to: who, lasts: mute + g.timeout}, "regular", "repair")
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

// massacre lets only a few hold some messages, and has them fail together.
func (g *generator) massacre(at time.Duration) {
	doomed, lasts := g.minority()|g.one(), g.times(0.5, 2)
	if doomed.Len() > (g.members+1)/2 || g.oneIn(2) {
		doomed = cmp.Or(g.minority(), doomed)
	}
	source := cmp.Or(doomed&g.some(), doomed)
	g.add(step{at: at, verb: verbLoss, rate: certain, kind: "regular", from: source, to: g.everyone() &^ doomed &^ pick(g, 0, g.one()), lasts: lasts})
	g.add(step{at: at, verb: verbLoss, rate: certain, kind: "repair", lasts: lasts})
	g.add(step{at: at, verb: verbSend, who: g.everyone(), count: 1 + g.rand.IntN(3), size: 20, every: g.hop()})
	death := pick(g, verbCrash, verbKill, verbPartition, verbMute)
	if g.oneIn(2) {
		g.add(step{at: at + g.between(g.hop(), 8*g.hop()), verb: death, who: doomed, lasts: pick(g, lasts, g.outage())})
		return
	}
	g.changeView(at + g.between(0, 4*g.hop()))
	g.add(step{at: at, verb: verbTrap, kind: pick(g, ballotSteps...), from: doomed, to: g.some(), then: death, who: doomed, lasts: g.outage()})
}

// succession stops each leader in turn at some step of its ballot, while part of the cut is still missing.
func (g *generator) succession(at time.Duration) {
	begins := g.changeView(at)
	if source := g.one(); !g.oneIn(3) {
		from := max(0, begins-pick(g, g.hop(), g.heartbeat))
		g.add(step{at: from, verb: verbLoss, rate: certain, kind: "regular", from: source, lasts: g.timeout})
		g.add(step{at: from, verb: verbLoss, rate: certain, kind: "repair", to: pick(g, 0, g.some()), lasts: g.times(0.3, 2.5)})
		g.add(step{at: from, verb: verbSend, who: source, size: 20})
	}
	for leader := range min(g.members, 1+g.rand.IntN(3)) {
		s := step{at: at, verb: verbTrap, kind: pick[kind](g, "prepare", "accept", "accept", "decide"), from: wire.Only(leader), to: pick(g, g.some(), g.everyone())}
		if g.oneIn(2) {
			// It is still heard, so the next leader takes over soon, and competes with it.
			g.add(step{at: at, verb: verbLoss, rate: certain, kind: s.kind, from: s.from, to: pick(g, 0, s.to), lasts: begins - at + g.times(0.5, 2.5)})
			continue
		}
		s.then, s.lasts = pick(g, verbPause, verbPartition, verbMute, verbDeafen), g.outage()
		g.add(s)
	}
}

// sieve lets each kind of datagram through on different links, and changes them while a view ends.
func (g *generator) sieve(at time.Duration) {
	begins := g.changeView(at)
	classes := [][]kind{{"regular", "repair"}, {"heartbeat", "suspect"}, {"nack"}, {"join"}, {"welcome"}, {"add", "remove"}, {"done"}}
	for _, k := range ballotSteps {
		classes = append(classes, []kind{k}, []kind{k})
	}
	for range 2 + g.rand.IntN(6) {
		s := step{at: max(0, begins+pick(g, -g.heartbeat, 0, 0, g.times(0, 1.5))), verb: verbLoss, rate: certain, lasts: g.times(0.1, 2.5)}
		if s.from, s.to = pick(g, 0, g.one(), g.some()), pick(g, 0, g.one(), g.some()); g.oneIn(4) {
			s.verb, s.rate, s.by = verbLag, 0, g.times(0.05, 1.5)
		}
		for _, s.kind = range pick(g, classes...) {
			g.add(s)
		}
	}
	g.add(step{at: max(0, begins-g.heartbeat), verb: verbSend, who: g.some() | g.one(), count: 6, size: 20, every: pick(g, g.hop(), g.heartbeat/3, g.timeout/3)})
}

// diehard has the rest end a view without one member, which hears none of the ballot and goes on sending.
func (g *generator) diehard(at time.Duration) {
	who, lasts := g.one(), g.times(1.5, 3)
	g.add(step{at: at, verb: verbLoss, rate: certain, from: who, to: pick(g, 0, g.one()), lasts: pick(g, lasts, g.times(1.05, 1.3))})
	g.lose(step{at: at, to: who, lasts: lasts}, []kind{"prepare", "accept", "decide", "suspect"}[:3+g.rand.IntN(2)]...)
	if g.oneIn(2) {
		g.add(step{at: at, verb: verbLoss, rate: certain, kind: pick[kind](g, "regular", "heartbeat"), to: who, lasts: lasts})
		g.add(step{at: at, verb: verbLoss, rate: certain, kind: "repair", to: who, lasts: lasts})
	}
	g.add(step{at: at + g.times(0.8, 1), verb: verbSend, who: who | g.some(), count: 12, size: 20, every: pick(g, g.heartbeat/2, g.timeout/8)})
	if g.oneIn(2) {
		g.add(step{at: at + g.times(0.9, 1.5), verb: verbLeave, who: cmp.Or(g.some()&^who, who), group: pick(g, g.groups...).name})
	}
}

// rebirth restarts members around a founding or an admission, while their earlier datagrams are still on their way.
func (g *generator) rebirth(at time.Duration) {
	who := g.one() | pick(g, 0, g.some())
	if g.oneIn(2) {
		at = g.times(0.3, 0.7)
	}
	g.add(step{at: max(0, at-g.timeout), verb: verbDuplicate, rate: certain / 2, kind: pick[kind](g, "", "join", "decide", "welcome"), by: g.times(1, 4), lasts: g.times(1, 2)})
	g.add(step{at: at, verb: pick(g, verbCrash, verbKill), who: who, lasts: pick(g, g.latency, g.outage())})
	if g.oneIn(2) {
		g.trap(at, pick[kind](g, "join", "welcome", "add", "decide"))
	}
}

// flood fills the buffers, of which one member's is not being read.
func (g *generator) flood(at time.Duration) {
	g.add(step{at: at, verb: verbStall, who: g.one(), lasts: g.outage()})
	g.add(step{at: at, verb: verbSend, who: g.one() | g.few(), count: 120 / g.members / len(g.groups), size: pick(g, 400, 3000)})
	if g.oneIn(2) {
		g.add(step{at: at, verb: verbReply, who: g.some() | g.one(), count: 10, size: pick(g, 0, 2000)})
	}
}

// initiation admits members while messages are missing, and has those who know most fail at some step of it.
func (g *generator) initiation(at time.Duration) {
	who, group, source := cmp.Or(g.some()&^1, wire.Only(g.members-1)), pick(g, g.groups...).name, g.one()
	g.add(step{at: max(0, at-g.timeout), verb: verbLeave, who: who, group: group})
	g.add(step{at: at, verb: verbJoin, who: who, group: group})
	g.add(step{at: at, verb: verbSend, who: source, count: 12, size: 20, every: g.hop()})
	for _, k := range []kind{"regular", "repair"} {
		g.add(step{at: at + g.between(2*g.hop(), 8*g.hop()), verb: verbLoss, rate: certain, kind: k, from: source, lasts: g.times(0.3, 2)})
	}
	g.add(step{at: at, verb: verbTrap, kind: pick[kind](g, "add", "accept", "decide", "decide"), to: pick(g, who, g.everyone()), then: pick(g, verbCrash, verbKill, verbMute), lasts: g.downtime()})
}

// coup has an operator force a view after most members have died, or while they only seem to have.
func (g *generator) coup(at time.Duration) {
	who, lasts := g.one(), g.times(2, 4)
	gone := g.everyone() &^ who &^ g.few()
	g.add(step{at: at, verb: pick(g, verbKill, verbKill, verbPartition), who: cmp.Or(gone, who), lasts: pick(g, lasts, g.outage())})
	g.add(step{at: at + g.times(1.1, 2), verb: verbForce, who: who})
}

// farewell has members leave while one sleeps that has missed the last data, so that it wakes to their last words.
func (g *generator) farewell() {
	at, sleeper := g.plainGroup(), wire.Only(g.members-1)
	rest, lastAt := g.everyone()&^sleeper, at+g.between(0, 3*g.latency)
	g.add(step{at: at, verb: verbSend, who: sleeper | g.few(), count: 8, size: 20, every: g.latency / 2})
	g.lose(step{at: lastAt, to: sleeper, lasts: 4 * g.timeout}, "regular", "repair", "decide")
	g.add(step{at: lastAt, verb: verbSend, who: rest, count: 1, size: 20})
	g.add(step{at: at + g.times(0.1, 0.4), verb: verbPause, who: sleeper, lasts: g.times(2, 3)})
	g.add(step{at: at + g.times(0.4, 0.6), verb: verbLeave, who: cmp.Or(rest&pick(g, rest, g.some()), rest), group: "a"})
}
