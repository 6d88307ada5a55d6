package transport

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/fips140"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
)

// ticket names a session: one sender's use of one key, from a counter of zero.
// It is 96 random bits and 32 zero bits, encrypted under that key. The random
// bits give each session a cipher key of its own, so that no nonce repeats
// across restarts. The zero bits let a receiver tell, with one AES block and no
// memory, which of its keys the ticket is for, if any.
type ticket [aes.BlockSize]byte

const ticketRandom = 12

// ringKey is a Key made ready for use. Package fmt follows at most one pointer
// inside a value, so secrets lie two pointers away from a Sealed.
type ringKey struct {
	key     *Key
	tickets cipher.Block
}

type session struct {
	ticket ticket
	key    *Key
	aead   cipher.AEAD
	nonce  [12]byte
	replay replayFilter // when receiving
	used   uint64       // when receiving, how recently; when sending, the next counter
}

// deriveCipher returns AES-256 under a key derived for one purpose.
func deriveCipher(key *Key, salt []byte, purpose string) cipher.Block {
	return must(aes.NewCipher(must(hkdf.Key(sha256.New, key[:], salt, purpose, len(key)))))
}

// must is for constructors that fail only on sizes, which are constant here.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newRingKey(key Key) *ringKey { return &ringKey{&key, deriveCipher(&key, nil, "ftmp 1 ticket")} }

func (k *ringKey) issue() *session {
	var t ticket
	_, _ = rand.Read(t[:ticketRandom]) // crypto/rand cannot fail
	k.tickets.Encrypt(t[:], t[:])
	return k.session(t)
}

// issued reports whether a ticket was made with this key. It overwrites scratch.
func (k *ringKey) issued(t []byte, scratch *ticket) bool {
	k.tickets.Decrypt(scratch[:], t)
	return binary.LittleEndian.Uint32(scratch[ticketRandom:]) == 0
}

func (k *ringKey) session(t ticket) *session {
	s := &session{ticket: t, key: k.key}
	// SetKeys refuses FIPS-only mode unless its caller has made an exception. That
	// holds for one goroutine, and a session may begin on any.
	fips140.WithoutEnforcement(func() { s.aead = must(cipher.NewGCM(deriveCipher(k.key, t[:], "ftmp 1 session"))) })
	return s
}

func (s *session) nonceFor(counter uint64) []byte {
	binary.BigEndian.PutUint64(s.nonce[4:], counter)
	return s.nonce[:]
}
