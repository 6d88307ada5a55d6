package transport

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"

	"github.com/goftmp/go-ftmp/internal/textfile"
)

const (
	// MaxKeys is the size of the largest key ring.
	MaxKeys = 8
	// keyPrefix names the format, and its version, of a line of a key file.
	keyPrefix  = "ftmp-key-1:"
	maxKeyLine = 4096
	// keyPlaceholder is what encoders write for a key.
	keyPlaceholder = "[secret key]"
)

// Key is a secret that the members of a group share. Packages fmt, slog, json,
// xml and gob write a placeholder for it, and only [Key.Export] gives it away.
// But fmt calls no method of a value in an unexported field, so keep none there
// in a struct that is printed.
type Key [32]byte

// GenerateKey returns a new random key.
func GenerateKey() Key {
	var k Key
	_, _ = rand.Read(k[:]) // crypto/rand cannot fail
	return k
}

// Format keeps the key out of logs and error messages.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, keyPlaceholder) }

// MarshalText keeps the key out of JSON, XML and structured logs. It cannot be read back.
func (Key) MarshalText() ([]byte, error) { return []byte(keyPlaceholder), nil }

// MarshalBinary keeps the key out of gob and other binary encodings. It cannot be read back.
func (Key) MarshalBinary() ([]byte, error) { return []byte(keyPlaceholder), nil }

// Export returns the key as a line of a key file.
func (k Key) Export() string { return keyPrefix + hex.EncodeToString(k[:]) }

// ReadKeys reads a key file: one key on each line, and comments after "#". An
// error gives name, the line and the cause, and never any of the line's text.
func ReadKeys(name string, r io.Reader) ([]Key, error) {
	var keys []Key
	err := textfile.Read(name, r, maxKeyLine, func(line textfile.Line) error {
		text, _, _ := bytes.Cut(line.Text, []byte("#"))
		if text = bytes.ToLower(bytes.Join(bytes.Fields(text), nil)); len(text) == 0 {
			return nil
		}
		digits, ok := bytes.CutPrefix(text, []byte(keyPrefix))
		var k Key
		switch {
		case !ok:
			return fmt.Errorf("a key starts with %q; \"ftmp keygen\" makes one", keyPrefix)
		case len(digits) != hex.EncodedLen(len(k)):
			return fmt.Errorf("the key has %d characters, and must have %d hexadecimal digits", len(digits), hex.EncodedLen(len(k)))
		case len(keys) == MaxKeys:
			return fmt.Errorf("a key file holds at most %d keys", MaxKeys)
		}
		if _, err := hex.Decode(k[:], digits); err != nil {
			return errors.New("the key has a character that is not a hexadecimal digit")
		}
		keys = append(keys, k)
		return nil
	})
	if err != nil {
		return nil, err
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("%s: there is no key in the file; \"ftmp keygen\" makes one", name)
	}
	return keys, nil
}
