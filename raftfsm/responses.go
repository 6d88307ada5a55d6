package raftfsm

import (
	"maps"
	"sync"
)

// responses holds what the FSM has returned for this member's commands, until their callers take it.
type responses struct {
	mu     sync.Mutex
	calls  uint64 // that have begun
	active map[uint64]bool
	held   map[uint64]response // by index
}

type response struct {
	value any
	calls uint64 // that had begun, of which its caller is one
}

func newResponses() *responses {
	return &responses{active: map[uint64]bool{}, held: map[uint64]response{}}
}

func (r *responses) begin() (call uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls++
	r.active[r.calls] = true
	return r.calls
}

// sweepEvery is after how many calls the responses that nobody will take are dropped, if no failure comes first.
const sweepEvery = 1024

func (r *responses) end(call uint64, failed bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if delete(r.active, call); !failed && call%sweepEvery != 0 {
		return
	}
	oldest := r.calls + 1
	for call := range r.active {
		oldest = min(oldest, call)
	}
	maps.DeleteFunc(r.held, func(_ uint64, held response) bool { return held.calls < oldest })
}

func (r *responses) put(index uint64, value any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.active) > 0 {
		r.held[index] = response{value, r.calls}
	}
}

func (r *responses) take(index uint64) (value any, has bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	held, has := r.held[index]
	delete(r.held, index)
	return held.value, has
}
