package sim

import (
	"time"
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

func (g *generator) lag(at time.Duration) {
	g.add(step{at: at, verb: verbLag, by: pick(g, 4*g.latency, g.heartbeat/2, 2*g.heartbeat), from: g.one(), to: g.some(), lasts: g.times(1, 6)})
}

func (g *generator) starve(at time.Duration) {
	g.add(step{at: at, verb: verbStarve, who: g.one(), by: g.heartbeat / 10, every: pick(g, g.heartbeat, g.timeout/2, g.timeout), lasts: g.times(1, 4)})
}

func (g *generator) reject(at time.Duration) {
	g.add(step{at: at, verb: verbReject, who: g.some() | g.one(), lasts: g.times(1, 6)})
	g.add(step{at: at + pick(g, 0, g.times(0, 2)), verb: verbPause, who: g.one() | pick(g, 0, g.some()), lasts: g.outage()})
}

// misaddress restarts a member with an advertised address that for a while leads nowhere.
func (g *generator) misaddress(at time.Duration) {
	who := g.one()
	g.add(step{at: at, verb: verbAlias, who: who})
	g.add(step{at: at, verb: verbKill, who: who, lasts: g.latency})
	g.add(step{at: at, verb: verbLoss, rate: certain, kind: "aliased", from: pick(g, 0, g.some()), lasts: g.times(1, 4)})
}

// estrange restarts a member that for a while cannot read what the others send.
func (g *generator) estrange(at time.Duration) {
	who := g.one()
	g.add(step{at: at, verb: verbKill, who: who, lasts: g.latency})
	g.add(step{at: at, verb: verbForeign, rate: certain, to: who, lasts: g.times(1, 3)})
}

// torrent loses much of a long burst, once the window has opened.
func (g *generator) torrent(at time.Duration) {
	if g.window != 0 || g.socketBuffer < 1<<20 || g.receiveBuffer != 0 {
		g.traffic(at) // it never would
		return
	}
	g.add(step{at: at, verb: verbSend, who: g.one(), size: 400 * g.datagram, group: pick(g, g.groups...).name})
	g.add(step{at: at + g.between(0, 20*g.hop()), verb: verbLoss, rate: pick(g, 30, 50) * 100, kind: "regular", lasts: g.times(0.2, 1)})
}

// drought stops data on some links for longer than anyone waits, while the members go on hearing each other.
func (g *generator) drought(at time.Duration) {
	g.lose(step{at: at, from: pick(g, 0, g.some()), to: pick(g, 0, g.some()), lasts: g.patience() + g.times(0, 3)}, "regular", "repair")
	g.add(step{at: at, verb: verbSend, who: g.some() | g.one()})
}

// lose loses every datagram of some kinds, on the links and for the time that a step gives.
func (g *generator) lose(s step, kinds ...kind) {
	s.verb, s.rate = verbLoss, certain
	for _, s.kind = range kinds {
		g.add(s)
	}
}
