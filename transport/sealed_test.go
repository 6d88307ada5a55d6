package transport

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/goftmp/go-ftmp/wire"
)

// tap is a transport that keeps what is sent, and receives on command.
type tap struct {
	Transport
	sent    []byte
	receive func([]Datagram)
}

func (t *tap) Start(receive func([]Datagram)) { t.receive = receive }

func (t *tap) Send(batch []Datagram) error {
	t.sent = append(t.sent[:0], batch[0].Data...)
	return nil
}

type endpoint struct {
	*Sealed
	tap   tap
	batch [1]Datagram
	inbox []byte
}

func newEndpoint(t *testing.T, keys ...Key) *endpoint {
	t.Helper()
	e := &endpoint{}
	var err error
	if e.Sealed, err = Seal(&e.tap, keys); err != nil {
		t.Fatal(err)
	}
	e.Start(func([]Datagram) {})
	return e
}

var plain = new(wire.Encoder).Append(nil, &wire.Header{Source: 1}, &wire.Regular{Payload: []byte("a secret")})

// seal returns a sealed datagram that is good until the next call.
func (e *endpoint) seal() []byte {
	e.batch[0] = Datagram{Data: plain}
	if err := e.Send(e.batch[:]); err != nil {
		panic(err)
	}
	return e.tap.sent
}

var errGarbled = errors.New("opened to something else")

func (e *endpoint) take(datagram []byte) error {
	e.inbox = append(e.inbox[:0], datagram...)
	e.batch[0] = Datagram{Data: e.inbox}
	if e.tap.receive(e.batch[:]); e.batch[0].Err == nil && !bytes.Equal(e.batch[0].Data, plain) {
		return errGarbled
	}
	return e.batch[0].Err
}

func TestOnlyTheSealedBytesOpenAndOnlyOnce(t *testing.T) {
	key := GenerateKey()
	sealed, receiver := newEndpoint(t, key).seal(), newEndpoint(t, GenerateKey(), key)
	if bytes.Contains(sealed, []byte("secret")) || len(sealed) != len(plain)+wire.SealOverhead {
		t.Fatalf("sealed as %q", sealed)
	}
	for bit := range 8 * len(sealed) {
		damaged := bytes.Clone(sealed)
		damaged[bit/8] ^= 1 << (bit % 8)
		for _, datagram := range [][]byte{damaged, sealed[:bit/8]} {
			if err := receiver.take(datagram); err == nil || errors.Is(err, errGarbled) {
				t.Fatalf("it opens with bit %d flipped, or cut there", bit)
			}
		}
	}
	for i, c := range []struct{ got, want error }{
		{receiver.take(sealed), nil},
		{receiver.take(sealed), ErrReplayed},
		{receiver.take(plain), ErrUnsealed},
		{newEndpoint(t, GenerateKey()).take(sealed), ErrWrongKey},
	} {
		if !errors.Is(c.got, c.want) {
			t.Errorf("case %d: got %v, want %v", i, c.got, c.want)
		}
	}
}

// A datagram sealed by the first release must open in every later one.
func TestTheVersion1SampleOpens(t *testing.T) {
	sealed, err := hex.DecodeString("46544d5001010400005500000000000100000000000000000000000000000000" +
		"f6605394f6c53d7272280d7fe201fb9d3b67cc9cfc762c5a516745c90c16e7a815fc92d7bd545df929ab9fc2b9aae4fd34e1fd5b3a" +
		"622d9345c0ad914024f25947784ef24b59ba55ac94441e63df509117000a96ce0000000000000000")
	if err = errors.Join(err, newEndpoint(t, Key{1, 2, 3}).take(sealed)); err != nil {
		t.Errorf("%v; a datagram is now sealed as %x", err, newEndpoint(t, Key{1, 2, 3}).seal())
	}
}

func TestNoKeystreamIsUsedTwiceAcrossRestartsAndRotations(t *testing.T) {
	key, other := GenerateKey(), GenerateKey()
	seen := map[string]bool{}
	for range 50 {
		e := newEndpoint(t, key)
		for _, ring := range [][]Key{{key}, {key, other}, {other}, {key}} {
			if err := e.SetKeys(ring); err != nil {
				t.Fatal(err)
			}
			// The plaintext is constant, so a nonce used again would show here.
			ciphertext := string(e.seal()[wire.EnvelopeSize:len(plain)])
			if seen[ciphertext] {
				t.Fatal("a ciphertext repeats")
			}
			seen[ciphertext] = true
		}
	}
}

func TestASessionEndsBeforeItsCipherWearsOut(t *testing.T) {
	key := GenerateKey()
	e := newEndpoint(t, key)
	worn := e.sending
	worn.used = sessionLife
	if err := newEndpoint(t, key).take(e.seal()); err != nil || e.sending.ticket == worn.ticket {
		t.Errorf("the session goes on, or the next does not open: %v", err)
	}
}

func TestARetiredKeyOpensNothingAndSessionsAreBounded(t *testing.T) {
	old, next := GenerateKey(), GenerateKey()
	sender, receiver := newEndpoint(t, old), newEndpoint(t, old)
	for range maxSessions + 10 {
		if err := errors.Join(receiver.take(newEndpoint(t, old).seal()), receiver.take(sender.seal())); err != nil {
			t.Fatal(err)
		}
	}
	if err := receiver.take(sender.tap.sent); len(receiver.sessions) != maxSessions || !errors.Is(err, ErrReplayed) {
		t.Errorf("%d sessions; a replay in the live one gives %v", len(receiver.sessions), err)
	}
	if err := errors.Join(receiver.SetKeys([]Key{next}), receiver.take(sender.seal())); !errors.Is(err, ErrWrongKey) {
		t.Errorf("after retiring the key: %v", err)
	}
}

func TestNeitherFriendNorStrangerCostsAnAllocation(t *testing.T) {
	key := GenerateKey()
	friend, stranger, receiver := newEndpoint(t, key), newEndpoint(t, GenerateKey()), newEndpoint(t, key)
	if n := testing.AllocsPerRun(200, func() {
		if receiver.take(friend.seal()) != nil {
			t.Fatal("a friend's datagram does not open")
		}
		forged := friend.seal()
		forged[40]++
		foreign := stranger.seal()
		stranger.sending.ticket[0]++
		if receiver.take(forged) == nil || receiver.take(foreign) == nil || receiver.take(plain) == nil {
			t.Fatal("a stranger's datagram opens")
		}
	}); n > 0 || len(receiver.sessions) != 1 {
		t.Errorf("%v allocations and %d sessions", n, len(receiver.sessions))
	}
}

func TestTheReplayFilterMatchesASet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var f replayFilter
		seen, highest := map[uint64]bool{}, uint64(0)
		steps := rapid.SampledFrom([]int64{0, 1, -1, 63, -64, replayWindow - 1, replayWindow, replayWindow + 1, 1 - replayWindow, -replayWindow})
		for _, step := range rapid.SliceOfN(steps, 1, 100).Draw(t, "steps") {
			counter := uint64(max(0, int64(highest)+step))
			want := !seen[counter] && counter+replayWindow > highest
			if f.fresh(counter) != want {
				t.Fatalf("after %d, fresh(%d) is not %v", highest, counter, want)
			}
			if want {
				f.accept(counter)
				seen[counter], highest = true, max(highest, counter)
			}
		}
	})
}

const sampleKey = "ftmp-key-1:0102030000000000000000000000000000000000000000000000000000000abc"

func TestKeyFilesAsPeopleSaveThem(t *testing.T) {
	want := Key{1, 2, 3, 30: 0x0a, 31: 0xbc}
	if want.Export() != sampleKey {
		t.Errorf("exported as %s", want.Export())
	}
	for _, file := range []string{
		sampleKey,
		"\ufeff# comment\r\n\r\n  " + sampleKey + " \t# new\r\n",
		strings.ToUpper(sampleKey[:11]+" "+sampleKey[11:]) + "\n\n",
	} {
		if keys, err := ReadKeys("k", strings.NewReader(file)); err != nil || len(keys) != 1 || keys[0] != want {
			t.Errorf("%q: %d keys, and error %v", file, len(keys), err)
		}
	}
}

func TestKeysNeverShowInErrorsOrLogs(t *testing.T) {
	for file, want := range map[string]string{
		"# nothing":                       "k: there is no key",
		"\n" + sampleKey[11:]:             `k:2: a key starts with "ftmp-key-1:"`,
		sampleKey[:70]:                    "k:1: the key has 59 characters",
		sampleKey[:74] + "x":              "k:1: the key has a character that is not",
		strings.Repeat(sampleKey+"\n", 9): "k:9: a key file holds at most 8",
	} {
		if _, err := ReadKeys("k", strings.NewReader(file)); err == nil || !strings.HasPrefix(err.Error(), want) || strings.Contains(err.Error(), "010203") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	if got := fmt.Sprintf("%v %x %#v", Key{1}, Key{1}, []Key{{1}}); strings.Contains(got, "1") {
		t.Errorf("a key prints as %s", got)
	}
}
