// Package pack codes the messages and tables of the layers above a group.
//
// A value lists its fields once, to a Codec that either writes or reads them,
// so the two directions cannot drift apart. Numbers are unsigned varints, and
// strings and lists begin with their length. A reader ignores what follows the
// fields that it knows, so that a later release can add some.
package pack

import (
	"encoding/binary"
	"net/netip"
)

// Codec moves fields to or from bytes. A failure to read sticks.
type Codec struct {
	buf      []byte
	decoding bool
	failed   bool
}

// Append appends the fields that a function lists.
func Append(b []byte, fields func(*Codec)) []byte {
	c := &Codec{buf: b}
	fields(c)
	return c.buf
}

// Read fills in the fields that a function lists, and reports whether all were there.
func Read(b []byte, fields func(*Codec)) bool {
	c := &Codec{buf: b, decoding: true}
	fields(c)
	return !c.failed
}

// Uint codes a number. One that does not fit its type fails.
func Uint[T ~uint8 | ~uint16 | ~uint32 | ~uint64 | ~int | ~int64](c *Codec, v *T) {
	if !c.decoding {
		c.buf = binary.AppendUvarint(c.buf, uint64(*v))
		return
	}
	value, n := binary.Uvarint(c.buf)
	if *v = T(value); n <= 0 || *v < 0 || uint64(*v) != value {
		*v, c.failed, c.buf = 0, true, nil
		return
	}
	c.buf = c.buf[n:]
}

// Bool codes a flag.
func (c *Codec) Bool(v *bool) {
	var b uint8
	if *v {
		b = 1
	}
	if Uint(c, &b); c.decoding {
		*v = b != 0
	}
}

// More reports whether to go on with fields that an earlier release did not
// have. They are always written, and are read if they are there.
func (c *Codec) More() bool { return !c.decoding || len(c.buf) > 0 }

// Length codes a number of items, each of which takes at least a byte.
func (c *Codec) Length(n int) int {
	if Uint(c, &n); c.decoding && n > len(c.buf) {
		n, c.failed, c.buf = 0, true, nil
	}
	return n
}

// Bytes codes a slice. When read, it points into the input.
func (c *Codec) Bytes(v *[]byte) {
	if n := c.Length(len(*v)); c.decoding {
		*v, c.buf = c.buf[:n:n], c.buf[n:]
	} else {
		c.buf = append(c.buf, *v...)
	}
}

// String codes a string.
func (c *Codec) String(v *string) {
	b := []byte(*v)
	if c.Bytes(&b); c.decoding {
		*v = string(b)
	}
}

// Address codes an address as a string of 0, 4 or 16 bytes, and then its port.
func (c *Codec) Address(v *netip.AddrPort) {
	b, port := v.Addr().AsSlice(), v.Port()
	c.Bytes(&b)
	if Uint(c, &port); c.decoding {
		addr, _ := netip.AddrFromSlice(b) // any other length gives the zero address
		*v = netip.AddrPortFrom(addr, port)
	}
}

// List codes a list of at most limit items.
func List[T any](c *Codec, items *[]T, limit int, item func(*Codec, *T)) {
	n := c.Length(len(*items))
	if c.decoding {
		if n > limit {
			n, c.failed, c.buf = 0, true, nil
		}
		*items = make([]T, n)
	}
	for i := range n {
		item(c, &(*items)[i])
	}
}

// Cut splits off the bytes that begin b with their length, for a format that is too hot for a Codec.
func Cut(b []byte) (field, rest []byte, ok bool) {
	size, n := binary.Uvarint(b)
	if n <= 0 || size > uint64(len(b)-n) {
		return nil, nil, false
	}
	return b[n:][:size:size], b[n:][size:], true
}
