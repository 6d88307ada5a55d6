package miop

import (
	"encoding/binary"
	"math"
	"strconv"
	"time"

	"github.com/goftmp/go-ftmp/corba/internal/cdr"
)

// ReMIOP's data packets are plain MIOP. Their message id is a mark, the sender,
// the sequence number of the message's first packet, and the sender's age.
const (
	dataMark  = "ReMI"
	dataIDLen = 20
	controlID = "ReMIOP ctrl."
	// numberMask bounds senders and sequence numbers, which have six bytes.
	numberMask = 1<<48 - 1
	// maxItems keeps a control packet within 1,200 bytes.
	maxItems = 32
)

type senderID uint64

// origin is what a data packet's id says.
type origin struct {
	sender senderID
	first  uint64
	age    time.Duration // since the sender's first packet
}

func milliseconds(d time.Duration) uint32 { return uint32(min(d.Milliseconds(), math.MaxUint32)) }

func (o origin) id() []byte {
	id := binary.BigEndian.AppendUint64([]byte(dataMark), uint64(o.sender)<<16|o.first>>32)
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(id, uint32(o.first)), milliseconds(o.age))
}

func originOf(id []byte) (o origin, ok bool) {
	if len(id) != dataIDLen || string(id[:4]) != dataMark {
		return o, false
	}
	o.sender, o.first = senderID(binary.BigEndian.Uint64(id[4:])>>16), binary.BigEndian.Uint64(id[8:])&numberMask
	o.age = time.Duration(binary.BigEndian.Uint32(id[16:])) * time.Millisecond
	return o, o.first > 0
}

type controlKind uint32

const (
	nack controlKind = iota
	state
)

// control is the paper's ReMIOPControl, followed by the sender's age. A NACK
// lists packets that are missing. A STATE lists how far each stream is held,
// which for the sender's own is how far it has been sent.
type control struct {
	kind   controlKind
	sender senderID
	items  []item
	age    uint32 // in milliseconds
}

type item struct {
	sender senderID
	seq    uint64
}

func (s *senderID) field(c *cdr.Codec) {
	text := strconv.FormatUint(uint64(*s), 16)
	c.String(&text)
	n, err := strconv.ParseUint(text, 16, 48)
	c.Check(err == nil)
	*s = senderID(n)
}

func (m *control) fields(c *cdr.Codec) {
	cdr.Number(c, &m.kind)
	m.sender.field(c)
	cdr.Sequence(c, &m.items, func(i *item, c *cdr.Codec) {
		i.sender.field(c)
		cdr.Number(c, &i.seq)
		c.Check(i.seq <= numberMask)
	})
	cdr.Number(c, &m.age)
}

func (m *control) datagram() []byte {
	c := cdr.Writer(nil, false)
	m.fields(c)
	return (&packet{flags: flagControl, count: 2, id: []byte(controlID), data: c.Bytes()}).bytes()
}

func parseControl(p *packet) (m control, ok bool) {
	c := cdr.Reader(p.data, 0, p.flags&flagLittleEndian != 0)
	m.fields(c)
	return m, c.OK() && string(p.id) == controlID
}
