package giop

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

const (
	atFlags = 6
	atSize  = 8

	flagLittleEndian = 1
	flagMore         = 2

	// maxUnfinished is how many fragmented messages may be interleaved.
	maxUnfinished = 64
)

func order(message []byte) binary.ByteOrder {
	if message[atFlags]&flagLittleEndian != 0 {
		return binary.LittleEndian
	}
	return binary.BigEndian
}

func setSize(message []byte) {
	order(message).PutUint32(message[atSize:], uint32(len(message)-HeaderSize))
}

// parseHeader reads the first twelve bytes, and returns the size with them.
func parseHeader(data []byte) (*Message, uint64, error) {
	if len(data) < HeaderSize || string(data[:4]) != "GIOP" {
		return nil, 0, malformed("it does not begin with a GIOP header")
	}
	flags := data[atFlags]
	m := &Message{Version: Version(data[5]), Type: Type(data[7]), LittleEndian: flags&flagLittleEndian != 0, More: flags&flagMore != 0}
	fragmentable := m.Type == Request || m.Type == Reply || m.Type == Fragment ||
		m.Version == Version12 && (m.Type == LocateRequest || m.Type == LocateReply)
	switch {
	case data[4] != 1 || m.Version > Version12:
		return nil, 0, malformed("version %d.%d is not one of 1.0 to 1.2", data[4], data[5])
	case m.Type > Fragment:
		return nil, 0, malformed("type %d is unknown", m.Type)
	case m.Version == Version10 && (m.More || m.Type == Fragment) || m.More && !fragmentable:
		return nil, 0, malformed("a message of type %d cannot be fragmented in 1.%d", m.Type, m.Version)
	}
	return m, HeaderSize + uint64(order(data).Uint32(data[atSize:])), nil
}

// Reader reads whole messages from a connection.
type Reader struct {
	r     io.Reader
	limit int
	// unfinished has the messages that wait for fragments: those of 1.2 by their
	// request id, and that of 1.1, which has the connection to itself, under none.
	unfinished map[int64][]byte
	held       int
}

const none = -1

// NewReader returns a reader that holds at most limit bytes of messages that
// are not yet whole. It takes memory only as bytes arrive.
func NewReader(r io.Reader, limit int) *Reader {
	return &Reader{r: r, limit: limit, unfinished: map[int64][]byte{}}
}

// Next returns the next whole message, and its bytes, which are the caller's.
// The fragments of a GIOP 1.2 message are joined into one message. Fragments of 1.1
// cannot be joined without the IDL, so the bytes hold them one after another. A
// CancelRequest discards the unfinished message that it names.
//
// It returns [io.EOF] at the end of the connection between two messages. After
// any error the connection cannot be read further.
func (r *Reader) Next() (*Message, []byte, error) {
	for {
		m, frame, err := r.frame()
		if errors.Is(err, io.EOF) && len(r.unfinished) > 0 {
			err = io.ErrUnexpectedEOF
		}
		if err == nil {
			frame, err = r.join(m, frame)
		}
		if err != nil {
			return nil, nil, err
		}
		if frame != nil {
			m, err = Parse(frame)
			return m, frame, err
		}
	}
}

func (r *Reader) frame() (*Message, []byte, error) {
	header := make([]byte, HeaderSize)
	if _, err := io.ReadFull(r.r, header); err != nil {
		return nil, nil, err
	}
	m, size, err := parseHeader(header)
	if err != nil {
		return nil, nil, err
	}
	if size+uint64(r.held) > uint64(r.limit) {
		return nil, nil, fmt.Errorf("%w: %d bytes or more, and the limit is %d", ErrTooLarge, size+uint64(r.held), r.limit)
	}
	frame := bytes.NewBuffer(append(make([]byte, 0, min(size, 64<<10)+bytes.MinRead), header...))
	if _, err = io.CopyN(frame, r.r, int64(size-HeaderSize)); errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return m, frame.Bytes(), err
}

// join returns the message that a frame completes, or nil.
func (r *Reader) join(m *Message, frame []byte) ([]byte, error) {
	if m.Type == CancelRequest {
		return frame, r.cancel(frame)
	}
	_, busy := r.unfinished[none]
	if busy && (m.Type != Fragment || m.Version != Version11) && m.Type != CloseConnection && m.Type != MessageError {
		return nil, malformed("a message of type %d comes between the fragments of another", m.Type)
	}
	if !m.More && m.Type != Fragment {
		return frame, nil
	}
	id, data := int64(none), frame
	if m.Version == Version12 {
		if len(frame) < HeaderSize+4 || m.More && len(frame)%8 != 0 {
			return nil, malformed("a fragment of 1.2 has %d bytes; all but the last need a multiple of 8", len(frame))
		}
		if id = int64(order(frame).Uint32(frame[HeaderSize:])); m.Type == Fragment {
			data = frame[HeaderSize+4:]
		}
	}
	whole, begun := r.unfinished[id]
	switch {
	case begun != (m.Type == Fragment):
		return nil, malformed("a fragment continues no message, or a message begins twice")
	case begun && order(whole) != order(frame):
		return nil, malformed("a fragment changes the byte order")
	case !begun && len(r.unfinished) == maxUnfinished:
		return nil, fmt.Errorf("%w: more than %d are unfinished", ErrTooLarge, maxUnfinished)
	}
	r.unfinished[id], r.held = append(whole, data...), r.held+len(data)
	if m.More {
		return nil, nil
	}
	if whole = r.drop(id); m.Version == Version12 {
		whole[atFlags] &^= flagMore
		setSize(whole)
	}
	return whole, nil
}

func (r *Reader) cancel(frame []byte) error {
	m, err := Parse(frame)
	if err != nil {
		return err
	}
	r.drop(int64(m.RequestID))
	if first, err := Parse(r.unfinished[none]); err == nil && first.RequestID == m.RequestID {
		r.drop(none)
	}
	return nil
}

func (r *Reader) drop(id int64) []byte {
	message := r.unfinished[id]
	delete(r.unfinished, id)
	r.held -= len(message)
	return message
}
