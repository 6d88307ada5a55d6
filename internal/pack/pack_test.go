package pack

import (
	"net/netip"
	"reflect"
	"testing"
)

type sample struct {
	small uint8
	flag  bool
	text  string
	addr  netip.AddrPort
	list  []int
}

func (s *sample) fields(c *Codec) {
	Uint(c, &s.small)
	c.Bool(&s.flag)
	c.String(&s.text)
	c.Address(&s.addr)
	List(c, &s.list, 3, Uint)
}

func TestOnlyWholeValuesWithinTheirLimitsAreRead(t *testing.T) {
	want := sample{200, true, "text", netip.MustParseAddrPort("[::1]:7"), []int{1, 1 << 20}}
	data := Append(nil, want.fields)
	var got sample
	if !Read(append(data, "a later field"...), got.fields) || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v", got)
	}
	for n := range data {
		if Read(data[:n], got.fields) {
			t.Errorf("%d of %d bytes are read as whole", n, len(data))
		}
	}
	want.list = make([]int, 4)
	if Read(Append(nil, want.fields), got.fields) || Read(append([]byte{0x80, 2}, data[2:]...), got.fields) {
		t.Error("a list or a number over its limit is read")
	}
}
