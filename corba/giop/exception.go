package giop

import (
	"strings"

	"github.com/goftmp/go-ftmp/corba/internal/cdr"
)

// Completion says whether the request that a system exception answers was executed.
type Completion uint32

// The request was executed, was not executed, or may have been.
const (
	CompletedYes Completion = iota
	CompletedNo
	CompletedMaybe
)

// Exception is a system exception.
type Exception struct {
	// Name is the short name of a standard exception, such as TRANSIENT, or else a whole repository id.
	Name      string
	Minor     uint32
	Completed Completion
}

const standardPrefix, standardSuffix = "IDL:omg.org/CORBA/", ":1.0"

func (e *Exception) fields(c *cdr.Codec) {
	id := e.Name
	if !strings.Contains(id, ":") {
		id = standardPrefix + id + standardSuffix
	}
	c.String(&id)
	if name, standard := strings.CutPrefix(id, standardPrefix); standard {
		id = strings.TrimSuffix(name, standardSuffix)
	}
	e.Name = id
	cdr.Number(c, &e.Minor)
	cdr.Number(c, &e.Completed)
}

// answer returns the start of what answers a Request or a LocateRequest.
func (m *Message) answer(reply, locate Status, body func(*cdr.Codec)) Message {
	c := cdr.Writer(nil, m.LittleEndian)
	body(c)
	a := Message{Version: m.Version, LittleEndian: m.LittleEndian, RequestID: m.RequestID, Type: Reply, Status: reply, Body: c.Bytes()}
	if m.Type == LocateRequest {
		a.Type, a.Status = LocateReply, locate
	}
	return a
}

// Fail returns the answer to a Request or a LocateRequest that raises an
// exception. Before GIOP 1.2 a LocateReply cannot carry an exception, so it says
// ObjectHere, and the client meets the problem with the request that follows.
func (m *Message) Fail(e Exception) Message {
	if m.Type == LocateRequest && m.Version < Version12 {
		return m.answer(0, ObjectHere, func(*cdr.Codec) {})
	}
	return m.answer(SystemException, LocateSystemException, e.fields)
}

// Forward returns the answer to a Request or a LocateRequest that sends the client elsewhere, for now.
func (m *Message) Forward(to IOR) Message { return m.answer(LocationForward, ObjectForward, to.fields) }

// Exception returns the system exception in a Reply, if it has one.
func (m *Message) Exception() (e Exception, ok bool) {
	if m.Type != Reply || m.Status != SystemException {
		return e, false
	}
	c := cdr.Reader(m.Body, 0, m.LittleEndian)
	e.fields(c)
	return e, c.OK()
}

// Forwarded reports whether a Reply or a LocateReply sends the client elsewhere,
// and returns the new reference. A reference that cannot be read is returned without profiles.
func (m *Message) Forwarded() (to IOR, forwarded bool) {
	switch {
	case m.Type == Reply && (m.Status == LocationForward || m.Status == LocationForwardPermanent):
	case m.Type == LocateReply && (m.Status == ObjectForward || m.Status == ObjectForwardPermanent):
	default:
		return IOR{}, false
	}
	c := cdr.Reader(m.Body, 0, m.LittleEndian)
	if to.fields(c); !c.OK() {
		return IOR{}, true
	}
	return to, true
}
