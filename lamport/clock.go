// Package lamport provides the logical time that orders FTMP's messages.
//
// A processor has one Clock for all its groups, so timestamps are comparable
// across groups and respect causality between them.
//
// It is a layer of the protocol, which programs use through package ftmp.
package lamport

import "time"

// Timestamp is a point in logical time. Zero precedes every message.
type Timestamp uint64

// Max is the highest timestamp accepted from the network. It leaves so much
// room above it that no datagram can make a clock wrap.
const Max Timestamp = 1 << 62

// Clock is a Lamport clock. The zero value is ready to use.
type Clock struct {
	now Timestamp
}

// Now returns the highest timestamp issued or observed so far.
func (c *Clock) Now() Timestamp { return c.now }

// Tick issues a timestamp above all that were issued or observed before.
func (c *Clock) Tick() Timestamp {
	c.now++
	return c.now
}

// Observe records a timestamp from another processor.
func (c *Clock) Observe(t Timestamp) { c.now = max(c.now, t) }

// wallUnit is the time of one timestamp in a hybrid clock. It leaves room for millennia.
const wallUnit = 100 * time.Nanosecond

// Follow makes the clock a hybrid one: it is never behind the wall clock, which
// is given as the time since 1970. That is one more timestamp observed, so a
// wrong wall clock cannot disturb the order.
func (c *Clock) Follow(wall time.Duration) { c.Observe(Timestamp(max(wall, 0) / wallUnit)) }
