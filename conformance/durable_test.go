package conformance_test

import (
	"errors"
	"slices"
	"testing"

	c "github.com/goftmp/go-ftmp/conformance"
)

func TestTheDurableProperties(t *testing.T) {
	abc := []string{"a", "b", "c"}
	synced := func(process, directory string, term, index uint64) c.Event {
		return c.Event{Kind: c.Synced, Process: process, Group: "s", Directory: directory, Term: term, Index: index}
	}
	commit := func(term, index uint64, name string) c.Event {
		return c.Event{Kind: c.Commit, Process: "1", Group: "s", Identity: "h", Term: term, Index: index, Message: name, Keepers: abc}
	}
	stuck := func(directory string, index uint64, keepers ...string) c.Event {
		return c.Event{Kind: c.Stuck, Process: directory, Group: "s", Identity: "h", Directory: directory, Term: 1, Index: index, Keepers: keepers}
	}
	another := c.Event{Kind: c.Execute, Process: "9", Group: "s", Identity: "other", Index: 1, Client: "c", Number: 1}
	two := []c.Event{synced("1", "a", 1, 5), synced("2", "b", 1, 5)}
	after := func(more ...c.Event) []c.Event { return slices.Concat(two, more) }
	for name, test := range map[string]struct {
		trace []c.Event
		want  c.Property
	}{
		"a majority have synced":     {after(commit(1, 5, "x")), 0},
		"one has":                    {[]c.Event{two[0], commit(1, 5, "x"), two[1]}, c.Durability},
		"a stranger has":             {[]c.Event{two[0], synced("2", "wiped", 1, 5), commit(1, 5, "x")}, c.Durability},
		"only in an earlier term":    {after(commit(2, 5, "x")), c.Durability},
		"later keepers have":         {[]c.Event{two[0], {Kind: c.Keepers, Group: "s", Identity: "h", Index: 6, Keepers: abc[:1]}, commit(1, 5, "x")}, 0},
		"earlier keepers have":       {[]c.Event{two[0], {Kind: c.Keepers, Group: "s", Identity: "h", Index: 2, Keepers: abc[:1]}, commit(1, 5, "x")}, c.Durability},
		"a restart loses an entry":   {after(synced("1 again", "a", 1, 4)), c.Durability},
		"a later term cuts the log":  {after(synced("1 again", "a", 2, 4)), 0},
		"the server begins again":    {after(commit(1, 5, "x"), another), c.Durability},
		"it is forced to":            {after(commit(1, 5, "x"), c.Event{Kind: c.Force, Group: "s", Identity: "other"}, another), 0},
		"two commands at one place":  {after(commit(1, 5, "x"), commit(1, 5, "y")), c.OneHistory},
		"a majority are stuck":       {[]c.Event{stuck("a", 5, abc...), stuck("c", 0)}, c.Recovery},
		"a minority are":             {[]c.Event{stuck("a", 5, abc...), stuck("wiped", 0)}, 0},
		"one has begun again":        {[]c.Event{stuck("c", 5, "a"), {Kind: c.Stuck, Process: "a", Group: "s", Identity: "other", Directory: "a", Keepers: abc[:2]}}, 0},
		"the newest log lists other": {[]c.Event{stuck("c", 5, abc...), stuck("a", 6, "b", "c")}, 0},
	} {
		err := c.Check(test.trace)
		if v, _ := errors.AsType[*c.Violation](err); err != nil && (v == nil || v.Property != test.want) || err == nil && test.want != 0 {
			t.Errorf("%s: got %v, want a violation of %v", name, err, test.want)
		}
	}
}
