package transport_test

import (
	"bytes"
	"encoding/base64"
	"encoding/gob"
	"encoding/json"
	"encoding/xml"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

func TestNoEncoderPrintsAKey(t *testing.T) {
	key := transport.Key(bytes.Repeat([]byte{'Z'}, 32))
	spellings := []string{"ZZZZ", "90 90", "90,90", "90<", "5a5a", "5A5A", "0x5a, 0x5a", "5a 5a", "132 132", "1011010 1011010", "Z Z", "'Z' 'Z'", "U+005A", "=90) ", base64.StdEncoding.EncodeToString(key[:6])}
	cfg := ftmp.Config{ID: 1, Keys: []ftmp.Key{key}}
	sealed, err := transport.Seal(new(transport.Memory).Attach(), cfg.Keys)
	if err != nil {
		t.Fatal(err)
	}
	type holder struct {
		Key     transport.Key `xml:",attr"`
		Pointer *transport.Key
		Ring    [1]transport.Key
	}
	// A value that an encoder refuses is not printed, so errors do not matter.
	encoders := map[string]func(io.Writer, any){
		"slog text": func(w io.Writer, v any) { slog.New(slog.NewTextHandler(w, nil)).Info("", "v", v) },
		"slog JSON": func(w io.Writer, v any) { slog.New(slog.NewJSONHandler(w, nil)).Info("", "v", v) },
		"JSON":      func(w io.Writer, v any) { _ = json.NewEncoder(w).Encode(v) },
		"gob":       func(w io.Writer, v any) { _ = gob.NewEncoder(w).Encode(v) },
		"XML":       func(w io.Writer, v any) { _ = xml.NewEncoder(w).Encode(v) },
	}
	for _, verb := range strings.Fields("%v %+v %#v %s %q %x %X %d %o %b %c %U %t") {
		encoders[verb] = func(w io.Writer, v any) { _, _ = fmt.Fprintf(w, verb, v) }
	}
	for name, encode := range encoders {
		for _, value := range []any{
			key, &key, cfg.Keys, cfg, &cfg, holder{key, &key, [1]transport.Key{key}}, map[transport.Key]transport.Key{key: key},
			sealed, struct{ hidden transport.Transport }{sealed},
		} {
			var out strings.Builder
			encode(&out, value)
			for _, spelling := range spellings {
				if strings.Count(out.String(), spelling) >= 4 { // fewer may be chance
					t.Errorf("%s prints the key in a %T, as %q", name, value, spelling)
					break
				}
			}
		}
	}
}
