package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/goftmp/go-ftmp/corba/miop"
	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

// The setting of a MIOP trial is ReMIOP's Rmax in Mbit/s, or one of these.
const (
	plainMIOP = 0
	plainUDP  = -1
)

// compareMIOP repeats the experiment of the ReMIOP paper: one of four members
// multicasts a message, and the others multicast short replies by the same protocol.
func compareMIOP(ctx context.Context, hosts []netns.Host, duration time.Duration) error {
	fmt.Print("| Round trip, µs | 1 KB | 10 KB | 50 KB | 100 KB |\n|---|---:|---:|---:|---:|\n")
	for _, setting := range []int{plainUDP, plainMIOP, 1000, 100, 10} {
		name, plain := map[int]string{plainUDP: "UDP", plainMIOP: "MIOP"}[setting]
		if !plain {
			name = fmt.Sprintf("ReMIOP, Rmax %d Mbit/s", setting)
		}
		fmt.Printf("| %s |", name)
		for _, size := range []int{1000, 10_000, 50_000, 100_000} {
			t := &trial{system: anyMIOP, purpose: latency, members: 4, size: size, duration: duration}
			s, err := t.run(ctx, hosts, fmt.Sprint(setting))
			if err != nil {
				return err
			}
			fmt.Printf(" %s |", thousands(s.P50))
		}
		fmt.Println()
	}
	return nil
}

// carrier is a protocol under test. Of a message, receive returns only the length.
type carrier struct {
	send    func([]byte) error
	receive func() (int, error)
}

func playMIOP(r *role) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	c, err := openCarrier(ctx, r)
	if err != nil {
		return err
	}
	time.Sleep(300 * time.Millisecond) // as in playUDP
	defer time.AfterFunc(time.Until(r.begin()), cancel).Stop()
	for message := make([]byte, r.size); err == nil; {
		sentAt, awaited := time.Now(), r.size
		if r.id == 1 {
			err, awaited = c.send(message), r.members-1
		}
		for err == nil && awaited > 0 {
			var n int
			if n, err = c.receive(); r.id == 1 || n > 1 { // a reply is one byte
				awaited -= n
			}
		}
		if r.id != 1 && err == nil {
			err = c.send(message[:1])
		}
		if err == nil {
			r.count(1, sentAt)
		}
	}
	if errors.Is(err, context.Canceled) || errors.Is(err, os.ErrDeadlineExceeded) {
		return nil
	}
	return err
}

func openCarrier(ctx context.Context, r *role) (carrier, error) {
	if r.inFlight == plainUDP {
		return openUDPCarrier(ctx)
	}
	cfg := miop.Config{Group: miop.Group{Domain: "bench", Address: udpAddress}, Interface: "eth0"}
	if r.inFlight != plainMIOP {
		cfg.Reliable = &miop.ReMIOP{MaxRate: int64(r.inFlight) * 1e6}
	}
	e, err := miop.Open(cfg)
	return carrier{
		send: func(message []byte) error { return e.Send(ctx, message) },
		receive: func() (int, error) {
			message, err := e.Receive(ctx)
			return len(message), err
		},
	}, err
}

// openUDPCarrier leaves fragmentation to IP, as far as that goes.
func openUDPCarrier(ctx context.Context) (carrier, error) {
	conn, err := listenUDP()
	if err != nil {
		return carrier{}, err
	}
	context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now()) }) // it is never closed
	in := make([]byte, 50_000)
	return carrier{
		send: func(message []byte) (err error) {
			for part := range slices.Chunk(message, len(in)) {
				_, partErr := conn.WriteToUDP(part, udpGroup)
				err = errors.Join(err, partErr)
			}
			return err
		},
		receive: func() (int, error) { return conn.Read(in) },
	}, nil
}
