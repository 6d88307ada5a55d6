package ledger

import (
	"testing"

	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
)

// founded returns a ledger whose two founders have said that they serve, the second with some stance.
func founded(t *testing.T, second record.Stance) *Ledger {
	t.Helper()
	l := New(config)
	l.Apply(new(founding(1, 2)), nil)
	for i, stance := range []record.Stance{record.Serving, second} {
		if _, decided := l.Life(); decided {
			t.Error("the life is decided before every founder has spoken")
		}
		l.Apply(&Entry{Group: config.Home.Name, From: ftmp.ProcessorID(i + 1), Record: record.Record{Kind: record.KindHave, Flags: byte(stance)}}, nil)
	}
	return l
}

// A replica of release 20051c9 knows no lives. If the others did beside it, the replicas of a caller would number their calls differently.
func TestLivesCountOnlyAmongReplicasOfThisRelease(t *testing.T) {
	for stance, want := range map[record.Stance]bool{record.Serving: true, record.Dated: false} {
		l, caller := founded(t, stance), record.Name{Group: "caller"}
		if life, decided := l.Life(); !decided || (life != 0) != want {
			t.Errorf("with a founder of stance %d, the life is %v", stance, life)
		}
		l.Apply(&Entry{Group: config.Home.Name, From: 4, Record: opening(record.Open{Client: caller, After: 5})}, nil)
		effects := l.Apply(&Entry{Group: config.Home.Name, From: 4, Record: opening(record.Open{Client: caller, Life: 9, Fresh: true})}, nil)
		var answer record.Connect
		if !pack.Read(effects[len(effects)-1].Record.Body, answer.Fields) || (answer.Base == 5) != want {
			t.Errorf("with a founder of stance %d, a new life is answered %+v", stance, answer)
		}
	}
}

func TestAStateThatComesThroughTheOldReleaseStillHasAnOrigin(t *testing.T) {
	l := New(config)
	if l.Renumber(7); l.Origin() != Inherited || l.Position() != (ftmp.Position{History: 7, Term: 1}) {
		t.Errorf("it is of %v, at %v", l.Origin(), l.Position())
	}
}

// Such a replica would run the request with its key in front, so to it the request is a cancellation.
func TestAKeyedRequestIsPassedOverOnceAReplicaOfTheOldReleaseAsksForTheState(t *testing.T) {
	l, home := founded(t, record.Serving), config.Home.Name
	l.peers = []*Peer{{Key: 7, at: home}}
	for i, step := range []struct {
		before Entry
		want   JobKind
	}{
		{Entry{Record: record.Record{Kind: record.KindBarrier}}, Execute},
		{Entry{From: 3, Record: record.Record{Kind: record.KindPick}}, Skip},
		{Entry{From: 3, Record: record.Record{Kind: record.KindHave, Flags: byte(record.Dated)}}, Skip},
		{Entry{View: &ftmp.View{Members: []ftmp.ProcessorID{1, 2}}}, Execute},
	} {
		step.before.Group = home
		l.Apply(&step.before, nil)
		effects := l.Apply(&Entry{Group: home, From: 1, Record: record.Record{Kind: record.KindCancel, Flags: record.FlagKeyed, Key: 7, Number: uint64(i + 1)}}, nil)
		if got := effects[len(effects)-1].Job.Kind; got != step.want {
			t.Errorf("at step %d the job is of kind %v, want %v", i, got, step.want)
		}
	}
}
