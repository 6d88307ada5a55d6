// Package diagram draws a trace as one self-contained page: a space-time
// diagram with a lane for each member.
package diagram

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/goftmp/go-ftmp/conformance"
)

//go:embed page.html
var source string

// The template puts the data into the script as JSON, and the script puts text into the page only as text.
var page = template.Must(template.New("page").Parse(source))

// maxEvents is how many a page holds. Of a longer trace it has those around the violation, or the last.
const maxEvents = 200_000

type data struct {
	Title   string   `json:"title"`
	Verdict string   `json:"verdict"`
	Failed  bool     `json:"failed"`
	Omitted int      `json:"omitted"`
	Lanes   []string `json:"lanes"`
	Events  []event  `json:"events"`
}

type event struct {
	Kind   conformance.Kind `json:"k"`
	Lane   int              `json:"l"` // or -1 for the scenario's own
	Time   string           `json:"t,omitempty"`
	Label  string           `json:"s"`
	Detail string           `json:"d"`
	// Cause is the index of the send, plus one, and From the lane that a lost datagram came from, plus one.
	Cause   int  `json:"c,omitempty"`
	From    int  `json:"f,omitempty"`
	Guilty  bool `json:"v,omitempty"`
	Message int  `json:"m,omitempty"` // the same for all events of one message
}

// Write writes the page. verdict is what came of judging the trace.
func Write(w io.Writer, title string, trace []conformance.Event, verdict error) error {
	d := data{Title: title, Verdict: "No guarantee is violated.", Lanes: []string{}}
	guilty := map[string]bool{}
	if d.Failed = verdict != nil; d.Failed {
		d.Verdict = verdict.Error()
	}
	if v, ok := errors.AsType[*conformance.Violation](verdict); ok {
		for _, e := range v.Events {
			guilty[e.String()] = true
		}
	}
	trace = inOrder(trace)
	if d.Omitted = max(0, len(trace)-maxEvents); d.Omitted > 0 {
		start := d.Omitted
		if i := slices.IndexFunc(trace, func(e conformance.Event) bool { return len(guilty) > 0 && guilty[e.String()] }); i >= 0 {
			start = min(start, max(0, i-maxEvents/2))
		}
		trace = trace[start:][:maxEvents]
	}
	d.add(trace, guilty)
	return page.Execute(w, d)
}

// inOrder interleaves the output of nodes, which has no times, by each event's place in its view.
func inOrder(trace []conformance.Event) []conformance.Event {
	if slices.ContainsFunc(trace, func(e conformance.Event) bool { return e.Time != 0 }) {
		sorted := slices.Clone(trace)
		slices.SortStableFunc(sorted, func(a, b conformance.Event) int { return cmp.Compare(a.Time, b.Time) })
		return sorted
	}
	type place struct{ identity, view, index int }
	identities, last, places := map[string]int{}, map[string]place{}, make([]place, len(trace))
	order := make([]int, len(trace))
	for i, e := range trace {
		at := last[e.Process]
		if at.index++; e.Kind == conformance.View {
			identities[e.Identity] = cmp.Or(identities[e.Identity], len(identities)+1)
			if next := (place{identities[e.Identity], int(min(e.View, 1<<30)), 0}); next.identity > at.identity || next.identity == at.identity && next.view > at.view {
				at = next
			}
		}
		last[e.Process], places[i], order[i] = at, at, i
	}
	slices.SortStableFunc(order, func(i, j int) int {
		a, b := places[i], places[j]
		return cmp.Or(a.identity-b.identity, a.view-b.view, a.index-b.index)
	})
	sorted := make([]conformance.Event, len(trace))
	for i, from := range order {
		sorted[i] = trace[from]
	}
	return sorted
}

func (d *data) add(trace []conformance.Event, guilty map[string]bool) {
	// All runs of one processor share a lane.
	laneOf, groups := map[string]string{}, map[string]bool{}
	for _, e := range trace {
		if e.Kind == conformance.Join && e.ID != 0 {
			laneOf[e.Process] = "processor " + strconv.Itoa(int(e.ID))
		}
		if e.Kind == conformance.View {
			groups[e.Group] = true
		}
	}
	lanes := map[string]int{}
	for _, e := range trace {
		if name := cmp.Or(laneOf[e.Process], e.Process); lanes[name] == 0 && e.Process != "scenario" {
			lanes[name], d.Lanes = 1, append(d.Lanes, name)
		}
	}
	slices.SortFunc(d.Lanes, func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
	for i, name := range d.Lanes {
		lanes[name] = i + 1
	}
	sends, messages := map[string]int{}, map[string]int{}
	for i, e := range trace {
		out := event{Kind: e.Kind, Lane: lanes[cmp.Or(laneOf[e.Process], e.Process)] - 1, Label: label(&e), Detail: e.String()}
		if out.Guilty = guilty[out.Detail]; len(groups) > 1 && e.Group != "" {
			out.Label = e.Group + ": " + out.Label
		}
		if e.Time != 0 {
			out.Time = fmt.Sprintf("%.6f", e.Time.Seconds())
		}
		switch key := fmt.Sprint(e.Group, " ", e.Message, " ", e.Data, e.DataBase64); e.Kind {
		case conformance.Send, conformance.Message:
			if messages[key] = cmp.Or(messages[key], len(messages)+1); e.Kind == conformance.Send {
				sends[key] = i + 1
			} else {
				out.Cause = sends[key]
			}
			out.Message = messages[key]
		case conformance.Loss:
			out.From = lanes["processor "+strconv.Itoa(int(e.From))]
		default:
		}
		out.Label, out.Detail = fmt.Sprintf("%.80s", out.Label), fmt.Sprintf("%.600s", out.Detail)
		d.Events = append(d.Events, out)
	}
}

func label(e *conformance.Event) string {
	switch e.Kind {
	case conformance.Send, conformance.Message:
		return cmp.Or(e.Message, fmt.Sprintf("%d: %.40s", e.From, e.Data+e.DataBase64))
	case conformance.View:
		return fmt.Sprintf("view %d %v", e.View, e.Members)
	case conformance.Loss:
		return "lost " + e.Text
	case conformance.Repair:
		return "repairs " + e.Text
	case conformance.Note:
		return e.Text
	default:
		return string(e.Kind)
	}
}
