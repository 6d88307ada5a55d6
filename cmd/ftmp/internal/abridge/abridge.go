// Package abridge gathers the events of several files for package conformance, in less memory than the files take.
//
// Node output is nearly all deliveries, on which the nodes mostly agree. Those are
// packed as they are read. Of a long view, only the stretches where some node ends or
// parts from the rest are unpacked again. The others can show no violation, since all nodes have them alike.
package abridge

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/goftmp/go-ftmp/conformance"
)

const (
	// maxEvents is how many are held, not counting deliveries that are packed.
	maxEvents = 1 << 22
	// whole is the number of deliveries up to which none is left out, so that a diagram has them all.
	whole = 50_000
	// maxStretch is how many deliveries are unpacked from where a node parts from the rest.
	maxStretch = 20_000
	// maxData is the length beyond which a message is known by its beginning and a digest.
	maxData   = 96
	chunkSize = 64 << 10
)

// Trace is the events of some files. The zero value has none.
type Trace struct {
	// Agreed says that the nodes ran with agreed delivery.
	Agreed bool

	deliveries int // in all the files
	parts      []part
	views      map[viewKey][]*span
	// traced are the views of events that name their process. Those are not packed, so nothing of them is left out.
	traced map[viewKey]bool
}

// part is an event, or else a span's deliveries.
type part struct {
	event *conformance.Event
	span  *span
}

type viewKey struct {
	group, identity string
	number          uint64
}

// span is one node's deliveries in one view. Each is its line, and then the length and the bytes of its content.
type span struct {
	view   *conformance.Event
	file   string
	chunks [][]byte
	count  int
	keep   [][2]int // the ranges of those to unpack, or nil for all
}

// Read adds a file. A node's output may go on with another run, after it has left.
func (t *Trace) Read(name string, r io.Reader) (events int, err error) {
	var current *span
	runs, ended := 0, true
	if t.views == nil {
		t.views, t.traced = map[viewKey][]*span{}, map[viewKey]bool{}
	}
	err = conformance.Scan(name, r, func(e conformance.Event) error {
		if len(t.parts) >= maxEvents {
			return fmt.Errorf("there are more than %d events, which is the limit; only the deliveries in node output do not count", maxEvents)
		}
		if events++; e.Kind == conformance.Message {
			t.deliveries++
		}
		if e.Message == "" { // so that it is known by its content alone
			e.Data, e.DataBase64 = shorten(e.Data), shorten(e.DataBase64)
		}
		if e.Process != name || e.Kind == conformance.Note {
			if t.add(e); e.Kind == conformance.View {
				t.traced[viewKey{e.Group, e.Identity, e.View}] = true
			}
			return nil
		}
		if ended && (runs == 0 || e.Kind == conformance.View) {
			runs++
		}
		if runs > 1 {
			e.Process = fmt.Sprintf("%s, run %d", name, runs)
		}
		if ended && t.Agreed {
			t.add(conformance.Event{Kind: conformance.Join, Process: e.Process, Agreed: true})
		}
		ended = e.Kind == conformance.Left
		current = t.take(e, name, current)
		return nil
	})
	return events, err
}

func shorten(data string) string {
	if len(data) <= maxData {
		return data
	}
	sum := sha256.Sum256([]byte(data))
	return fmt.Sprintf("%s…%x", data[:maxData-32], sum[:16])
}

func (t *Trace) add(e conformance.Event) { t.parts = append(t.parts, part{event: &e}) }

// take adds an event of a node's, and returns the span that its next delivery belongs to, if any.
func (t *Trace) take(e conformance.Event, file string, s *span) *span {
	switch {
	case e.Kind == conformance.View:
		t.add(e)
		s = &span{view: t.parts[len(t.parts)-1].event, file: file}
		key := viewKey{e.Group, e.Identity, e.View}
		t.parts, t.views[key] = append(t.parts, part{span: s}), append(t.views[key], s)
		return s
	case s != nil && s.takes(&e):
		s.pack(&e)
		return s
	case s != nil && e.Kind == conformance.NoQuorum:
		t.add(e) // a view may go on after it, and where it stands is not judged
		return s
	}
	// After a delivery that is wrong in itself, or has a name, nothing of its view may be left out.
	if t.add(e); s != nil && e.Kind != conformance.Left && e.Kind != conformance.Excluded {
		s.keep = [][2]int{{0, s.count}}
	}
	return nil
}

func (s *span) takes(e *conformance.Event) bool {
	return e.Kind == conformance.Message && e.Message == "" && e.Time == 0 && e.Group == s.view.Group && e.View == s.view.View &&
		slices.Contains(s.view.Members, e.From) && (e.Data == "" || e.DataBase64 == "")
}

func (s *span) pack(e *conformance.Event) {
	line, _ := strconv.ParseUint(e.Origin[strings.LastIndexByte(e.Origin, ':')+1:], 10, 64) // Scan has written it
	data, encoded := e.Data, uint64(0)
	if e.DataBase64 != "" {
		data, encoded = e.DataBase64, 1
	}
	content := append(binary.AppendUvarint(nil, uint64(e.From)<<1|encoded), data...)
	if n := len(s.chunks); n == 0 || len(s.chunks[n-1]) > chunkSize {
		s.chunks = append(s.chunks, nil)
	}
	last := &s.chunks[len(s.chunks)-1]
	*last = append(append(binary.AppendUvarint(*last, line), byte(len(content))), content...)
	s.count++
}

// cursor goes through a span's deliveries.
type cursor struct {
	chunks [][]byte
	rest   []byte
}

func (c *cursor) next() (line uint64, content []byte) {
	if len(c.rest) == 0 {
		c.rest, c.chunks = c.chunks[0], c.chunks[1:]
	}
	line, n := binary.Uvarint(c.rest)
	end := n + 1 + int(c.rest[n])
	content, c.rest = c.rest[n+1:end], c.rest[end:]
	return line, content
}

// shared returns how many deliveries two spans begin with alike.
func shared(a, b *span) (n int) {
	for ours, theirs := (cursor{chunks: a.chunks}), (cursor{chunks: b.chunks}); n < min(a.count, b.count); n++ {
		_, x := ours.next()
		if _, y := theirs.next(); !bytes.Equal(x, y) {
			break
		}
	}
	return n
}

// choose says which deliveries to unpack. They are at the same places in all spans of the view.
//
// With safe delivery, to part from the rest is a violation, and a stretch shows which. With agreed
// delivery a node that fails may do so, and its order must be compared with all that follows.
func (t *Trace) choose(spans []*span) {
	longest := slices.MaxFunc(spans, func(a, b *span) int { return a.count - b.count })
	var keep [][2]int
	for _, s := range spans {
		same := shared(s, longest)
		end := same + 1
		if same < s.count && t.Agreed {
			end = longest.count
		} else if same < s.count {
			end = same + maxStretch
		}
		keep = append(keep, [2]int{same - 1, end})
		if s.keep != nil {
			keep = nil
			break
		}
	}
	for _, s := range spans {
		s.keep = keep
	}
}

// Events returns what is to be judged, and how many deliveries are left out of that.
func (t *Trace) Events() (events []conformance.Event, omitted int, err error) {
	for key, spans := range t.views {
		if t.deliveries > whole && !t.traced[key] {
			t.choose(spans)
		}
	}
	for _, p := range t.parts {
		if p.event != nil {
			events = append(events, *p.event)
			continue
		}
		s, c := p.span, cursor{chunks: p.span.chunks}
		for i := range s.count {
			line, content := c.next()
			if s.keep != nil && !slices.ContainsFunc(s.keep, func(r [2]int) bool { return i >= r[0] && i < r[1] }) {
				omitted++
			} else if events = append(events, s.unpack(line, content)); len(events) > maxEvents {
				return nil, 0, fmt.Errorf("%s:%d: the nodes differ in more than %d deliveries, which is the limit", s.file, line, maxEvents)
			}
		}
	}
	return events, omitted, nil
}

func (s *span) unpack(line uint64, content []byte) conformance.Event {
	from, n := binary.Uvarint(content)
	e := conformance.Event{
		Kind: conformance.Message, Process: s.view.Process, Group: s.view.Group, View: s.view.View,
		From: uint32(from >> 1), Data: string(content[n:]), Origin: fmt.Sprint(s.file, ":", line),
	}
	if from&1 != 0 {
		e.Data, e.DataBase64 = "", e.Data
	}
	return e
}
