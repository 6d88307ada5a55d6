package transport

import (
	"crypto/fips140"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/goftmp/go-ftmp/wire"
)

func TestFIPSOnlyModeRefusesKeysWithoutAPanic(t *testing.T) {
	if !fips140.Enforced() {
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), "GODEBUG=fips140=only")
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
		return
	}
	inner, keys := new(Memory).Attach(), []Key{GenerateKey()}
	sealed, err := Seal(inner, keys)
	if err == nil || !strings.Contains(err.Error(), "fips140=on") {
		t.Fatalf("got %v, %v", sealed, err)
	}
	// A program may make an exception, and later sessions then begin on other goroutines.
	if fips140.WithoutEnforcement(func() { sealed, err = Seal(inner, keys) }); err != nil {
		t.Fatal(err)
	}
	sealed.sending.used = sessionLife
	if err := sealed.Send([]Datagram{{Data: make([]byte, wire.EnvelopeSize)}}); err != nil {
		t.Error(err)
	}
}
