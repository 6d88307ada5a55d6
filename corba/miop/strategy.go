package miop

import (
	"encoding/binary"
	"time"
)

// strategy lies between segmentation and the network. It is pure.
type strategy interface {
	// nextID returns the id of the next message, whose datagrams go to queue.
	nextID(now time.Duration) []byte
	queue(datagrams [][]byte)
	// receive takes a datagram, which it must not keep, and its packet.
	receive(now time.Duration, datagram []byte, p *packet)
	// flush sends what is due, and returns when it must next be called.
	flush(now time.Duration) time.Duration
	// waiting returns how many datagrams are not yet sent.
	waiting() int
	// settled reports whether no receiver is likely to need us.
	settled(now time.Duration) bool
}

// layers is what a strategy has above and below it.
type layers struct {
	up   func(*packet)
	lose func(error)
	down func(datagram []byte)
}

// unreliable is MIOP as it is.
type unreliable struct {
	layers
	sender uint64
	count  uint32
}

func (u *unreliable) nextID(time.Duration) []byte {
	u.count++
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(nil, u.sender), u.count)
}

func (u *unreliable) queue(datagrams [][]byte) {
	for _, d := range datagrams {
		u.down(d)
	}
}

// receive knows ReMIOP's control packets. An ORB that does not drops them too,
// since each is the first of two packets, and the second never comes.
func (u *unreliable) receive(_ time.Duration, _ []byte, p *packet) {
	if own := len(p.id) == 12 && binary.BigEndian.Uint64(p.id) == u.sender; !own && p.flags&flagControl == 0 {
		u.up(p)
	}
}

func (*unreliable) flush(now time.Duration) time.Duration { return now + time.Second }
func (*unreliable) waiting() int                          { return 0 }
func (*unreliable) settled(time.Duration) bool            { return true }
