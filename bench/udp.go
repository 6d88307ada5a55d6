package main

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"golang.org/x/net/ipv4"
)

const udpBatch = 64

var (
	udpAddress = netip.MustParseAddrPort("239.255.70.87:7087")
	udpGroup   = net.UDPAddrFromAddrPort(udpAddress)
)

func listenUDP() (*net.UDPConn, error) {
	iface, err := net.InterfaceByName("eth0")
	if err != nil {
		return nil, err
	}
	conn, err := net.ListenMulticastUDP("udp4", iface, udpGroup)
	if err != nil {
		return nil, err
	}
	return conn, errors.Join(conn.SetReadBuffer(4<<20), conn.SetWriteBuffer(4<<20))
}

// playUDP is multicast with no protocol and no offload. The first byte of a
// datagram is its sender's id.
func playUDP(r *role) error {
	conn, err := listenUDP()
	if err != nil {
		return err
	}
	message := make([]byte, r.size)
	message[0] = byte(r.id)
	// All are started within this time, and lose nothing by starting late.
	time.Sleep(300 * time.Millisecond)
	if err := conn.SetDeadline(r.begin()); err != nil {
		return err
	}
	if r.senders == 1 {
		err = roundTrips(r, conn, message)
	} else {
		err = flood(r, ipv4.NewPacketConn(conn), message)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

// flood counts the datagrams sent and heard, with sendmmsg and recvmmsg. A member
// stays only so far ahead of the slowest, so that what counts as sent is heard.
func flood(r *role, conn *ipv4.PacketConn, message []byte) error {
	out, in := make([]ipv4.Message, udpBatch), make([]ipv4.Message, udpBatch)
	for i := range udpBatch {
		out[i] = ipv4.Message{Buffers: [][]byte{message}, Addr: udpGroup}
		in[i] = ipv4.Message{Buffers: [][]byte{make([]byte, r.size)}}
	}
	for sent := make([]int, r.members); ; {
		var n int
		var err error
		if sent[r.id-1]-slices.Min(sent) < r.inFlight {
			n, err = conn.WriteBatch(out, 0)
			sent[r.id-1] += n
		} else if n, err = conn.ReadBatch(in, 0); err == nil {
			for _, m := range in[:n] {
				sent[m.Buffers[0][0]-1]++
			}
		}
		if err != nil {
			return err
		}
		r.count(n, time.Time{})
	}
}

// roundTrips has member 1 multicast, and time the others' answers.
func roundTrips(r *role, conn *net.UDPConn, message []byte) error {
	in := make([]byte, r.size)
	for {
		sentAt := time.Now()
		if r.id != 1 {
			for in[0] = 0; in[0] != 1; {
				if _, err := conn.Read(in); err != nil {
					return err
				}
			}
		}
		if _, err := conn.WriteToUDP(message, udpGroup); err != nil {
			return err
		}
		for answers := 0; r.id == 1 && answers < r.members-1; answers++ {
			if _, err := conn.Read(in); err != nil {
				return err
			}
		}
		r.count(1, sentAt)
	}
}
