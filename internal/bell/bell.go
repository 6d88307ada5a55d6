// Package bell wakes a goroutine that has work to look for.
package bell

// Bell is rung by any goroutine, and received from by the one that it wakes.
// Rings that come before that one looks count as one.
type Bell chan struct{}

// New returns a bell that has not been rung.
func New() Bell { return make(Bell, 1) }

// Ring never blocks.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}
