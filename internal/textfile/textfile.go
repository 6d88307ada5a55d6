// Package textfile reads text files line by line, however an editor or a shell
// saved them: with or without a byte-order mark, in UTF-8 or UTF-16, and with
// LF, CRLF or CR at the ends of lines.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Line is one line that is not blank, without the space around it.
type Line struct {
	Number int
	// Text is good only during the call that it is passed to.
	Text []byte
	// Unterminated says that the file ended in the middle of this line.
	Unterminated bool
}

// Read passes each line to visit. An error names the file and the line.
func Read(name string, r io.Reader, maxLine int, visit func(Line) error) error {
	var line Line
	scanner := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	scanner.Buffer(nil, maxLine)
	searched := 0 // so that a long line is not searched again with every read
	scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		end := bytes.IndexAny(data[searched:], "\r\n")
		if end < 0 {
			if searched = len(data); !atEOF || len(data) == 0 {
				return 0, nil, nil
			}
			searched, line.Unterminated = 0, true
			return len(data), data, nil
		}
		end += searched
		if data[end] == '\r' && end+1 == len(data) && !atEOF {
			searched = end
			return 0, nil, nil
		}
		searched = 0
		if bytes.HasPrefix(data[end:], []byte("\r\n")) {
			return end + 2, data[:end], nil
		}
		return end + 1, data[:end], nil
	})
	for scanner.Scan() {
		line.Number++
		// Files that were joined together have byte-order marks further in.
		line.Text = bytes.TrimSpace(bytes.TrimPrefix(scanner.Bytes(), []byte("\ufeff")))
		var err error
		switch {
		case bytes.IndexByte(line.Text, 0) >= 0:
			err = errors.New("holds a NUL byte; save the file as UTF-8 text")
		case len(line.Text) > 0:
			err = visit(line)
		}
		if err != nil {
			return fmt.Errorf("%s:%d: %w", name, line.Number, err)
		}
	}
	switch err := scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("%s:%d: line is longer than %d bytes", name, line.Number+1, maxLine)
	case err != nil:
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
