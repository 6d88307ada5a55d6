package wire

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// These came after the samples in testdata. Their bytes were worked out from docs/wire-format.md.
func TestLaterAdditionsAreAsDocumented(t *testing.T) {
	for want, body := range map[string]Body{
		"0000000000000005" + "0000000000000004" + "0000000000000002":       &Suspect{Suspects: 0b101, Stalled: 0b100, Faint: 0b10},
		"00" + "00000000000000" + strings.Repeat("00", 8+1+3*8+1+1) + "01": &Join{Resident: true},
		"00000003" + "0000000000000016" + "6869":                           &Parcel{To: 3, ID: 22, Payload: []byte("hi")},
		"0000000000000015" + "04" + "01" + "00000002":                      &Defer{To: 21, Reason: QuorumLost, Missing: []ProcessorID{2}},
	} {
		datagram := encode(sampleHeader, body)
		if got := hex.EncodeToString(datagram[HeaderSize : len(datagram)-ChecksumSize]); got != want {
			t.Errorf("%T is %s, want %s", body, got, want)
		}
		if got, err := new(Decoder).Decode(datagram); err != nil || !cmp.Equal(got.Body, body, sameContent) {
			t.Errorf("%T is read as %+v, %v", body, got, err)
		}
	}
}
