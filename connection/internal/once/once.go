// Package once is the table by which a server runs a command with a caller's key only once.
//
// Replicas that are given the same keys in the same order keep the same ones,
// whatever the results. The package assumes that keys are hashes, and so are evenly spread.
package once

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/internal/ring"
)

// These limits are part of the protocol, since replicas must forget the same keys.
const (
	// MaxKeys is how many of the latest keys are kept.
	MaxKeys = 100_000
	// MaxResults is how many bytes of their latest results are.
	MaxResults = 32 << 20
	// KeySize is what a key adds to its command.
	KeySize = 16
)

const buckets = 1 << 16

// Key stands for a caller's key.
type Key [KeySize]byte

// Join returns the body of a request that has a key.
func Join(key string, command []byte) []byte {
	sum := sha256.Sum256([]byte(key))
	return append(append(make([]byte, 0, KeySize+len(command)), sum[:KeySize]...), command...)
}

// Split undoes Join. A body that is too short has the zero key.
func Split(body []byte) (key Key, command []byte) {
	return key, body[copy(key[:], body):]
}

// Outcome is what came of the first command with some key.
type Outcome struct {
	// Digest is that of the request.
	Digest uint32
	Status record.Status
	Result []byte
}

type entry struct {
	key Key
	Outcome
	before uint64 // the number of the entry before it in its bucket
}

// Table is the latest keys. The zero value is empty.
type Table struct {
	entries ring.Queue[entry]
	dropped uint64   // entries are numbered from 1, and so many are gone
	heads   []uint64 // the number of each bucket's last entry
	// The first bare entries have lost their results, and the rest have size bytes of them.
	bare, size int
}

func bucket(k Key) uint16 { return binary.BigEndian.Uint16(k[:]) }

// Find returns a key's outcome, or nil if the key is not kept.
func (t *Table) Find(k Key) *Outcome {
	if t.heads == nil {
		return nil
	}
	for number := t.heads[bucket(k)]; number > t.dropped; {
		e := t.entries.At(int(number - t.dropped - 1))
		if number = e.before; e.key == k {
			return &e.Outcome
		}
	}
	return nil
}

// Add keeps a key that Find does not know.
func (t *Table) Add(k Key, o Outcome) {
	if t.heads == nil {
		t.heads = make([]uint64, buckets)
	}
	t.entries.Push(entry{k, o, t.heads[bucket(k)]})
	t.heads[bucket(k)], t.size = t.dropped+uint64(t.entries.Len()), t.size+len(o.Result)
	for t.size > MaxResults || t.entries.Len()-t.bare > MaxKeys {
		e := t.entries.At(t.bare)
		if t.bare, t.size = t.bare+1, t.size-len(e.Result); len(e.Result) > 0 {
			e.Status, e.Result = record.StatusSpent, nil
		}
	}
	if t.entries.Len() > MaxKeys {
		t.entries.Pop()
		t.dropped, t.bare = t.dropped+1, t.bare-1
	}
}

// Fields lists the table to a codec. Only an empty one may be read into.
func (t *Table) Fields(c *pack.Codec) {
	had := t.entries.Len()
	for i := range c.Length(had) {
		var e entry
		if i < had {
			e = *t.entries.At(i)
		}
		key := e.key[:]
		c.Bytes(&key)
		pack.Uint(c, &e.Digest)
		pack.Uint(c, &e.Status)
		if c.Bytes(&e.Result); i >= had {
			e.key, _ = Split(key)
			e.Result = append([]byte(nil), e.Result...) // or it would keep the whole section alive
			t.Add(e.key, e.Outcome)
		}
	}
}
