package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/goftmp/go-ftmp/ftmp"
)

// eventPrinter prints a group's events. Faults are left to the log, so that
// members that saw the same history print the same lines.
type eventPrinter struct {
	out  *bufio.Writer
	json *json.Encoder // nil to print for people
}

func newEventPrinter(w io.Writer, asJSON bool) *eventPrinter {
	p := &eventPrinter{out: bufio.NewWriterSize(w, readSize)}
	if asJSON {
		p.json = json.NewEncoder(p.out)
		p.json.SetEscapeHTML(false)
	}
	return p
}

// printAll prints until the stream ends, and returns nil if it ended in good order.
func (p *eventPrinter) printAll(ctx context.Context, group member) error {
	for {
		var writeErr error
		err := group.read(ctx, func(e *ftmp.Event, outside bool) { writeErr = cmp.Or(writeErr, p.print(e, outside)) })
		switch writeErr = cmp.Or(p.out.Flush(), writeErr); {
		case writeErr != nil:
			return fmt.Errorf("writing standard output: %w", writeErr)
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
	}
}

func (p *eventPrinter) print(e *ftmp.Event, outside bool) error {
	switch {
	case e.Kind == ftmp.EventFault:
		return nil
	case p.json != nil:
		j := toJSON(*e)
		j.Outside = outside
		return p.json.Encode(j)
	case outside:
		_, err := fmt.Fprintln(p.out, "outside, by way of", describe(*e))
		return err
	default:
		_, err := fmt.Fprintln(p.out, describe(*e))
		return err
	}
}

// jsonEvent has the fields of the command-line contract. Those that an event
// has are printed even when empty.
type jsonEvent struct {
	Event      string             `json:"event"`
	Identity   string             `json:"identity,omitzero"`
	View       uint64             `json:"view,omitzero"`
	Members    []ftmp.ProcessorID `json:"members,omitzero"`
	Joined     []ftmp.ProcessorID `json:"joined,omitzero"`
	Left       []ftmp.ProcessorID `json:"left,omitzero"`
	Failed     []ftmp.ProcessorID `json:"failed,omitzero"`
	From       ftmp.ProcessorID   `json:"from,omitzero"`
	Outside    bool               `json:"outside,omitzero"`
	Data       *string            `json:"data,omitzero"`
	DataBase64 []byte             `json:"data_base64,omitzero"`
	InDoubt    *int               `json:"in_doubt,omitzero"`
}

func toJSON(e ftmp.Event) jsonEvent {
	j := jsonEvent{Event: e.Kind.String()}
	switch v := e.View; e.Kind {
	case ftmp.EventView:
		j.Identity, j.View = v.Identity.String(), v.Number
		j.Members, j.Joined, j.Left, j.Failed = v.Members, v.Joined, v.Left, v.Failed
	case ftmp.EventMessage:
		if j.View, j.From = v.Number, e.From; utf8.Valid(e.Data) {
			j.Data = new(string(e.Data))
		} else {
			j.DataBase64 = e.Data
		}
	case ftmp.EventExcluded:
		j.InDoubt = &e.InDoubt
	default:
	}
	return j
}

func describe(e ftmp.Event) string {
	switch e.Kind {
	case ftmp.EventMessage:
		return fmt.Sprintf("%d: %s", e.From, printable(string(e.Data)))
	case ftmp.EventView:
		text := fmt.Sprintf("-- view %d: members %v", e.View.Number, e.View.Members)
		for i, ids := range [][]ftmp.ProcessorID{e.View.Joined, e.View.Left, e.View.Failed} {
			if len(ids) > 0 {
				text += fmt.Sprintf(", %s %v", []string{"joined", "left", "failed"}[i], ids)
			}
		}
		return text
	case ftmp.EventNoQuorum:
		return "-- no quorum: waiting for more voters"
	case ftmp.EventExcluded:
		return fmt.Sprintf("-- excluded: the last %d lines sent are in doubt", e.InDoubt)
	default:
		return "-- " + e.Kind.String()
	}
}

// printable quotes text that could otherwise drive the terminal.
func printable(s string) string {
	if !utf8.ValidString(s) || strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsGraphic(r) && r != '\t' }) {
		return strconv.QuoteToGraphic(s)
	}
	return s
}
