package sim

import (
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/wire"
)

// These scripts leave their faults on, and demand service all the same.

// plainGroup makes all the members found one group, and returns a time by which they have.
func (g *generator) plainGroup() time.Duration {
	g.nonVoters, g.merge, g.groups = 0, false, []groupPlan{{name: "a", founders: g.everyone()}}
	return g.times(1.5, 2.5)
}

// brokenLinks breaks links for good, but none among some quorum.
func (g *generator) brokenLinks() {
	at, order := g.plainGroup(), g.rand.Perm(g.members)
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

// patience returns how long the protocol waits for a member that is heard and makes no progress.
func (g *generator) patience() time.Duration { return max(2*g.timeout, 48*g.heartbeat) }

// sickMember gives one member a lasting fault, and demands that all the rest are served within the time that its kind allows.
func (g *generator) sickMember() {
	at, sick := g.plainGroup(), g.one()
	rest, within := g.everyone()&^sick, g.times(2.5, 2.5)
	lose := func(inward bool, kinds ...kind) {
		if inward {
			g.lose(step{at: at, to: sick}, kinds...)
		} else {
			g.lose(step{at: at, from: sick}, kinds...)
		}
	}
	switch g.rand.IntN(12) {
	case 0:
		lose(g.oneIn(2), "")
	case 1:
		lose(g.oneIn(2), "regular", "repair")
		g.add(step{at: at, verb: verbSend, who: sick})
		if within += g.patience(); g.members >= 4 && g.oneIn(2) {
			// A change of view comes first, and it is the ballot that the fault holds up.
			other := wire.Only(g.members - 1)
			if other == sick {
				other >>= 1
			}
			rest, within = rest&^other, within+max(3*g.timeout, g.patience())+g.timeout
			change := step{at: at, verb: verbKill, who: other}
			if g.oneIn(2) || g.members < 5 {
				g.groups[0].founders &^= other
				change.at, change.verb, change.group = at-g.between(0, 8*g.hop()), verbJoin, "a"
			}
			g.add(change)
		}
	case 2:
		g.add(step{verb: verbAlias, who: sick})
		at = pick(g, 0, at)
		lose(true, "aliased")
		at = max(at, 2*g.timeout)
	case 3:
		g.add(step{at: at, verb: pick(g, verbCrash, verbPause), who: sick})
		within = g.timeout + 4*g.heartbeat + 16*g.hop()
	case 4:
		g.add(step{at: at, verb: verbKill, who: sick})
		within = 5*g.heartbeat + 16*g.hop()
	case 5:
		g.add(step{at: at, verb: pick(g, verbLeave, verbLeave, verbAbandon), who: sick})
		if g.steps[len(g.steps)-1].verb == verbLeave {
			within = 2*g.heartbeat + time.Duration(16*g.members)*g.hop()
		}
	case 6:
		g.add(step{at: at, verb: verbMTU, size: pick(g, wire.MinDatagram, 600, 1400), to: sick})
		g.add(step{at: at, verb: verbSend, who: g.some() | g.one(), size: 1400})
		within += 2 * g.patience()
	case 9:
		g.add(step{verb: verbTune, who: sick, tuning: tuning{receiveBuffer: 2000, maxReaderStall: g.timeout}})
		g.add(step{at: at - g.timeout/2, verb: verbStall, who: sick})
		g.add(step{at: at - g.timeout/2, verb: verbSend, who: rest, count: 2, size: 1400})
		within += g.timeout + time.Duration(16*g.members)*g.hop() // it drops out after a timeout, and is then silent for another
	case 7, 8:
		// It dies while few hold its last messages, and the rest suffer brief losses as they end the view.
		g.add(step{at: at - 4*g.hop(), verb: verbLoss, rate: certain, from: sick, to: rest &^ g.one()})
		g.add(step{at: at - 3*g.hop(), verb: verbSend, who: sick, count: 2, size: 20})
		g.add(step{at: at, verb: verbCrash, who: sick})
		for range 1 + g.rand.IntN(2) {
			k := pick(g, slices.Concat(ballotSteps, []kind{"accept", "nack", "repair", "suspect"})...)
			g.add(step{at: at + g.times(0.8, 1), verb: verbLoss, rate: certain, kind: k, to: g.one(), lasts: g.times(0.2, 0.4)})
		}
	default:
		// It is heard, and then fails at some steps of a view change that another member asks for.
		if g.members < 4 {
			lose(true, "")
			break
		}
		leaver := wire.Only(slices.Collect(rest.Ranks())[1+g.rand.IntN(g.members-2)])
		for range 1 + g.rand.IntN(2) {
			lose(g.oneIn(2), pick(g, ballotSteps...))
		}
		g.add(step{at: at, verb: verbLeave, who: leaver})
		rest, within = rest&^leaver, within+2*(max(3*g.timeout, g.patience())+g.timeout)
	}
	g.add(step{at: at + g.hop(), verb: verbServe, who: rest, lasts: within})
	if g.oneIn(2) {
		g.add(step{at: at, verb: verbSend, who: rest, count: 3, size: 20, every: g.timeout})
		g.add(step{at: at + within + g.timeout, verb: verbServe, who: rest, lasts: within})
	}
}

// sickJoiner gives a processor that asks to join a lasting fault. After a while it may disturb the group no more.
func (g *generator) sickJoiner() {
	at, sick := g.plainGroup(), wire.Only(g.members-1)
	g.groups[0].founders &^= sick
	fault := step{at: at, verb: verbLoss, rate: certain}
	switch g.rand.IntN(6) {
	case 0:
		fault.from, fault.to = sick, g.one()&^sick
	case 1:
		fault.kind, fault.to = "aliased", sick
		g.add(step{verb: verbAlias, who: sick})
	case 2:
		fault = step{at: at, verb: verbMTU, size: wire.MinDatagram, to: sick}
	case 3:
		fault = step{verb: verbTune, who: sick, tuning: tuning{misfit: true}}
	default:
		fault.kind, fault.to = pick[kind](g, "", "welcome", "decide", "decide"), sick
	}
	g.add(fault)
	g.add(step{at: at, verb: verbJoin, who: sick, group: "a"})
	g.add(step{at: at + 5*g.timeout, verb: verbSteady, lasts: 4 * g.timeout})
}

// tailLoss loses the last datagrams of a burst, whose repair must not wait for a heartbeat.
func (g *generator) tailLoss() {
	at, source := g.plainGroup(), g.one()
	g.latency = g.heartbeat / 2000
	g.jitter, g.turnaround, g.window, g.receiveBuffer = 0, 0, 0, 0
	g.add(step{at: at, verb: verbSend, who: g.everyone(), count: 8, every: g.heartbeat / 8})
	for i := range time.Duration(3) {
		at := at + (2+2*i)*g.heartbeat + g.between(0, g.heartbeat)
		g.add(step{at: at, verb: verbLoss, rate: certain, kind: pick[kind](g, "regular", "heartbeat"), from: pick(g, 0, source), to: g.some(), lasts: time.Duration(3*g.members) * g.hop()})
		g.add(step{at: at, verb: verbServe, who: source, lasts: max(g.heartbeat/3, time.Duration(g.members)*(5*time.Millisecond+20*g.hop()))})
	}
}

// mildFaults are those that must not cost anybody its place in the view.
func (g *generator) mildFaults() {
	at, lasts := g.plainGroup(), g.times(2, 4)
	faults := []func(){
		func() {
			for range 1 + g.rand.IntN(g.members) {
				g.add(step{at: at, verb: verbLag, by: g.between(g.latency, g.heartbeat/2) / time.Duration(g.members), from: g.one(), to: g.some()})
			}
		},
		func() {
			g.add(step{at: at, verb: verbStarve, who: g.one(), by: g.heartbeat / 10, every: pick(g, g.heartbeat/2, 2*g.heartbeat)})
		},
		func() {
			g.add(step{at: pick(g, 0, at), verb: verbReject, who: g.everyone()})
			g.add(step{at: at + 3*g.timeout, verb: verbPause, who: g.one(), lasts: g.times(0.3, 0.5)})
		},
		func() {
			g.add(step{at: at, verb: verbLoss, rate: pick(g, 10, 30) * 100, kind: pick[kind](g, "regular", "repair", "nack")})
		},
		func() {
			g.add(step{at: at, verb: verbLoss, rate: certain, kind: "regular", from: g.some(), to: g.some()})
		},
		func() { g.add(step{at: at, verb: verbLoss, rate: 100}) },
		func() {
			g.add(step{at: at, verb: verbDuplicate, rate: certain / 4, by: pick(g, g.heartbeat, 2*g.timeout)})
		},
		func() { g.add(step{at: at, verb: verbStall, who: g.one(), lasts: lasts}) },
		func() { g.add(step{at: at, verb: verbMTU, size: 1400, to: g.some()}) },
		func() { g.add(step{at: at + g.times(0, 1), verb: verbPause, who: g.everyone(), lasts: g.times(1, 2)}) },
	}
	for _, i := range g.rand.Perm(len(faults))[:1+g.rand.IntN(2)] {
		faults[i]()
	}
	g.add(step{at: at, verb: verbSend, who: g.one(), count: 100, size: 20, every: pick(g, g.hop(), g.heartbeat/4)})
	g.add(step{at: at + g.times(0, 1), verb: verbSend, who: g.some() | g.one(), count: 3, size: pick(g, 300, 1400), every: g.latency})
	g.add(step{at: at, verb: verbSteady, lasts: lasts + g.patience() + 3*g.timeout})
}

// longLinks makes some links of a busy source longer than a detour, and allows no change of view.
func (g *generator) longLinks() {
	at, source, every := g.plainGroup(), g.one(), g.heartbeat/10
	g.window, g.sendBuffer, g.receiveBuffer = 0, 0, 0
	g.add(step{at: at, verb: verbLag, by: g.between(g.heartbeat/4, g.heartbeat), from: source, to: g.some() | wire.Only(g.members-1)})
	g.add(step{at: at, verb: verbSend, who: source, count: int(2 * g.timeout / every), size: 20, every: every})
	g.add(step{at: at, verb: verbSteady, lasts: 4 * g.timeout})
}
