package wire

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/lamport"
)

// order converts between a byte order on the wire and little-endian.
type order struct{ little bool }

func orderOf(datagram []byte) order { return order{datagram[atEncoding]&bitLittleEndian != 0} }

func (o order) u16(v uint16) uint16 {
	if o.little {
		return v
	}
	return bits.ReverseBytes16(v)
}

func (o order) u32(v uint32) uint32 {
	if o.little {
		return v
	}
	return bits.ReverseBytes32(v)
}

func (o order) u64(v uint64) uint64 {
	if o.little {
		return v
	}
	return bits.ReverseBytes64(v)
}

var le = binary.LittleEndian

// codec moves fields between a body and bytes, in either direction. A failure
// sticks, so that field lists need no error handling.
type codec struct {
	order    order
	buf      []byte // the output so far, or the input still to read
	decoding bool
	failed   bool
	zeros    [8]byte
}

// take consumes n bytes of input, at most 8. Past the end it yields zeros.
func (c *codec) take(n int) []byte {
	if len(c.buf) < n {
		c.failed = true
		return c.zeros[:n]
	}
	taken := c.buf[:n]
	c.buf = c.buf[n:]
	return taken
}

func u8[T ~uint8](c *codec, v *T) {
	if c.decoding {
		*v = T(c.take(1)[0])
	} else {
		c.buf = append(c.buf, byte(*v))
	}
}

func u16(c *codec, v *uint16) {
	if c.decoding {
		*v = c.order.u16(le.Uint16(c.take(2)))
	} else {
		c.buf = le.AppendUint16(c.buf, c.order.u16(*v))
	}
}

func u32[T ~uint32](c *codec, v *T) {
	if c.decoding {
		*v = T(c.order.u32(le.Uint32(c.take(4))))
	} else {
		c.buf = le.AppendUint32(c.buf, c.order.u32(uint32(*v)))
	}
}

func u64[T ~uint64](c *codec, v *T) {
	if c.decoding {
		*v = T(c.order.u64(le.Uint64(c.take(8))))
	} else {
		c.buf = le.AppendUint64(c.buf, c.order.u64(uint64(*v)))
	}
}

// more reports whether optional fields of some size follow: whether there is
// input left for them, or whether they have a value to write.
func (c *codec) more(set bool, size int) bool {
	if c.decoding {
		return len(c.buf) >= size
	}
	return set
}

func (c *codec) varint(v *uint64) {
	if !c.decoding {
		c.buf = binary.AppendUvarint(c.buf, *v)
		return
	}
	value, n := binary.Uvarint(c.buf)
	if n <= 0 {
		c.failed = true
		return
	}
	*v, c.buf = value, c.buf[n:]
}

func (c *codec) flag(v *bool) {
	var b uint8
	if *v {
		b = 1
	}
	u8(c, &b)
	if c.decoding {
		*v = b != 0
	}
}

func (c *codec) timestamp(v *lamport.Timestamp) {
	u64(c, v)
	c.failed = c.failed || *v > lamport.Max
}

func (c *codec) duration(v *time.Duration) {
	nanoseconds := uint64(*v)
	if u64(c, &nanoseconds); c.decoding {
		*v = time.Duration(nanoseconds)
	}
}

func (c *codec) name(v *string) {
	b := []byte(*v)
	for i := range list(c, &b, 255) {
		u8(c, &b[i])
	}
	if c.decoding {
		*v = string(b)
	}
}

// list codes a list's length and returns it. The caller codes the items.
func list[T any](c *codec, items *[]T, limit uint8) int {
	n := uint8(len(*items))
	u8(c, &n)
	if n > limit {
		c.failed, n = true, 0
	}
	if c.decoding {
		*items = slices.Grow((*items)[:0], int(n))[:n]
	}
	return int(n)
}

func (c *codec) sequences(v *[]uint64) {
	for i := range list(c, v, MaxMembers) {
		c.varint(&(*v)[i])
	}
}

func (c *codec) processors(v *[]ProcessorID) {
	for i := range list(c, v, MaxMembers) {
		u32(c, &(*v)[i])
	}
}

func (c *codec) members(v *[]Member) {
	for i := range list(c, v, MaxMembers) {
		(*v)[i].fields(c)
	}
}

// address codes a list of 0, 4 or 16 bytes and, unless there are none, a port.
func (c *codec) address(v *netip.AddrPort) {
	ip, port := v.Addr().AsSlice(), v.Port()
	for i := range list(c, &ip, 16) {
		u8(c, &ip[i])
	}
	if len(ip) > 0 {
		u16(c, &port)
	}
	if addr, valid := netip.AddrFromSlice(ip); c.decoding {
		*v, c.failed = netip.AddrPortFrom(addr, port), c.failed || !valid && len(ip) > 0
	}
}

func (c *codec) addresses(v *[]netip.AddrPort) {
	for i := range list(c, v, MaxMembers) {
		c.address(&(*v)[i])
	}
}

// rest codes bytes that run to the end of the body.
func (c *codec) rest(v *[]byte) {
	if c.decoding {
		*v, c.buf = c.buf, nil
	} else {
		c.buf = append(c.buf, *v...)
	}
}
