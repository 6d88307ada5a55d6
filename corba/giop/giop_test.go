package giop

import (
	"bytes"
	"encoding/hex"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

var alike = cmp.Options{cmpopts.IgnoreUnexported(Message{}, ServiceContext{}), cmpopts.EquateEmpty()}

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func samples() (all []Message) {
	contexts, key := []ServiceContext{{ID: CodeSets, Data: []byte{1, 2, 3}}, FTRequest{"c", 4, 5}.Context()}, Target{Key: []byte("key")}
	profile := IIOP{Version: Version12, Address: Address{"h", 1}, Key: key.Key}.Profile()
	for _, v := range []Version{Version10, Version11, Version12} {
		some := []Message{
			{Type: Request, RequestID: 7, Contexts: contexts, Target: key, Operation: "op", Body: []byte("body")},
			{Type: Request, RequestID: 7, OneWay: true, Target: key, Operation: "bare"},
			{Type: Reply, RequestID: 7, Contexts: contexts, Status: UserException, Body: []byte("body")},
			{Type: CancelRequest, RequestID: 7},
			{Type: LocateRequest, RequestID: 7, Target: key},
			{Type: LocateReply, RequestID: 7, Status: ObjectHere},
			{Type: CloseConnection},
			{Type: MessageError},
		}
		switch v {
		case Version11:
			some = append(some, Message{Type: Fragment, More: true, Body: []byte("more")})
		case Version12:
			some = append(some, Message{Type: Fragment, RequestID: 7, Body: []byte("more")},
				Message{Type: LocateRequest, Target: Target{Profile: &profile}},
				Message{Type: Request, Operation: "op", Target: Target{Reference: &IOR{"IDL:x:1.0", []Tagged{{}, profile}}, Index: 1}})
		default:
		}
		for _, m := range some {
			m.Version = v
			all = append(all, m)
			m.LittleEndian = true
			all = append(all, m)
		}
	}
	return all
}

func TestEveryMessageIsReadAsWrittenAndNoPartOfOneIs(t *testing.T) {
	for _, want := range samples() {
		data := want.Bytes()
		got, err := Parse(data)
		if err != nil {
			t.Fatalf("%+v: %v", want, err)
		}
		if diff := cmp.Diff(want, *got, alike); diff != "" {
			t.Error(diff)
		}
		if (want.Type == Request || want.Type == LocateRequest) && string(got.Target.ObjectKey()) != "key" {
			t.Errorf("%+v has the key %q", want, got.Target.ObjectKey())
		}
		for n := range data {
			if _, err := Parse(data[:n]); !errors.Is(err, ErrMalformed) {
				t.Errorf("%d bytes of %+v give %v", n, want, err)
			}
		}
	}
}

func TestTheLayoutIsTheSpecifications(t *testing.T) {
	request := Message{Type: Request, RequestID: 2, Target: Target{Key: []byte("k")}, Operation: "op", Body: []byte{9}}
	for want, change := range map[string]func(*Message){
		"47494f50 01000000 00000021 00000000 00000002 01000000 00000001 6b000000 00000003 6f700000 00000000 09": func(*Message) {},
		"47494f50 01020100 25000000 02000000 03000000 00000000 01000000 6b000000 03000000 6f700000 00000000 00000000 09": func(m *Message) {
			m.Version, m.LittleEndian = Version12, true
		},
	} {
		m := request
		if change(&m); !bytes.Equal(m.Bytes(), unhex(want)) {
			t.Errorf("got %x, want %s", m.Bytes(), want)
		}
	}
}

func TestFieldsAreChangedInPlace(t *testing.T) {
	for _, m := range samples() {
		if m.Type != Request {
			continue
		}
		data := m.Bytes()
		parsed, _ := Parse(data)
		parsed.SetRequestID(data, 99)
		parsed.WantReply(data)
		parsed.HideContext(data, CodeSets)
		if again, err := Parse(data); err != nil || again.RequestID != 99 || again.OneWay || again.Context(CodeSets) != nil || !cmp.Equal(again, parsed, alike) {
			t.Errorf("%+v becomes %+v, %v", m, again, err)
		}
	}
}

func stream(messages ...Message) (data []byte) {
	for _, m := range messages {
		data = append(data, m.Bytes()...)
	}
	return data
}

func readAll(data []byte, limit int) (bodies []string, err error) {
	for r := NewReader(bytes.NewReader(data), limit); ; {
		m, _, err := r.Next()
		if err != nil {
			return bodies, err
		}
		bodies = append(bodies, string(m.Body))
	}
}

func TestFragments(t *testing.T) {
	begin := func(v Version, id uint32) Message {
		return Message{Version: v, Type: Request, More: true, RequestID: id, Operation: "op", Body: []byte("12345678")}
	}
	rest := func(v Version, id uint32, text string, more bool) Message {
		return Message{Version: v, Type: Fragment, More: more, RequestID: id, Body: []byte(text)}
	}
	cancel := func(v Version) Message { return Message{Version: v, Type: CancelRequest, RequestID: 1} }
	flipped := rest(2, 1, "", false)
	flipped.LittleEndian = true
	var crowd []Message
	for id := range uint32(maxUnfinished + 1) {
		crowd = append(crowd, begin(2, id))
	}
	for name, c := range map[string]struct {
		data []byte
		want []string
		err  error
	}{
		"interleaved":        {stream(begin(2, 1), begin(2, 2), rest(2, 1, "abcdefgh", true), rest(2, 2, "", false), rest(2, 1, "z", false)), []string{"12345678", "12345678abcdefghz"}, io.EOF},
		"cancelled":          {stream(begin(2, 1), cancel(2), begin(1, 1), cancel(1)), []string{"", ""}, io.EOF},
		"of nothing":         {stream(rest(2, 1, "", false)), nil, ErrMalformed},
		"begun twice":        {stream(begin(2, 1), begin(2, 1)), nil, ErrMalformed},
		"misaligned":         {stream(begin(2, 1), rest(2, 1, "abc", true)), nil, ErrMalformed},
		"of another order":   {stream(begin(2, 1), flipped), nil, ErrMalformed},
		"interleaved in 1.1": {stream(begin(1, 1), begin(1, 2)), nil, ErrMalformed},
		"in 1.0":             {stream(begin(0, 1)), nil, ErrMalformed},
		"cut short":          {stream(begin(1, 1)), nil, io.ErrUnexpectedEOF},
		"without end":        {stream(append([]Message{begin(1, 1)}, slices.Repeat([]Message{rest(1, 0, "", true)}, 1000)...)...), nil, ErrTooLarge},
		"too many":           {stream(crowd...), nil, ErrTooLarge},
		"of 4 GiB":           {unhex("47494f50 01020000 ffffffff"), nil, ErrTooLarge},
	} {
		if got, err := readAll(c.data, 10_000); !slices.Equal(got, c.want) || !errors.Is(err, c.err) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	old := stream(begin(1, 1), rest(1, 0, "abc", false))
	if _, data, err := NewReader(bytes.NewReader(old), 1000).Next(); err != nil || !bytes.Equal(data, old) {
		t.Errorf("the fragments of 1.1 are not kept as they are: %x, %v", data, err)
	}
}

func TestReferences(t *testing.T) {
	r, err := ParseReference(" corbaloc::a,iiop:1.2@[::1]:7/Name%20Service\r\n")
	if err != nil {
		t.Fatal(err)
	}
	again, err := ParseReference(strings.ToUpper(r.String()))
	if err != nil {
		t.Fatal(err)
	}
	for i, want := range []IIOP{{Version10, Address{"a", 2809}, []byte("Name Service"), nil}, {Version12, Address{"::1", 7}, []byte("Name Service"), nil}} {
		if got, err := ParseIIOP(again.Profiles[i]); err != nil || !cmp.Equal(got, want) {
			t.Errorf("got %+v, %v", got, err)
		}
	}
	old := IIOP{Version12, Address{"replica", 1}, []byte("k"), []Tagged{{TagCodeSets, []byte("sets")}, {TagAlternateAddress, []byte("replica")}}}
	moved, err := IOR{Profiles: []Tagged{{Tag: 9}, old.Profile()}}.At(Address{"g1", 1}, Address{"g2", 2})
	if err != nil || len(moved.Profiles) != 2 {
		t.Fatal(moved, err)
	}
	if data := string(moved.Profiles[0].Data); strings.Contains(data, "replica") || !strings.Contains(data, "sets") || !strings.Contains(data, "g2") {
		t.Errorf("the first profile is %q", data)
	}
	for _, bad := range []string{"", "IOR:0", "IOR:00000000ffffffff", "http://a", "corbaloc:rir:/x", "corbaloc::/x", "corbaloc::a:0", "corbaloc::2.0@a", "corbaloc::a/%zz"} {
		if _, err := ParseReference(bad); !errors.Is(err, ErrBadReference) {
			t.Errorf("%q gives %v", bad, err)
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, m := range samples() {
		f.Add(m.Bytes())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = ParseReference(string(data)) // it must only not panic
		for r := NewReader(bytes.NewReader(data), 1<<16); ; {
			m, whole, err := r.Next()
			if err != nil {
				return
			}
			m.Target.ObjectKey()
			m.Forwarded()
			m.Exception()
			again, err := Parse(m.Bytes())
			if err != nil || !cmp.Equal(m, again, alike) {
				t.Fatalf("%x is read as %+v, and then as %+v, %v", whole, m, again, err)
			}
		}
	})
}
