package ftmp

import (
	"errors"
	"iter"

	"github.com/goftmp/go-ftmp/wire"
)

// Traffic counts a processor's datagrams.
type Traffic struct {
	Sent     uint64 `json:"sent"`
	Received uint64 `json:"received"`
	Dropped  Drops  `json:"dropped"`
}

// Drops counts the datagrams that were received and not used, by cause.
type Drops struct {
	Foreign     uint64 `json:"foreign"` // not FTMP at all
	Truncated   uint64 `json:"truncated"`
	Corrupt     uint64 `json:"corrupt"`     // the checksum was wrong
	Version     uint64 `json:"version"`     // another version of the wire format
	Unknown     uint64 `json:"unknown"`     // a type of message from a later release
	Malformed   uint64 `json:"malformed"`   // intact, but made no sense
	Unauthentic uint64 `json:"unauthentic"` // not sealed with one of our keys, or replayed
	OtherGroup  uint64 `json:"other_group"` // for a group that this processor is not in
	Stranger    uint64 `json:"stranger"`    // names our view, but comes from no member of it
}

// ByCause yields each count with its name in JSON.
func (d Drops) ByCause() iter.Seq2[string, uint64] {
	return func(yield func(string, uint64) bool) {
		_ = yield("foreign", d.Foreign) && yield("truncated", d.Truncated) && yield("corrupt", d.Corrupt) &&
			yield("version", d.Version) && yield("unknown", d.Unknown) && yield("malformed", d.Malformed) &&
			yield("unauthentic", d.Unauthentic) && yield("other_group", d.OtherGroup) && yield("stranger", d.Stranger)
	}
}

func (d *Drops) count(err error) {
	switch {
	case errors.Is(err, wire.ErrForeign):
		d.Foreign++
	case errors.Is(err, wire.ErrTruncated):
		d.Truncated++
	case errors.Is(err, wire.ErrCorrupt):
		d.Corrupt++
	case errors.Is(err, wire.ErrVersion):
		d.Version++
	case errors.Is(err, wire.ErrSealed):
		d.Unauthentic++
	case errors.Is(err, wire.ErrUnknown):
		d.Unknown++
	default:
		d.Malformed++
	}
}
