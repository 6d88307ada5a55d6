package main

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"io"
	"maps"
	"math"
	"strconv"
)

// A command is an operation, the key's length, the key, and for put the value.
const (
	put byte = iota
	increment
)

func command(op byte, key string, value []byte) []byte {
	return append(append(binary.BigEndian.AppendUint16([]byte{op}, uint16(len(key))), key...), value...)
}

// store is the replicated state. A value is never changed in place, so a
// snapshot need only copy the map.
type store map[string][]byte

// Apply returns the new number after an increment, or nil if there is none.
func (s store) Apply(command []byte) []byte {
	if len(command) < 3 || len(command) < 3+int(binary.BigEndian.Uint16(command[1:])) {
		return nil
	}
	end := 3 + int(binary.BigEndian.Uint16(command[1:]))
	key := string(command[3:end])
	if command[0] == put {
		s[key] = bytes.Clone(command[end:])
		return nil
	}
	n, err := strconv.ParseInt(string(bytes.TrimSpace(s[key])), 10, 64)
	if _, exists := s[key]; exists && err != nil || n == math.MaxInt64 {
		return nil
	}
	s[key] = strconv.AppendInt(nil, n+1, 10)
	return s[key]
}

func (s store) Snapshot() (io.WriterTo, error) { return maps.Clone(s), nil }

type entry struct {
	Key   string
	Value []byte
}

// WriteTo writes one entry at a time, so that neither side holds the state twice.
func (s store) WriteTo(w io.Writer) (int64, error) {
	counter := &counter{Writer: w}
	encoder := gob.NewEncoder(counter)
	for key, value := range s {
		if err := encoder.Encode(entry{key, value}); err != nil {
			return counter.n, err
		}
	}
	return counter.n, nil
}

type counter struct {
	io.Writer
	n int64
}

func (c *counter) Write(p []byte) (int, error) {
	n, err := c.Writer.Write(p)
	c.n += int64(n)
	return n, err
}

func (s store) Restore(snapshot io.Reader) error {
	clear(s)
	for decoder := gob.NewDecoder(bufio.NewReader(snapshot)); ; {
		var e entry
		if err := decoder.Decode(&e); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		s[e.Key] = e.Value
	}
}
