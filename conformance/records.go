package conformance

import (
	"bytes"
	"errors"
	"regexp"

	"github.com/goftmp/go-ftmp/internal/textfile"
)

// logLine matches what the command writes to standard error, which people save along with its output.
var logLine = regexp.MustCompile(`^(time=\S+ level=|\d{4}/\d\d/\d\d \d\d:\d\d:\d\d |ftmp: |nohup: )`)

// records makes JSON objects of a file's lines. It joins those that a tool has spread over several.
type records struct {
	visit func(textfile.Line) error
	open  textfile.Line // the object so far
	depth int
}

func (r *records) add(line textfile.Line) error {
	text := line.Text
	switch {
	case logLine.Match(text) && bytes.Contains(text, []byte(`{"event":`)):
		return errors.New("an event has run into a line of the log; save standard output by itself")
	case logLine.Match(text):
		return nil
	case r.depth > 0:
	case text[0] == '[':
		return errors.New(`this is a JSON array, and events must follow each other without one; "jq -c '.[]'" converts it`)
	case len(text) > 1 || text[0] != '{':
		return r.visit(line)
	default:
		r.open = textfile.Line{Number: line.Number}
	}
	if bytes.IndexByte([]byte("}]"), text[0]) >= 0 {
		r.depth--
	}
	if bytes.IndexByte([]byte("{["), text[len(text)-1]) >= 0 {
		r.depth++
	}
	if r.open.Text = append(r.open.Text, text...); len(r.open.Text) > maxLine {
		return errors.New("an event is longer than 128 MiB")
	}
	if r.depth > 0 {
		return nil
	}
	return r.visit(r.open)
}

// end passes on an object that the file ends within.
func (r *records) end() error {
	if r.depth == 0 {
		return nil
	}
	r.open.Unterminated = true
	return r.visit(r.open)
}
