package connection

import (
	"encoding/binary"
	"hash/crc32"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
)

// kind is the first byte of a record. docs/wire-format.md lists them all.
type kind byte

const (
	// From a client.
	kindOpen kind = iota + 1
	kindRequest
	kindCancel
	kindClose
	// From a server to its clients.
	kindConnect
	kindReply
	kindMembers
	// Among the replicas of a server.
	kindHave
	kindLack
	kindPick
	kindChunk
	kindEnd
	kindBarrier
	kindPropose
	kindJoined
	kindReady
	kindAbort
)

// The flags of a request.
const (
	// flagEach asks every replica for its reply, even when another's has been seen.
	flagEach byte = 1 << iota
	// flagLocal asks none: the caller takes the result from the replica beside it.
	flagLocal
	// flagOneWay asks for a reply without data.
	flagOneWay
)

// status is the flags of a reply.
type status = byte

const (
	statusOK status = iota
	statusCancelled
	statusForgotten
	statusTooLarge
	// statusEarly answers a request that does not follow the last one ordered.
	statusEarly
)

// record is one message of this layer. A group's message holds one or more.
type record struct {
	kind   kind
	flags  byte
	key    key
	number uint64
	digest uint32 // in a reply alone: that of the request
	body   []byte
}

const (
	// overhead is the most that a record adds to its body.
	overhead = 32
	// minMessage holds any record whose size is not the user's choice.
	minMessage = 4 << 10
)

func (r *record) appendTo(b []byte) []byte {
	b = binary.BigEndian.AppendUint64(append(b, byte(r.kind), r.flags), uint64(r.key))
	b = binary.AppendUvarint(b, r.number)
	if r.kind == kindReply {
		b = binary.BigEndian.AppendUint32(binary.AppendUvarint(b, uint64(4+len(r.body))), r.digest)
	} else {
		b = binary.AppendUvarint(b, uint64(len(r.body)))
	}
	return append(b, r.body...)
}

// parse reads the first record of data, and returns what follows it.
func (r *record) parse(data []byte) (rest []byte, ok bool) {
	if len(data) < 10 {
		return nil, false
	}
	r.kind, r.flags, r.key = kind(data[0]), data[1], key(binary.BigEndian.Uint64(data[2:]))
	number, n := binary.Uvarint(data[10:])
	if n <= 0 {
		return nil, false
	}
	size, m := binary.Uvarint(data[10+n:])
	if m <= 0 || size > uint64(len(data)-10-n-m) || r.kind == kindReply && size < 4 {
		return nil, false
	}
	data = data[10+n+m:]
	if r.number, r.body = number, data[:size:size]; r.kind == kindReply {
		r.digest, r.body = binary.BigEndian.Uint32(r.body), r.body[4:]
	}
	return data[size:], true
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func digest(request []byte) uint32 { return crc32.Checksum(request, castagnoli) }

// history is what a client replica knows of its connection's past.
type history uint8

const (
	// At first, the server may or may not know the connection.
	_ history = iota
	// known: the server has to, or else requests that it executed could be executed again.
	known
	// forgotten: the application has been told that it does not, and goes on.
	forgotten
)

// openBody is the body of an open record.
type openBody struct {
	client  Name
	solo    bool // it has one replica and a random name
	history history
	after   uint64 // the requests up to this one are done with
}

func (o *openBody) fields(c *pack.Codec) {
	o.client.fields(c)
	c.Bool(&o.solo)
	pack.Uint(c, &o.history)
	pack.Uint(c, &o.after)
}

// verdict is the flags of a connect record.
type verdict = byte

const (
	granted verdict = iota
	refusedUnknown
	refusedFull
	refusedName
)

// connectBody is the body of a connect record.
type connectBody struct {
	epoch    uint64 // counts the connection's moves
	at       carrier
	version  uint64 // counts the changes of replicas
	replicas []ftmp.ProcessorID
}

func (b *connectBody) fields(c *pack.Codec) {
	pack.Uint(c, &b.epoch)
	b.at.fields(c)
	pack.Uint(c, &b.version)
	processorList(c, &b.replicas)
}
