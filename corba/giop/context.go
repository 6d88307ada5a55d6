package giop

import "github.com/goftmp/go-ftmp/corba/internal/cdr"

// ContextID says what a ServiceContext is.
type ContextID uint32

// The service contexts that matter to a gateway.
const (
	// CodeSets is sent once, and holds for the rest of the connection.
	CodeSets ContextID = 1
	// BiDirectional invites the server to send requests back on the connection.
	BiDirectional ContextID = 5
	// FTRequestContext holds an [FTRequest].
	FTRequestContext ContextID = 13

	hiddenContext ContextID = 'F'<<24 | 'T'<<16 | 'M'<<8
)

// ServiceContext is something that an ORB sends along with a request or a reply.
type ServiceContext struct {
	ID   ContextID
	Data []byte
	at   int // of the id, in the message that it was parsed from
}

func (s *ServiceContext) fields(c *cdr.Codec) {
	if cdr.Number(c, &s.ID); c.Reading() {
		s.at = c.Offset() - 4
	}
	c.Octets(&s.Data)
}

// Context returns the data of a service context, or nil if the message has none such.
func (m *Message) Context(id ContextID) []byte {
	for _, c := range m.Contexts {
		if c.ID == id {
			return c.Data
		}
	}
	return nil
}

// FTRequest marks the retries of one request, in Fault-Tolerant CORBA.
type FTRequest struct {
	ClientID    string
	RetentionID uint32
	// Expiration is when retries end, in units of 100 ns since 15 October 1582.
	Expiration uint64
}

// UnixEpoch is 1970 as an [FTRequest] counts time.
const UnixEpoch = 0x01B21DD213814000

func (r *FTRequest) fields(c *cdr.Codec) {
	c.String(&r.ClientID)
	cdr.Number(c, &r.RetentionID)
	cdr.Number(c, &r.Expiration)
}

// Context returns the request as a service context.
func (r FTRequest) Context() ServiceContext {
	return ServiceContext{ID: FTRequestContext, Data: cdr.Encapsulate(r.fields)}
}

// ParseFTRequest reads the data of an FTRequestContext.
func ParseFTRequest(data []byte) (r FTRequest, err error) {
	if !cdr.Open(data, r.fields) {
		return FTRequest{}, malformed("the FT_REQUEST context cannot be read")
	}
	return r, nil
}
