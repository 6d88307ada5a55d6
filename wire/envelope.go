package wire

// Envelope is what can be told of a datagram without understanding it. It
// serves only to explain a mismatch to people: none of it is authenticated.
type Envelope struct {
	Version uint8
	Group   GroupID
	// Live says that the sender is, or was, in a view of the group.
	Live bool
}

// Peek reads the envelope of a datagram of any version.
func Peek(datagram []byte) (Envelope, bool) {
	if len(datagram) < atIncarnation || string(datagram[:len(magic)]) != magic {
		return Envelope{}, false
	}
	o := orderOf(datagram)
	return Envelope{
		Version: datagram[atVersion],
		Group:   GroupID(o.u64(le.Uint64(datagram[atGroup:]))),
		Live:    le.Uint64(datagram[atIdentity:]) != 0,
	}, true
}

// A sealed datagram keeps its envelope in clear, marked as sealed, and is
// longer by a fixed amount. Package transport does the sealing.
const (
	EnvelopeSize = atIncarnation
	SealOverhead = 40
)

// MarkSealed sets or clears the mark in an envelope.
func MarkSealed(envelope []byte, sealed bool) {
	if envelope[atEncoding] &^= bitSealed; sealed {
		envelope[atEncoding] |= bitSealed
	}
}

// IsSealed reports whether a datagram has the mark and the length of a sealed one.
func IsSealed(datagram []byte) bool {
	if len(datagram) < EnvelopeSize+SealOverhead || datagram[atEncoding]&bitSealed == 0 {
		return false
	}
	return int(orderOf(datagram).u16(le.Uint16(datagram[atSize:])))+SealOverhead == len(datagram)
}
