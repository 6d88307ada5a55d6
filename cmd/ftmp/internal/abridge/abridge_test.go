package abridge

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/goftmp/go-ftmp/conformance"
)

func property(t *testing.T, events []conformance.Event) conformance.Property {
	t.Helper()
	err := conformance.Check(events)
	if v, is := errors.AsType[*conformance.Violation](err); is {
		return v.Property
	} else if err != nil {
		t.Fatal(err)
	}
	return 0
}

// output is that of a node which sees a view to its end, or crashes, and which may have one fault.
func output(r *rand.Rand) string {
	var lines []string
	for i := range 200 {
		lines = append(lines, fmt.Sprintf(`{"event":"message","view":1,"from":%d,"data":"%s%d"}`, 1+i%3, strings.Repeat("x", i), i%50))
	}
	switch i := r.IntN(len(lines) - 1); r.IntN(12) {
	case 0:
		lines[i], lines[i+1] = lines[i+1], lines[i]
	case 1:
		lines = slices.Delete(lines, i, i+1)
	case 2:
		lines[i] = strings.Replace(lines[i], `"}`, `!"}`, 1)
	case 3:
		lines[i] = `{"event":"message","view":1,"from":9}`
	case 4:
		lines = lines[:i]
	case 5:
		lines = append(lines[:i/2:i/2], lines[i], lines[i/2])
		return header + strings.Join(lines, "\n")
	}
	if r.IntN(3) == 0 {
		lines = lines[:r.IntN(len(lines)+1)]
	} else {
		lines = append(lines, `{"event":"left"}`)
	}
	text := header + strings.Join(lines, "\n")
	if r.IntN(12) == 0 {
		text = strings.ReplaceAll(text, `{"event"`, fmt.Sprintf(`{"process":"p%d","event"`, r.Uint64()))
	}
	return text
}

const header = `{"event":"view","identity":"a","view":1,"members":[1,2,3],"joined":[1,2,3]}` + "\n"

func TestTheVerdictIsThatOnTheWholeOutput(t *testing.T) {
	verdicts, omitted := map[conformance.Property]int{}, 0
	for seed := range uint64(300) {
		r := rand.New(rand.NewPCG(seed, 0))
		trace := Trace{Agreed: seed%2 == 0, deliveries: whole}
		var all []conformance.Event
		for _, name := range []string{"a", "b", "c"} {
			text := output(r)
			events, err := conformance.Read(name, strings.NewReader(text))
			all = append(append(all, conformance.Event{Kind: conformance.Join, Process: name, Agreed: trace.Agreed}), events...)
			if _, abridging := trace.Read(name, strings.NewReader(text)); err != nil || abridging != nil {
				t.Fatal(err, abridging)
			}
		}
		events, left, err := trace.Events()
		want := property(t, all)
		if got := property(t, events); err != nil || got != want {
			t.Errorf("seed %d: the verdict is %v (%v), want %v", seed, got, err, want)
		}
		verdicts[want], omitted = verdicts[want]+1, omitted+left
	}
	if len(verdicts) < 5 || omitted == 0 {
		t.Errorf("the verdicts are only %v, with %d deliveries left out", verdicts, omitted)
	}
}
