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
	o := order{datagram[atEncoding]&bitLittleEndian != 0}
	return Envelope{
		Version: datagram[atVersion],
		Group:   GroupID(o.u64(le.Uint64(datagram[atGroup:]))),
		Live:    le.Uint64(datagram[atIdentity:]) != 0,
	}, true
}
