// Package cdr codes the few types of CORBA's Common Data Representation that
// headers and object references use.
//
// A value lists its fields once, to a Codec that either writes or reads them.
// Each number is aligned to its size, counted from the start of the buffer.
package cdr

import (
	"encoding/binary"
	"slices"
)

// Codec moves fields to or from bytes. A failure to read sticks.
type Codec struct {
	buf                      []byte
	at                       int // while reading
	little, decoding, failed bool
}

// Writer returns a codec that appends to b.
func Writer(b []byte, littleEndian bool) *Codec { return &Codec{buf: b, little: littleEndian} }

// Reader returns a codec that reads b from an offset on. Slices that it reads point into b.
func Reader(b []byte, at int, littleEndian bool) *Codec {
	return &Codec{buf: b, at: min(at, len(b)), little: littleEndian, decoding: true}
}

// Encapsulate returns fields as an encapsulation, which begins with its byte order.
func Encapsulate(fields func(*Codec)) []byte {
	c := Writer([]byte{0}, false)
	fields(c)
	return c.buf
}

// Open reads the fields of an encapsulation, and reports whether all were there.
func Open(b []byte, fields func(*Codec)) bool {
	if len(b) == 0 || b[0] > 1 {
		return false
	}
	c := Reader(b, 1, b[0] == 1)
	fields(c)
	return c.OK()
}

// Bytes returns what has been written.
func (c *Codec) Bytes() []byte { return c.buf }

// OK reports whether all that was read was there, and valid.
func (c *Codec) OK() bool { return !c.failed }

// Check fails the reading unless something holds.
func (c *Codec) Check(valid bool) { c.failed = c.failed || !valid }

// Offset returns where the next field begins, before its padding.
func (c *Codec) Offset() int {
	if c.decoding {
		return c.at
	}
	return len(c.buf)
}

// Align skips or writes the padding up to a multiple of n.
func (c *Codec) Align(n int) {
	if pad := -c.Offset() & (n - 1); c.decoding {
		c.at = min(c.at+pad, len(c.buf))
	} else {
		c.buf = append(c.buf, make([]byte, pad)...)
	}
}

func (c *Codec) take(n uint64) []byte {
	if c.failed = c.failed || n > uint64(len(c.buf)-c.at); c.failed {
		return nil
	}
	c.at += int(n)
	return c.buf[c.at-int(n) : c.at : c.at]
}

func (c *Codec) number(v uint64, size int) uint64 {
	var b [8]byte
	binary.BigEndian.PutUint64(b[:], v)
	field := b[8-size:]
	if c.Align(size); c.decoding {
		clear(field)
		copy(field, c.take(uint64(size)))
	}
	if c.little {
		slices.Reverse(field)
	}
	if c.decoding {
		return binary.BigEndian.Uint64(b[:])
	}
	c.buf = append(c.buf, field...)
	return v
}

// Number codes an octet, or an unsigned short, long or long long.
func Number[T ~uint8 | ~uint16 | ~uint32 | ~uint64](c *Codec, v *T) {
	size := 1
	for all := uint64(^T(0)); all > 0xff; all >>= 8 {
		size++
	}
	if n := c.number(uint64(*v), size); c.decoding {
		*v = T(n)
	}
}

// Octets codes a sequence of octets.
func (c *Codec) Octets(v *[]byte) {
	if n := c.number(uint64(len(*v)), 4); c.decoding {
		*v = c.take(n)
	} else {
		c.buf = append(c.buf, *v...)
	}
}

// String codes a string, which on the wire ends in NUL.
func (c *Codec) String(v *string) {
	b := append([]byte(*v), 0)
	// Some ORBs write an empty string without its NUL.
	if c.Octets(&b); c.decoding && len(b) > 0 {
		c.Check(b[len(b)-1] == 0)
		*v = string(b[:len(b)-1])
	}
}

// Rest codes bytes that run to the end.
func (c *Codec) Rest(v *[]byte) {
	if c.decoding {
		*v = c.take(uint64(len(c.buf) - c.at))
	} else {
		c.buf = append(c.buf, *v...)
	}
}

// MaxItems is the longest sequence that is read.
const MaxItems = 256

// Sequence codes a sequence of structures.
func Sequence[T any](c *Codec, items *[]T, item func(*T, *Codec)) {
	n := c.number(uint64(len(*items)), 4)
	if c.decoding {
		if c.Check(n <= MaxItems); c.failed || n == 0 {
			return
		}
		*items = make([]T, n)
	}
	for i := range *items {
		item(&(*items)[i], c)
	}
}

// Reading reports the codec's direction.
func (c *Codec) Reading() bool { return c.decoding }
