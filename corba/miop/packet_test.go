package miop

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/goftmp/go-ftmp/corba/giop"
	"github.com/goftmp/go-ftmp/internal/pack/packtest"
)

func TestPacketsAreJoinedInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		message := rapid.SliceOfN(rapid.Byte(), 0, 500).Draw(t, "message")
		id := rapid.SliceOfN(rapid.Byte(), 0, 20).Draw(t, "id")
		datagrams := rapid.Permutation(segment(id, message, rapid.IntRange(41, 200).Draw(t, "size"))).Draw(t, "order")
		r := reassembly{maxMessage: 500, lose: func(err error) { t.Fatal(err) }}
		for i, d := range datagrams {
			p, ok := parsePacket(d)
			if got, whole := r.add(0, &p); !ok || whole != (i == len(datagrams)-1) || whole && (!bytes.Equal(got, message) || r.size != 0) {
				t.Fatalf("after packet %d of %d: %v, %x", i+1, len(datagrams), whole, got)
			}
		}
	})
}

func TestReassemblyIsBoundedAndReportsWhatItDrops(t *testing.T) {
	losses := 0
	r := reassembly{maxMessage: 10_000, timeout: time.Second, lose: func(error) { losses++ }}
	for i := range 5000 {
		if r.add(0, &packet{id: []byte{byte(i), byte(i >> 8)}, count: 1 << 31, data: make([]byte, 1000)}); r.size > 200_000 {
			t.Fatalf("it holds %d bytes", r.size)
		}
	}
	if r.expire(time.Second); losses != 5000 || r.size != 0 {
		t.Errorf("%d of 5000 losses are reported, and %d bytes kept", losses, r.size)
	}
	for _, d := range segment([]byte("big"), make([]byte, 20_000), 1000) {
		p, _ := parsePacket(d)
		if _, whole := r.add(time.Second, &p); whole {
			t.Error("a message over the limit is delivered")
		}
	}
	if r.expire(time.Hour); losses != 5001 {
		t.Errorf("a message over the limit is reported %d times", losses-5000)
	}
}

func TestGroupsAreReadAsURLsAndIORs(t *testing.T) {
	for _, text := range []string{shop.String(), shop.IOR("IDL:Shop:1.0").String(), " CORBALOC:miop:1.0-shop-7/239.1.2.3:5000;iiop:h:1/key\n"} {
		if got, err := ParseGroup(text); got != shop || err != nil {
			t.Errorf("%s is read as %v (%v)", text, got, err)
		}
	}
	for _, text := range []string{
		"", "IOR:00", "corbaloc::h/key", "corbaloc:miop:1.0-shop/239.1.2.3:5000", "corbaloc:miop:1.0-shop-7/10.0.0.1:5000",
		"corbaloc:miop:1.0-shop-7/239.1.2.3", "corbaloc:miop:1.0-shop-7-4294967296/239.1.2.3:5000",
	} {
		if _, err := ParseGroup(text); !errors.Is(err, giop.ErrBadReference) {
			t.Errorf("%q gives %v", text, err)
		}
	}
	if _, ours := shop.ParseRequest(Group{Domain: "shop", ID: 8, Address: shop.Address}.Request("x", nil)); ours {
		t.Error("a request to another group on the address is taken")
	}
}

func FuzzReceive(f *testing.F) {
	data := segment(origin{1, 5, 0}.id(), make([]byte, 100), 100)
	f.Add(data[0], data[1])
	f.Add(data[1], (&control{nack, 2, []item{{1, 5}}, 0}).datagram())
	f.Add((&control{state, 1, []item{{1, 1 << 40}}, 0}).datagram(), data[0])
	f.Fuzz(func(t *testing.T, first, second []byte) {
		cfg, _ := Config{Group: shop, Reliable: &ReMIOP{}}.complete()
		joined, sent := reassembly{maxMessage: 1000, lose: func(error) {}}, 0
		r := newReMIOP(cfg.Reliable, layers{func(p *packet) { joined.add(0, p) }, joined.lose, func([]byte) { sent++ }}, rand.New(rand.NewPCG(1, 2)))
		for i, d := range [][]byte{first, second, first} {
			if p, ok := parsePacket(d); ok {
				r.receive(time.Duration(i)*time.Second, d, &p)
			}
			if now := time.Duration(i) * time.Second; r.flush(now) <= now || sent > 100 {
				t.Fatalf("it would spin, or has sent %d datagrams", sent)
			}
		}
	})
}

func TestVersion1StaysReadable(t *testing.T) {
	o, m := origin{0xabcdef012345, 1 << 33, time.Second}, control{state, 0xab, []item{{0xcd, 7}}, 9}
	p, _ := parsePacket(packtest.Stored(t, "data", segment(o.id(), []byte("hi"), 100)[0]))
	if got, _ := originOf(p.id); got != o || string(p.data) != "hi" {
		t.Errorf("the data packet is read as %+v, from %+v", p, got)
	}
	p, _ = parsePacket(packtest.Stored(t, "control", m.datagram()))
	if got, _ := parseControl(&p); !reflect.DeepEqual(got, m) {
		t.Errorf("the control packet is read as %+v", got)
	}
}
