package conformance

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

// script builds a trace from one line for each process, "p1: step step ...":
//
//	v2=12-3   view 2, of members 1 and 2; 3 failed (and +3 would have joined)
//	>a  1a    send a; deliver a from 1
//	x1        excluded, with one message in doubt
//	g:        what follows is in group g
//
// and the words agreed, merged, no-quorum, left and settled.
func script(lines ...string) []Event {
	digits := func(s string) (ids []uint32) {
		for _, digit := range s {
			ids = append(ids, uint32(digit-'0'))
		}
		return ids
	}
	var trace []Event
	for _, line := range lines {
		words := strings.Fields(line)
		join := Event{Kind: Join, Process: strings.TrimSuffix(words[0], ":"), ID: digits(words[0][1:2])[0]}
		views := map[string]uint64{}
		for _, word := range words[1:] {
			e := Event{Kind: Kind(word), Process: join.Process, Group: join.Group}
			switch {
			case word == "agreed":
				join.Agreed = true
				continue
			case word == "merged":
				join.Stream = "s"
				continue
			case strings.HasSuffix(word, ":"):
				join.Group = word[:1]
				continue
			case word[0] == 'v':
				rest, failed, _ := strings.Cut(word[3:], "-")
				members, joined, _ := strings.Cut(rest, "+")
				if e.Kind, e.View = View, uint64(word[1]-'0'); e.View == 1 {
					joined = members
				}
				e.Members, e.Joined, e.Failed = digits(members), digits(joined), digits(failed)
			case word[0] == '>':
				e.Kind, e.Message, e.Data = Send, word[1:], word[1:]
			case word[0] == 'x':
				e.Kind, e.InDoubt = Excluded, int(word[1]-'0')
			case word[0] <= '9':
				e.Kind, e.From, e.Message, e.Data, e.View = Message, digits(word[:1])[0], word[1:2], word[1:], views[e.Group]
			}
			if _, known := views[e.Group]; !known {
				trace, views[e.Group] = append(trace, join), 0
			}
			if e.Kind == View {
				views[e.Group] = e.View
			}
			trace = append(trace, e)
		}
	}
	return trace
}

func TestEachPropertyRejectsWhatBreaksIt(t *testing.T) {
	for _, c := range []struct {
		property Property
		reason   string
		lines    []string
	}{
		{Integrity, "nobody sent", []string{"p1: v1=1 1a"}},
		{Integrity, "twice", []string{"p1: v1=1 >a 1a 1a"}},
		{Integrity, "other content", []string{"p1: v1=1 >a 1aa"}},
		{Integrity, "wrong sender", []string{"p1: v1=12 >a 2a"}},
		{Integrity, "not in the view", []string{"p1: v1=12 v2=1-2 2a", "p2: v1=12 >a"}},
		{SourceOrder, "with a gap", []string{"p1: v1=12 >a >b >c", "p2: v1=12 1a 1c"}},
		{SourceOrder, "first message is skipped", []string{"p1: v1=12 >a >b", "p2: v1=12 1b"}},
		{SourceOrder, "caused it", []string{"p1: v1=12 >a 2b 1a", "p2: agreed v1=12 1a >b"}},
		{TotalOrder, "opposite orders", []string{"p1: v1=12 >a 1a 2b", "p2: v1=12 >b 2b 1a"}},
		{TotalOrder, "opposite orders", []string{"p1: agreed v1=123 >a 1a 2b", "p2: agreed v1=123 >b 2b 1a", "p3: agreed v1=123 v2=3-12"}},
		{Uniformity, "not a prefix", []string{"p1: v1=12 v2=1-2", "p2: v1=12 >a 2a"}},
		{Uniformity, "not a prefix", []string{"p1: v1=12 >a 1a", "p2: v1=12 >b 2b"}},
		{VirtualSynchrony, "different messages", []string{"p1: v1=123 3a v2=12-3", "p2: v1=123 v2=12-3", "p3: v1=123 >a"}},
		{VirtualSynchrony, "different messages", []string{"p1: v1=12 >a 1a v2=1-2", "p2: v1=12 left"}},
		{VirtualSynchrony, "two views", []string{"p1: agreed v1=12 >a v2=1-2 1a", "p2: agreed v1=12 1a"}},
		{VirtualSynchrony, "outside any view", []string{"p1: v1=1 >a x1 v2=1 x0 1a"}},
		{OneChain, "two different views", []string{"p1: v1=12 v2=1-2", "p2: v1=12 v2=2-1"}},
		{OneChain, "skips along", []string{"p1: v1=12 v3=12"}},
		{OneChain, "goes back", []string{"p1: v3=1+1 x0 v1=1"}},
		{OneChain, "changes made", []string{"p1: v1=123 v2=1-2"}},
		{OneChain, "not in", []string{"p2: v1=12 v2=1-2"}},
		{OneChain, "twice", []string{"p1: v1=1", "q1: v1=1"}},
		{OneChain, "just joined", []string{"p1: v1=12 x0 v2=12"}},
		{SelfDelivery, "neither delivered nor reported", []string{"p1: v1=1 >a settled"}},
		{SelfDelivery, "neither delivered nor reported", []string{"p1: v1=1 >a >b x1 left"}},
		{SelfDelivery, "skips a message", []string{"p1: v1=1 >a >b 1b"}},
		{SelfDelivery, "was in doubt", []string{"p1: v1=12 >a x1 v3=12+1 1a"}},
		{SelfDelivery, "than are outstanding", []string{"p1: v1=1 >a 1a x1"}},
		{AcrossGroups, "opposite orders", []string{"p1: merged g: v1=12 h: v1=12 >b 1b g: >a 1a", "p2: merged g: v1=12 h: v1=12 g: 1a h: 1b"}},
		{AcrossGroups, "opposite orders", []string{"p1: merged g: v1=12 >a 1a h: v1=12", "p2: merged g: v1=12 h: v1=12 g: 1a"}},
		{Liveness, "not in a working view", []string{"p1: v1=1 no-quorum settled"}},
		{Liveness, "one view", []string{"p1: v1=12 settled", "p2: v1=12 v2=12 settled"}},
		{Liveness, "never reaches", []string{"p1: v1=12 >a 1a settled", "p2: v1=12 settled"}},
		{Liveness, "member that is gone", []string{"p1: v1=12 settled"}},
	} {
		err := Check(script(c.lines...))
		v, ok := errors.AsType[*Violation](err)
		if !ok || v.Property != c.property || !strings.Contains(v.Reason, c.reason) || len(v.Events) == 0 || len(v.Events) > 4 {
			t.Errorf("%q: got %v\nwant %v: %s, with one to four events", c.lines, err, c.property, c.reason)
		}
	}
}

func TestWhatThePropertiesAllow(t *testing.T) {
	for name, lines := range map[string][]string{
		"a crashed member has a prefix": {"p1: v1=12 >a >b 1a 1b v2=1-2 settled", "p2: v1=12 1a"},
		"agreed delivery is not uniform": {
			"p1: agreed v1=12 >a 1a v2=1-2", "p2: agreed v1=12 >b 2b 1a",
		},
		"a message in doubt may be delivered elsewhere, or not": {
			"p1: v1=12 2a v2=1-2 v3=12+2 2c settled", "p2: v1=12 >a >b no-quorum x2 v3=12+2 >c 2c settled",
		},
		"a send may be recorded before the exclusion is read": {"p2: v1=12 >a >b x1 v3=12+2 2b"},
		"groups that are not merged have no common order": {
			"p1: g: v1=12 >a 1a h: v1=12 >b 1b", "p2: h: v1=12 1b g: v1=12 1a",
		},
		"no two of three processors disagree": {
			"p1: merged f: v1=13 >a 1a g: v1=12 >b 1b", "p2: merged g: v1=12 1b h: v1=23 >c 2c", "p3: merged h: v1=23 2c f: v1=13 1a",
		},
	} {
		if err := Check(script(lines...)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

const nodeView = `{"event":"view","identity":"9f","view":1,"members":[1,2],"joined":[1,2],"left":[],"failed":[]}` + "\n"

func nodeOutput(t *testing.T, name, letters, tail string) []Event {
	t.Helper()
	text := nodeView
	for _, letter := range letters {
		text += fmt.Sprintf(`{"event":"message","view":1,"from":1,"data":"%c"}`+"\r\n", letter)
	}
	events, err := Read(name, strings.NewReader(text+tail))
	if err != nil {
		t.Fatal(err)
	}
	return events
}

func TestNodeOutputIsJudgedByContent(t *testing.T) {
	one := nodeOutput(t, "one", "aab", "")
	if err := Check(append(nodeOutput(t, "two", "aa", `{"event":"mess`), one...)); err != nil {
		t.Errorf("repeated lines and a torn last line: %v", err)
	}
	err := Check(append(nodeOutput(t, "two", "aba", ""), one...))
	if err == nil || !strings.Contains(err.Error(), "property 3") || !strings.Contains(err.Error(), `two:3: delivers "b" from 1`) {
		t.Errorf("swapped lines: %v", err)
	}
}

func TestMistakesInATraceNameTheLine(t *testing.T) {
	for line, want := range map[string]string{
		`hello`:                               "not a JSON event",
		`{"event":"mess` + "\n":               "not a JSON event",
		`{"view":1}`:                          `no "event" field`,
		`{"event":"dance"}`:                   `unknown event "dance"`,
		`{"event":"message","view":1}`:        `needs "from"`,
		`{"event":"view","view":-1}`:          "not a JSON event",
		`{"format":"ftmp-trace","version":2}`: "version 2",
	} {
		_, err := Read("f", strings.NewReader(nodeView+line))
		if err == nil || !strings.HasPrefix(err.Error(), "f:2: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want f:2 and %q", line, err, want)
		}
	}
}

func TestAViolationCannotDriveTheTerminal(t *testing.T) {
	const escape = "\x1b[2J"
	err := Check([]Event{{Kind: Message, Process: escape, Group: escape, Message: escape, Data: escape, From: 1, View: 1}})
	if err == nil || strings.Contains(err.Error(), "\x1b") {
		t.Errorf("got %q", err)
	}
}

func TestTheVersion1SampleReadsWholeAndWritesBack(t *testing.T) {
	sample, err := os.ReadFile("testdata/version1.trace")
	if err != nil {
		t.Fatal(err)
	}
	trace, err := Read("sample", bytes.NewReader(sample))
	var written bytes.Buffer
	if err = errors.Join(err, Check(trace), Write(&written, trace)); err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(string(sample), written.String()); diff != "" {
		t.Error(diff)
	}
}

func FuzzReadAndCheck(f *testing.F) {
	var seed bytes.Buffer
	if err := Write(&seed, script("p1: merged v1=12 >a 1a 2b v2=1-2 h: v1=1 >c 1c settled", "p2: agreed v1=12 >b 1a x1 left")); err != nil {
		f.Fatal(err)
	}
	f.Add(seed.String())
	f.Add(nodeView + `{"event":"message","view":1,"from":1,"data_base64":"/w=="}`)
	f.Fuzz(func(t *testing.T, text string) {
		trace, err := Read("f", strings.NewReader(text))
		if err != nil {
			return
		}
		if err := Check(trace); err != nil && err.Error() == "" {
			t.Fatal("an error without a message")
		}
		var written bytes.Buffer
		err = Write(&written, trace)
		again, readErr := Read("f", &written)
		if diff := cmp.Diff(trace, again, cmpopts.EquateEmpty(), cmpopts.IgnoreFields(Event{}, "Origin")); err != nil || readErr != nil || diff != "" {
			t.Fatal(err, readErr, diff)
		}
	})
}

// The time for each event should not grow with the trace.
func BenchmarkCheck(b *testing.B) {
	for _, messages := range []int{1000, 10_000, 100_000} {
		trace := script("p1: merged v1=123", "p2: merged v1=123", "p3: merged v1=123")
		for i := range messages {
			name := strconv.Itoa(i)
			trace = append(trace, Event{Kind: Send, Process: "p1", Message: name})
			for _, process := range []string{"p1", "p2", "p3"} {
				trace = append(trace, Event{Kind: Message, Process: process, Message: name, From: 1, View: 1})
			}
		}
		b.Run(strconv.Itoa(messages), func(b *testing.B) {
			for b.Loop() {
				if err := Check(trace); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(trace)), "ns/event")
		})
	}
}
