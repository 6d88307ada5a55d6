// Package record turns the library's events into those of a trace.
package record

import (
	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/ftmp"
)

// Event returns what a trace holds for e, less its process and a message's name and content.
func Event(e ftmp.Event) conformance.Event {
	r := conformance.Event{Kind: conformance.Kind(e.Kind.String()), Group: e.Group, InDoubt: e.InDoubt}
	switch v := e.View; e.Kind {
	case ftmp.EventMessage:
		r.View, r.From = v.Number, uint32(e.From)
	case ftmp.EventView:
		r.Identity, r.View = v.Identity.String(), v.Number
		r.Members, r.Joined, r.Left, r.Failed = plain(v.Members), plain(v.Joined), plain(v.Left), plain(v.Failed)
	case ftmp.EventFault:
		r.Kind, r.Text = conformance.Note, e.Err.Error()
	default:
	}
	return r
}

func plain(ids []ftmp.ProcessorID) []uint32 {
	numbers := make([]uint32, len(ids))
	for i, id := range ids {
		numbers[i] = uint32(id)
	}
	return numbers
}
