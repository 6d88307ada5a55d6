package textfile

import (
	"fmt"
	"strings"
	"testing"
	"testing/iotest"
)

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	for name, content := range map[string]string{
		"plain":    "a b\n\né\n",
		"CRLF":     "a b\r\n\r\né\r\n",
		"CR":       "a b\r\ré\r",
		"BOM":      "\ufeffa b\n \t\n\ufeff é \u00a0\n",
		"UTF-16LE": "\xff\xfea\x00 \x00b\x00\r\x00\n\x00\n\x00\xe9\x00\n\x00",
		"UTF-16BE": "\xfe\xff\x00a\x00 \x00b\x00\n\x00\n\x00\xe9\x00\n",
	} {
		var got string
		err := Read("f", iotest.OneByteReader(strings.NewReader(content)), 100, func(line Line) error {
			got += fmt.Sprintf("%d:%s:%v;", line.Number, line.Text, line.Unterminated)
			return nil
		})
		if want := "1:a b:false;3:é:false;"; got != want || err != nil {
			t.Errorf("%s: read %q with error %v, want %q", name, got, err, want)
		}
	}
}

func TestErrorsNameTheLine(t *testing.T) {
	for content, want := range map[string]string{
		"ok\n" + strings.Repeat("x", 200): "f:2: line is longer than 100 bytes",
		"a\x00b\x00":                      "f:1: holds a NUL byte; save the file as UTF-8 text",
	} {
		if err := Read("f", strings.NewReader(content), 100, func(Line) error { return nil }); err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
