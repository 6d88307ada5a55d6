package sim

import "time"

// event is something that happens at a virtual time: a packet reaches a host,
// a process wakes, or a function runs.
type event struct {
	at      time.Duration
	order   uint64 // breaks ties, first scheduled first
	host    *host
	packet  *packet
	process *process
	run     func()
}

func (e *event) before(f *event) bool { return e.at < f.at || e.at == f.at && e.order < f.order }

// queue is a binary heap of events. container/heap would allocate for each.
type queue struct {
	events []event
	pushed uint64
}

func (q *queue) push(e event) {
	q.pushed++
	e.order = q.pushed
	q.events = append(q.events, e)
	i := len(q.events) - 1
	for parent := (i - 1) / 2; i > 0 && e.before(&q.events[parent]); i, parent = parent, (parent-1)/2 {
		q.events[i] = q.events[parent]
	}
	q.events[i] = e
}

// pop removes the first event, if it is due by the given time.
func (q *queue) pop(by time.Duration) (event, bool) {
	if len(q.events) == 0 || q.events[0].at > by {
		return event{}, false
	}
	n := len(q.events) - 1
	first, last := q.events[0], q.events[n]
	i := 0
	for child := 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && q.events[child+1].before(&q.events[child]) {
			child++
		}
		if !q.events[child].before(&last) {
			break
		}
		q.events[i] = q.events[child]
	}
	q.events[i] = last
	q.events[n] = event{}
	q.events = q.events[:n]
	return first, true
}
