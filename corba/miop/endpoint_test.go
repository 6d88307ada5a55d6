package miop

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/transport"
)

var shop = Group{Domain: "shop", ID: 7, Address: netip.MustParseAddrPort("239.1.2.3:5000")}

func open(t *testing.T, port *transport.MemoryPort, reliable *ReMIOP) *Endpoint {
	t.Helper()
	e, err := Open(Config{Group: shop, Reliable: reliable, Transport: port})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := e.Close(context.Background()); err != nil {
			t.Error(err)
		}
	})
	return e
}

func numbered(i int) []byte { return bytes.Repeat([]byte{byte(i)}, 1+i*97%9000) }

func send(t *testing.T, e *Endpoint, messages int) {
	t.Helper()
	for i := range messages {
		if err := e.Send(t.Context(), numbered(i)); err != nil {
			t.Error(err)
		}
		synctest.Wait()
	}
}

// drain counts what arrives within ten seconds. Each message must be whole, and come once.
func drain(t *testing.T, e *Endpoint) (messages, losses int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Second)
	defer cancel()
	for seen := map[byte]bool{}; ; {
		switch message, err := e.Receive(ctx); {
		case errors.Is(err, ErrLost):
			losses++
		case err != nil:
			return len(seen), losses
		case seen[message[0]] || !bytes.Equal(message, numbered(int(message[0]))):
			t.Errorf("message %d is damaged, or comes again", message[0])
		default:
			seen[message[0]] = true
		}
	}
}

func TestUnderLossReMIOPDeliversEverythingAndMIOPDoesNot(t *testing.T) {
	for seed := range uint64(10) {
		synctest.Test(t, func(t *testing.T) {
			var network transport.Memory
			random := rand.New(rand.NewPCG(seed, 0))
			network.SetFilter(func(_, _ *transport.MemoryPort, _ []byte) bool { return random.IntN(100) >= 5 })
			receivers := []*Endpoint{open(t, network.Attach(), &ReMIOP{}), open(t, network.Attach(), &ReMIOP{})}
			send(t, open(t, network.Attach(), &ReMIOP{}), 200)
			for _, e := range receivers {
				if messages, losses := drain(t, e); messages != 200 || losses != 0 {
					t.Errorf("seed %d: ReMIOP delivers %d of 200, and reports %d losses", seed, messages, losses)
				}
			}
		})
	}
	synctest.Test(t, func(t *testing.T) {
		var network transport.Memory
		random := rand.New(rand.NewPCG(1, 0))
		network.SetFilter(func(_, _ *transport.MemoryPort, _ []byte) bool { return random.IntN(100) >= 5 })
		receiver := open(t, network.Attach(), nil)
		send(t, open(t, network.Attach(), nil), 200)
		if messages, losses := drain(t, receiver); messages < 100 || messages > 190 || losses == 0 {
			t.Errorf("MIOP delivers %d of 200, and reports %d losses", messages, losses)
		}
	})
}

func TestThePlainAndTheReliableUnderstandEachOther(t *testing.T) {
	for _, pair := range [][2]*ReMIOP{{nil, nil}, {nil, {}}, {{}, nil}} {
		synctest.Test(t, func(t *testing.T) {
			var network transport.Memory
			receiver := open(t, network.Attach(), pair[1])
			send(t, open(t, network.Attach(), pair[0]), 50)
			if messages, losses := drain(t, receiver); messages != 50 || losses != 0 {
				t.Errorf("%v: %d of 50 arrive, with %d losses", pair, messages, losses)
			}
		})
	}
}

func isData(datagram []byte) bool { return datagram[5]&flagControl == 0 }

func TestAnyHolderRepairsAndALossBeyondRepairIsReported(t *testing.T) {
	for _, holder := range []bool{true, false} {
		synctest.Test(t, func(t *testing.T) {
			var network transport.Memory
			source, deaf := network.Attach(), network.Attach()
			network.SetFilter(func(from, to *transport.MemoryPort, data []byte) bool {
				return from != source || to != deaf || !isData(data)
			})
			receiver := open(t, deaf, &ReMIOP{})
			if holder {
				open(t, network.Attach(), &ReMIOP{})
			}
			send(t, open(t, source, &ReMIOP{}), 20)
			if messages, losses := drain(t, receiver); holder && (messages != 20 || losses > 0) || !holder && (messages > 0 || losses == 0) {
				t.Errorf("with a holder %v, %d of 20 arrive, with %d losses", holder, messages, losses)
			}
		})
	}
}

func TestNACKsAreSuppressedAndRepairsBounded(t *testing.T) {
	const receivers, degree = 8, 3
	for _, lostCopies := range []int{1, 1000} {
		synctest.Test(t, func(t *testing.T) {
			var network transport.Memory
			var mu sync.Mutex
			source, nacks, copies := network.Attach(), 0, 0
			network.SetFilter(func(_, to *transport.MemoryPort, data []byte) bool {
				mu.Lock()
				defer mu.Unlock()
				p, _ := parsePacket(data)
				if m, ok := parseControl(&p); ok && m.kind == nack && to == source {
					nacks++
				} else if isData(data) {
					copies++
				}
				return !isData(data) || copies > lostCopies*receivers
			})
			for range receivers {
				open(t, network.Attach(), &ReMIOP{})
			}
			send(t, open(t, source, &ReMIOP{OmissionDegree: degree}), 1)
			time.Sleep(5 * time.Second)
			mu.Lock()
			defer mu.Unlock()
			if repairs := copies/receivers - 1; lostCopies == 1 && (nacks == 0 || nacks > receivers/2) || lostCopies > 1 && repairs != degree+1 {
				t.Errorf("with %d copies lost, there are %d NACKs and %d repairs", lostCopies, nacks, repairs)
			}
		})
	}
}

func TestTheSlowestReceiverMovesTheRate(t *testing.T) {
	r := newRate(&ReMIOP{MinRate: 1e6, MaxRate: 11e6, Buffer: 100})
	for i, period := range []struct {
		lag  uint64
		want int64
	}{{0, 7e6}, {20, 8e6}, {21, 7e6}, {51, 1e6}, {30, 1e6}, {0, 2e6}} {
		r.lag = period.lag
		for range 10 {
			r.spend(0, 1000)
		}
		if r.bits != period.want {
			t.Errorf("after period %d the rate is %d, want %d", i, r.bits, period.want)
		}
	}
	synctest.Test(t, func(t *testing.T) {
		var network transport.Memory
		receiver, sender, began := open(t, network.Attach(), &ReMIOP{}), open(t, network.Attach(), &ReMIOP{MinRate: 4e6, MaxRate: 8e6}), time.Now()
		err := sender.Send(t.Context(), make([]byte, 4e6))
		if _, received := receiver.Receive(t.Context()); errors.Join(err, received) != nil || time.Since(began) < 4*time.Second || time.Since(began) > 6*time.Second {
			t.Errorf("4 MB at up to 8 Mbit/s take %v (%v, %v)", time.Since(began), err, received)
		}
	})
}
