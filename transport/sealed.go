package transport

import (
	"crypto/fips140"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/goftmp/go-ftmp/wire"
)

// The Errs of datagrams that a Sealed transport does not vouch for.
var (
	ErrUnsealed = errors.New("not sealed, and this processor has a key")
	ErrWrongKey = errors.New("sealed with a key that this processor lacks")
	ErrForged   = errors.New("damaged or forged")
	ErrReplayed = errors.New("replayed")
)

const (
	trailerSize = len(ticket{}) + 8 // and the counter
	maxSessions = 1024
	// sessionLife is how many datagrams are sealed under one cipher key.
	sessionLife = 1 << 32
)

// Sealed is a Transport that encrypts and authenticates all that another
// carries, with AES-256-GCM. docs/security.md has the construction and the threat model.
type Sealed struct {
	Transport

	sendMu  sync.Mutex
	sending *session
	arena   []byte
	batch   []Datagram

	mu       sync.Mutex // when both are held, taken second
	ring     []*ringKey
	sessions map[ticket]*session
	opened   uint64
	scratch  ticket
}

// Seal wraps a transport. The keys are as for SetKeys.
func Seal(inner Transport, keys []Key) (*Sealed, error) {
	s := &Sealed{Transport: inner, sessions: map[ticket]*session{}}
	if err := s.SetKeys(keys); err != nil {
		return nil, err
	}
	return s, nil
}

// SetKeys replaces the key ring. The first key seals, and all of them open.
func (s *Sealed) SetKeys(keys []Key) error {
	if len(keys) == 0 || len(keys) > MaxKeys {
		return fmt.Errorf("a key ring holds 1 to %d keys, not %d", MaxKeys, len(keys))
	}
	if slices.Contains(keys, Key{}) {
		return errors.New("a key is all zeros; use GenerateKey")
	}
	if fips140.Enforced() {
		return errors.New("GODEBUG=fips140=only forbids AES-GCM with counted nonces, which sealing needs; run with GODEBUG=fips140=on")
	}
	ring := make([]*ringKey, len(keys))
	for i, key := range keys {
		ring[i] = newRingKey(key)
	}
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sending == nil || *s.sending.key != keys[0] {
		s.sending = ring[0].issue()
	}
	s.ring = ring
	maps.DeleteFunc(s.sessions, func(_ ticket, old *session) bool { return !slices.Contains(keys, *old.key) })
	return nil
}

// Limits implements Transport.
func (s *Sealed) Limits() Limits {
	limits := s.Transport.Limits()
	limits.MaxDatagram = min(limits.MaxDatagram, wire.MaxDatagram) - wire.SealOverhead
	return limits
}

// Send implements Transport. Each datagram must begin with FTMP's envelope.
func (s *Sealed) Send(batch []Datagram) error {
	s.sendMu.Lock()
	defer s.sendMu.Unlock()
	if s.sending.used >= sessionLife {
		s.sending = newRingKey(*s.sending.key).issue()
	}
	s.arena, s.batch = s.arena[:0], append(s.batch[:0], batch...)
	for i := range s.batch {
		d, session, start := &s.batch[i], s.sending, len(s.arena)
		if len(d.Data) < wire.EnvelopeSize {
			return fmt.Errorf("a datagram of %d bytes has no envelope to seal it by", len(d.Data))
		}
		s.arena = append(slices.Grow(s.arena, len(d.Data)+wire.SealOverhead), d.Data[:wire.EnvelopeSize]...)
		envelope := s.arena[start:]
		wire.MarkSealed(envelope, true)
		s.arena = session.aead.Seal(s.arena, session.nonceFor(session.used), d.Data[wire.EnvelopeSize:], envelope)
		s.arena = binary.BigEndian.AppendUint64(append(s.arena, session.ticket[:]...), session.used)
		session.used++
		d.Data = s.arena[start:]
	}
	return s.Transport.Send(s.batch)
}

// Start implements Transport. A datagram that does not open is passed on with
// an Err, so that it can be counted and a mismatch explained.
func (s *Sealed) Start(receive func([]Datagram)) {
	s.Transport.Start(func(batch []Datagram) {
		s.mu.Lock()
		for i := range batch {
			if d := &batch[i]; d.Err == nil {
				d.Data, d.Err = s.open(d.Data)
				d.Authentic = d.Err == nil
			}
		}
		s.mu.Unlock()
		receive(batch)
	})
}

// open decrypts in place. On failure the envelope, at least, is left as it came.
func (s *Sealed) open(datagram []byte) ([]byte, error) {
	if !wire.IsSealed(datagram) {
		return datagram, ErrUnsealed
	}
	envelope := datagram[:wire.EnvelopeSize]
	body, trailer := datagram[len(envelope):len(datagram)-trailerSize], datagram[len(datagram)-trailerSize:]
	session, counter := s.session(trailer[:len(ticket{})]), binary.BigEndian.Uint64(trailer[len(ticket{}):])
	if session == nil {
		return datagram, ErrWrongKey
	}
	if !session.replay.fresh(counter) {
		return datagram, ErrReplayed
	}
	plain, err := session.aead.Open(body[:0], session.nonceFor(counter), body, envelope)
	if err != nil {
		return datagram, ErrForged
	}
	session.replay.accept(counter)
	s.opened++
	session.used = s.opened
	wire.MarkSealed(envelope, false)
	return datagram[:len(envelope)+len(plain)], nil
}

// session finds a ticket's session, or makes it if one of our keys issued the ticket.
func (s *Sealed) session(t []byte) *session {
	if known := s.sessions[ticket(t)]; known != nil {
		return known
	}
	for _, key := range s.ring {
		if !key.issued(t, &s.scratch) {
			continue
		}
		if len(s.sessions) == maxSessions {
			var stalest *session
			for _, other := range s.sessions {
				if stalest == nil || other.used < stalest.used {
					stalest = other
				}
			}
			delete(s.sessions, stalest.ticket)
		}
		made := key.session(ticket(t))
		s.sessions[made.ticket] = made
		return made
	}
	return nil
}
