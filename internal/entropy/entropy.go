// Package entropy makes generators for pure code, which takes its randomness only from one that it is handed.
package entropy

import (
	crand "crypto/rand"
	"math/rand/v2"
)

// New returns a generator with a seed that no other has had.
func New() *rand.Rand {
	var seed [32]byte
	_, _ = crand.Read(seed[:]) // crypto/rand cannot fail
	return rand.New(rand.NewChaCha8(seed))
}
