// Package giop reads and writes the framing and headers of CORBA's General
// Inter-ORB Protocol, versions 1.0 to 1.2, and object references.
//
// It needs no IDL, so it leaves the bodies of messages as they are. No input
// makes it panic. A list of service contexts, profiles or components may have up
// to 256 items, and the size of a message is limited by its [Reader].
package giop

import (
	"errors"
	"fmt"

	"github.com/goftmp/go-ftmp/corba/internal/cdr"
)

// Errors from this package match these.
var (
	ErrMalformed = errors.New("malformed GIOP")
	ErrTooLarge  = errors.New("GIOP message is too large")
)

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// Version is the minor version of GIOP or IIOP. The major one is always 1.
type Version uint8

// The versions that this package knows.
const (
	Version10 Version = iota
	Version11
	Version12
)

// Type is the type of a message.
type Type uint8

// The eight types.
const (
	Request Type = iota
	Reply
	CancelRequest
	LocateRequest
	LocateReply
	CloseConnection
	MessageError
	Fragment
)

// Status is that of a Reply or a LocateReply.
type Status uint32

// The statuses of a Reply. The last two are new in 1.2.
const (
	NoException Status = iota
	UserException
	SystemException
	LocationForward
	LocationForwardPermanent
	NeedsAddressingMode
)

// The statuses of a LocateReply. The last three are new in 1.2.
const (
	UnknownObject Status = iota
	ObjectHere
	ObjectForward
	ObjectForwardPermanent
	LocateSystemException
	LocateNeedsAddressingMode
)

// HeaderSize is the size of what every message begins with.
const HeaderSize = 12

// Message is one GIOP message. Each type uses some of the fields.
type Message struct {
	Version      Version
	LittleEndian bool
	Type         Type
	// More says that fragments follow.
	More bool

	// RequestID is in all but CloseConnection, MessageError and a Fragment of 1.1.
	RequestID uint32
	// Contexts are in a Request or a Reply.
	Contexts []ServiceContext
	// Target is in a Request or a LocateRequest.
	Target Target
	// OneWay, Operation and, before 1.2, Principal are in a Request.
	OneWay    bool
	Operation string
	Principal []byte
	Status    Status

	// Body follows the header. Before 1.2 its alignment depends on the header's length.
	Body []byte

	// Where a parsed message has the fields that can be changed in place.
	idAt, flagsAt int
}

// Target is the object that a request is for. Before 1.2 it is always a Key.
type Target struct {
	// Key is the object key, unless Profile is set.
	Key     []byte
	Profile *Tagged
	// Reference, if set, is the whole reference, whose profile is the one at Index.
	Reference *IOR
	Index     uint32
}

// ObjectKey returns the target's key, or nil if its profile is not IIOP's.
func (t *Target) ObjectKey() []byte {
	profile := t.Profile
	if t.Reference != nil && uint64(t.Index) < uint64(len(t.Reference.Profiles)) {
		profile = &t.Reference.Profiles[t.Index]
	}
	if profile == nil {
		return t.Key
	}
	iiop, _ := ParseIIOP(*profile) // which leaves the key nil
	return iiop.Key
}

func (t *Target) fields(c *cdr.Codec, v Version) {
	var kind uint16
	if v >= Version12 {
		if t.Reference != nil {
			kind = 2
		} else if t.Profile != nil {
			kind = 1
		}
		cdr.Number(c, &kind)
	}
	switch c.Check(kind <= 2); kind {
	case 0:
		c.Octets(&t.Key)
	case 1:
		if t.Profile == nil {
			t.Profile = &Tagged{}
		}
		t.Profile.fields(c)
	case 2:
		if t.Reference == nil {
			t.Reference = &IOR{}
		}
		cdr.Number(c, &t.Index)
		t.Reference.fields(c)
	}
}

// fields lists what follows the first twelve bytes.
func (m *Message) fields(c *cdr.Codec) {
	modern, call := m.Version >= Version12, m.Type == Request || m.Type == Reply
	if call && !modern {
		cdr.Sequence(c, &m.Contexts, (*ServiceContext).fields)
	}
	if m.Type <= LocateReply || m.Type == Fragment && modern {
		cdr.Number(c, &m.RequestID)
		m.idAt = c.Offset() - 4
	}
	switch m.Type {
	case Request:
		m.requestFields(c)
	case LocateRequest:
		m.Target.fields(c, m.Version)
	case Reply, LocateReply:
		cdr.Number(c, &m.Status)
	default:
	}
	if call && modern {
		cdr.Sequence(c, &m.Contexts, (*ServiceContext).fields)
		if len(m.Body) > 0 || m.More || c.Reading() {
			c.Align(8)
		}
	}
	c.Rest(&m.Body)
}

// wantsReply is the flags of a request that is answered when it has been executed.
func (m *Message) wantsReply() byte {
	if m.Version >= Version12 {
		return 3
	}
	return 1
}

func (m *Message) requestFields(c *cdr.Codec) {
	var flags, reserved byte
	if !m.OneWay {
		flags = m.wantsReply()
	}
	m.flagsAt = c.Offset()
	cdr.Number(c, &flags)
	for m.OneWay = flags&1 == 0; c.Offset()%4 != 0 && c.OK(); {
		cdr.Number(c, &reserved)
	}
	m.Target.fields(c, m.Version)
	if c.String(&m.Operation); m.Version < Version12 {
		c.Octets(&m.Principal)
	}
}

// Bytes returns the message as it goes on the wire.
func (m Message) Bytes() []byte {
	var flags byte
	if m.LittleEndian {
		flags |= flagLittleEndian
	}
	if m.More {
		flags |= flagMore
	}
	c := cdr.Writer([]byte{'G', 'I', 'O', 'P', 1, byte(m.Version), flags, byte(m.Type), 0, 0, 0, 0}, m.LittleEndian)
	m.fields(c)
	setSize(c.Bytes())
	return c.Bytes()
}

// Parse reads the message at the start of data, and ignores any fragments that
// follow it. Its slices point into data. Its header must not be fragmented.
func Parse(data []byte) (*Message, error) {
	m, size, err := parseHeader(data)
	if err != nil {
		return nil, err
	}
	if size > uint64(len(data)) {
		return nil, malformed("it has %d of its %d bytes", len(data), size)
	}
	c := cdr.Reader(data[:size], HeaderSize, m.LittleEndian)
	if m.fields(c); !c.OK() {
		return nil, malformed("the header of a message of type %d is cut short or invalid", m.Type)
	}
	return m, nil
}

// SetRequestID changes the id in the bytes that a message was parsed from.
func (m *Message) SetRequestID(data []byte, id uint32) {
	if m.RequestID = id; m.idAt > 0 {
		order(data).PutUint32(data[m.idAt:], id)
	}
}

// WantReply changes the bytes that a Request was parsed from, so that it is
// answered when it has been executed, even if it was one-way.
func (m *Message) WantReply(data []byte) {
	if m.OneWay = false; m.flagsAt > 0 {
		data[m.flagsAt] = m.wantsReply()
	}
}

// HideContext changes the bytes that a message was parsed from, so that a
// service context has an id that no ORB knows.
func (m *Message) HideContext(data []byte, id ContextID) {
	for i := range m.Contexts {
		if c := &m.Contexts[i]; c.ID == id {
			c.ID = hiddenContext
			order(data).PutUint32(data[c.at:], uint32(c.ID))
		}
	}
}
