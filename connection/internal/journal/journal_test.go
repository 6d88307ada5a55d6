package journal_test

import (
	"fmt"
	"testing"

	"github.com/goftmp/go-ftmp/connection/internal/journal"
	"github.com/goftmp/go-ftmp/connection/internal/ledger"
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/connection/internal/tail"
	"github.com/goftmp/go-ftmp/ftmp"
)

var founding = &ledger.Entry{Group: "g", Founding: true, View: &ftmp.View{Identity: 7, Members: []ftmp.ProcessorID{1}}}

// entries returns a command for each letter, and the opening of a term for each digit.
func entries(text string) (all []*ledger.Entry) {
	for _, c := range []byte(text) {
		e := &ledger.Entry{Group: "g", From: 1, Record: record.Record{Kind: record.KindRequest, Body: []byte{c}}}
		if c <= '9' {
			e.View, e.Record = founding.View, record.Record{Kind: record.KindTerm, Number: uint64(c - '0')}
		}
		all = append(all, e)
	}
	return all
}

func ledgerAfter(text string) *ledger.Ledger {
	l := ledger.New(ledger.Config{Home: record.Carrier{Name: "g"}})
	for _, e := range append([]*ledger.Entry{founding}, entries(text)...) {
		l.Apply(e, nil)
	}
	return l
}

func give(j *journal.Journal, text string) {
	for _, e := range entries(text) {
		j.Append(e)
	}
}

// written returns a journal that has synced some entries after the founding.
func written(text string) *journal.Journal {
	j := journal.New(tail.New("g"), ledgerAfter(""), true)
	j.Covered(1)
	give(j, text)
	j.NextBatch()
	j.Stored()
	return j
}

func commitAll(j *journal.Journal) (commands string) {
	j.Commit(j.Last().Index, func(e *ledger.Entry) { commands += string(e.Record.Body) })
	return commands
}

func TestALogIsCutOnlyWhereItDiffers(t *testing.T) {
	j := written("ab2cd")
	j.Rewind()
	if give(j, "a"); j.Last().Index != 6 || j.Synced() != 6 || commitAll(j) != "a" {
		t.Errorf("after an entry that it has, the log ends at %v, and is applied up to %v", j.Last(), j.Applied())
	}
	give(j, "b3x")
	batch, committed := j.NextBatch()
	if got := fmt.Sprint(j.Synced(), batch[0].Position, len(batch), committed); got != "3 {3 4} 2 2" || commitAll(j) != "bx" {
		t.Errorf("after an entry that differs: %s", got)
	}
}

func TestABatchThatIsCutWhileItIsWrittenDoesNotCount(t *testing.T) {
	j := written("a")
	give(j, "bc")
	j.NextBatch()
	j.Rewind()
	give(j, "a2xy")
	if j.Stored(); j.Synced() != 2 || j.Flushed() {
		t.Errorf("the log is taken to be synced up to %d", j.Synced())
	}
}

func TestACheckpointKeepsTheLaterEntriesOnlyIfTheLogHasItsOwn(t *testing.T) {
	for checkpoint, want := range map[string]string{"ab": "cd", "a2": "", "abcde": ""} {
		j, l := written("abcd"), ledgerAfter(checkpoint)
		j.Rebase(l)
		if batch, _ := j.NextBatch(); len(batch) > 0 || j.Flushed() {
			t.Errorf("%s: the log is written before its checkpoint", checkpoint)
		}
		j.Covered(l.Position().Index)
		if j.Lead(); commitAll(j) != want || !j.Flushed() {
			t.Errorf("%s: the log ends at %v, and is synced up to %d", checkpoint, j.Last(), j.Synced())
		}
	}
}
