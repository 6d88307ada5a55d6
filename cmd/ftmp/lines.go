package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/ftmp"
)

const readSize = 64 << 10

// lineSplitter cuts input into lines that end in LF or CRLF.
type lineSplitter struct {
	limit   int
	tooLong func(number int)
	number  int
	partial []byte
	skipped bool // the present line has passed the limit
}

// split returns the lines that chunk completes. They may point into chunk.
func (s *lineSplitter) split(chunk []byte, last bool) (lines [][]byte) {
	for {
		line, rest, ended := bytes.Cut(chunk, []byte("\n"))
		chunk = rest
		if len(s.partial) > 0 || !ended {
			s.partial = append(s.partial, line...)
			line = s.partial
		}
		if len(line) > s.limit+len("\r") {
			s.partial, s.skipped = nil, true
		}
		if !ended && (!last || len(line) == 0 && !s.skipped) {
			return lines
		}
		if ended {
			line = bytes.TrimSuffix(line, []byte("\r"))
		}
		if s.number++; s.skipped || len(line) > s.limit {
			s.tooLong(s.number)
		} else {
			lines = append(lines, line)
		}
		s.partial, s.skipped = nil, false
	}
}

// readLines yields input in batches of lines, until it ends or ctx does. It
// reads only when asked for more, and yields every whole line that it has read.
func readLines(ctx context.Context, input io.Reader, logger *slog.Logger, fail func(error)) iter.Seq[[][]byte] {
	splitter := lineSplitter{limit: ftmp.DefaultMaxMessage, tooLong: func(number int) {
		logger.Error(fmt.Sprintf("line %d of input is not sent: it is over the limit of %d bytes", number, ftmp.DefaultMaxMessage))
	}}
	type result struct {
		n   int
		err error
	}
	return func(yield func([][]byte) bool) {
		chunk, results := make([]byte, readSize), make(chan result, 1)
		for ctx.Err() == nil {
			// A read cannot be interrupted, so it may have to be left behind.
			go func() {
				n, err := input.Read(chunk)
				results <- result{n, err}
			}()
			var r result
			select {
			case r = <-results:
			case <-ctx.Done():
				select {
				case r = <-results:
				case <-time.After(50 * time.Millisecond):
					return
				}
			}
			end := errors.Is(r.err, io.EOF)
			if !yield(splitter.split(chunk[:r.n], end)) || end {
				return
			}
			if r.err != nil {
				fail(fmt.Errorf("reading standard input: %w", r.err))
			}
		}
	}
}

// eachLine passes on the lines of standard input, until that fails.
func eachLine(ctx context.Context, cmd *cobra.Command, take func([]byte) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	number := 0
	for lines := range readLines(ctx, cmd.InOrStdin(), newLogger(cmd), fail) {
		for _, line := range lines {
			if number++; ctx.Err() != nil {
				break
			}
			if err := take(line); err != nil {
				return fmt.Errorf("line %d: %w", number, err)
			}
		}
	}
	return context.Cause(ctx)
}
