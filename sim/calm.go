package sim

import (
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/pgmp"
)

// How long the calm waits, in timeouts since any data was last sent or delivered.
const (
	// lostAfter is for a group that the oracle excuses. It outlasts a leaver's lingering.
	lostAfter = 8
	// layerLostAfter also leaves a Layer the time to play the operator.
	layerLostAfter = 24
	hungAfter      = 30
	// maxCalm bounds even a group that stays busy without settling.
	maxCalm = 1000
)

// calm ends all faults, and demands that every group settles on one view and
// delivers a last message from each member.
func (w *world) calm() {
	w.note("scenario", "", "calm")
	w.rules, w.traps = nil, nil
	for _, h := range w.hosts {
		h.setSpeed(w.now, 1)
		h.replies.count = 0
		if p := h.process; p != nil {
			p.pausedUntil, p.stalledUntil = 0, 0
			p.poke()
		}
	}
	w.runUntil(w.lastArrival)

	settled := w.settle(true)
	if !settled && w.lost() {
		w.quorumLost = true
		if !w.rescue() {
			return
		}
		// Members that waited to leave may now all do so, which ends their group.
		if settled = w.settle(false); !settled && w.lost() && w.onlyEndedAreLost() {
			return
		}
	}
	if settled {
		w.perform(step{verb: verbSend, who: w.scenario.everyone(), size: 8})
		settled = w.settle(false)
	}
	if s := w.scenario; settled && s.thrift && s.uplink == 0 && w.options.NewApp == nil && w.options.NewLayer == nil {
		w.demandThrift()
	}
	// The checker says best what is wrong with a group that has not settled.
	for _, s := range w.running("") {
		s.record(conformance.Event{Kind: conformance.Settled})
	}
	w.hung = !settled
}

// running returns the seats of live processes in one group, or in all.
func (w *world) running(group string) []*seat {
	var seats []*seat
	for _, h := range w.hosts {
		if h.process != nil {
			for _, s := range h.process.seats {
				if group == "" || s.plan.name == group {
					seats = append(seats, s)
				}
			}
		}
	}
	return seats
}

// settle runs until all groups are at rest, and reports whether they came to it.
func (w *world) settle(mayBeLost bool) bool {
	unit, patience := w.scenario.slowest(), time.Duration(lostAfter)
	if w.options.NewLayer != nil {
		patience = layerLostAfter
	}
	progressAt, progress := w.now, w.progress
	for end := w.now + maxCalm*unit; w.err == nil && w.now < end; w.runUntil(w.now + unit/8) {
		if w.restarts == 0 && !slices.ContainsFunc(w.plans, w.restless) && !slices.ContainsFunc(w.hosts, (*host).busy) {
			return true
		}
		if w.progress != progress || w.restarts > 0 {
			progressAt, progress = w.now, w.progress
		}
		idle := w.now - progressAt
		if idle >= hungAfter*unit || mayBeLost && idle >= patience*unit && idle%unit < unit/8 && w.lost() {
			break
		}
	}
	return false
}

func (w *world) restless(plan groupPlan) bool {
	seats := w.running(plan.name)
	for _, s := range seats {
		first, status := seats[0], s.Status()
		if s.state != ftmp.EventView || status.Phase != pgmp.Active || status.View != s.view ||
			s.leaving || s.pending > 0 || len(s.wanted) > 0 || len(s.view.Members) != len(seats) ||
			s.view.Identity != first.view.Identity || s.view.Number != first.view.Number || s.delivered != first.delivered {
			return true
		}
	}
	return false
}

// lost reports whether every group that is stuck has an excuse. A merged stream
// waits for all its groups, so there one excuse does for all.
func (w *world) lost() bool {
	excused, stuck := 0, 0
	for _, plan := range w.plans {
		if w.restless(plan) {
			stuck++
			if w.oracle.lost(plan, w.running(plan.name)) {
				excused++
			}
		}
	}
	return excused > 0 && (excused == stuck || w.scenario.merge || w.options.NewLayer != nil)
}

// onlyEndedAreLost reports whether nobody is in a view of any group that has an excuse.
func (w *world) onlyEndedAreLost() bool {
	return !slices.ContainsFunc(w.plans, func(plan groupPlan) bool {
		seats := w.running(plan.name)
		return w.restless(plan) && w.oracle.lost(plan, seats) && slices.ContainsFunc(seats, func(s *seat) bool { return len(s.Status().Members) > 0 })
	})
}

// rescue plays the operator, who forces a view in each lost group, and reports
// whether that could be done. All of them must then recover.
func (w *world) rescue() bool {
	var chosen []*seat
	for _, plan := range w.plans {
		seats := w.running(plan.name)
		if !w.restless(plan) || !w.oracle.lost(plan, seats) {
			continue
		}
		var choice *seat
		var identity ftmp.Identity
		for _, s := range seats {
			status := s.Status()
			if status.Phase == pgmp.Joining || status.Phase == pgmp.Ended {
				continue
			}
			if status.Phase != pgmp.NoQuorum && status.Phase != pgmp.Stranded || identity != 0 && identity != status.View.Identity {
				return false
			}
			if identity = status.View.Identity; !s.leaving && s.voter {
				choice = s
			}
		}
		if choice == nil {
			return false
		}
		chosen = append(chosen, choice)
	}
	for _, s := range chosen {
		w.perform(step{verb: verbForce, who: 1 << s.process.host.index, group: s.plan.name})
	}
	return true
}
