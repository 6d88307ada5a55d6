package replica_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/goftmp/go-ftmp/connection/datadir"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/replica"
)

// counters is a state in which a command names the counter to raise.
type counters struct {
	At     ftmp.Position
	N      map[string]int
	prefix string // of results
}

func (c *counters) Apply(name []byte) []byte {
	if len(name) == 0 {
		return nil
	}
	c.N[string(name)]++
	return fmt.Append(nil, c.prefix, c.N[string(name)])
}

func (c *counters) Snapshot() (io.WriterTo, error) {
	data, err := json.Marshal(c)
	return bytes.NewReader(data), err
}

func (c *counters) Restore(from io.Reader) error {
	clear(c.N)
	return json.NewDecoder(from).Decode(c)
}

type storedCounters struct{ *counters }

func (s storedCounters) Reached() (ftmp.Position, error) { return s.At, nil }
func (s storedCounters) ApplyEntry(e replica.Entry) []byte {
	s.At = e.Position
	return s.Apply(e.Command)
}

type digestedCounters struct {
	*counters
	digest func() []byte
}

func (d digestedCounters) Digest() []byte { return d.digest() }

// bank is a cluster of counters, whose founders are 1 to 3.
type bank struct {
	*cluster
	states [5]*counters // by id
	// stored makes the states outlast their members. Otherwise code, if set, is what runs a new one.
	stored bool
	code   func(id int, state *counters) replica.StateMachine
}

func withBank(t *testing.T, durable bool, test func(*testing.T, *bank)) {
	disks := ""
	if durable {
		disks = t.TempDir()
	}
	synctest.Test(t, func(t *testing.T) {
		b := &bank{cluster: &cluster{t: t, disks: disks, members: make([]*member, 4)}}
		b.cfg.Group.Name, b.cfg.Group.Founders = "g", []ftmp.ProcessorID{1, 2, 3}
		test(t, b)
	})
}

func (b *bank) machine(id int) replica.StateMachine {
	if !b.stored || b.states[id] == nil {
		b.states[id] = &counters{N: map[string]int{}}
	}
	switch {
	case b.stored:
		return storedCounters{b.states[id]}
	case b.code != nil:
		return b.code(id, b.states[id])
	default:
		return b.states[id]
	}
}

func (b *bank) up(ids ...int) error {
	machines, errs := map[*tally]replica.StateMachine{}, make([]error, len(ids))
	handles := make([]tally, len(ids))
	for i, id := range ids {
		machines[&handles[i]] = b.machine(id)
	}
	b.wrap = func(handle *tally) replica.StateMachine { return machines[handle] }
	var starting sync.WaitGroup
	for i, id := range ids {
		starting.Go(func() { b.members[id-1], errs[i] = b.start(id, &handles[i]) })
	}
	starting.Wait()
	return errors.Join(errs...)
}

// raise applies a command, and leaves time for an audit.
func (b *bank) raise(through int) {
	b.t.Helper()
	_, err := b.member(through).Apply(patient(b.t), []byte("a"))
	must(b.t, err)
	time.Sleep(3 * time.Second)
}

func (b *bank) corrupt(id int, name string) {
	must(b.t, b.member(id).Read(patient(b.t), func() { b.states[id].N[name] += 100 }))
}

func (b *bank) wantDissenters(want string, asked int) {
	b.t.Helper()
	if got := fmt.Sprint(b.member(asked).Progress().Dissenters); got != want {
		b.t.Errorf("the dissenters are %s, want %s", got, want)
	}
}

func TestARestoredBackupReplacesADatabaseAtItsPosition(t *testing.T) {
	withBank(t, true, func(t *testing.T, b *bank) {
		b.stored = true
		must(t, b.up(1, 2, 3))
		b.corrupt(1, "a")
		b.raise(2)
		var backup bytes.Buffer
		_, err := b.member(2).Backup(patient(t), &backup)
		must(t, err)
		b.crash(1, 2, 3)
		must(t, os.RemoveAll(b.dir(1)))
		_, err = datadir.Restore(b.dir(1), 1, &backup)
		must(t, errors.Join(err, b.up(1)))
		must(t, b.member(1).Read(patient(t), func() {
			if n := b.states[1].N["a"]; n != 1 {
				t.Errorf("the backup has 1, and the database %d", n)
			}
		}))
	})
}

func TestADissenterWithItsOwnDatabaseStaysOneThroughARestart(t *testing.T) {
	withBank(t, true, func(t *testing.T, b *bank) {
		b.stored, b.cfg.StopOnDissent = true, true
		must(t, b.up(1, 2, 3))
		b.corrupt(3, "a")
		b.raise(1)
		b.crash(3)
		wantError(t, b.up(3), replica.ErrDissent)
	})
}

func TestNewCodeOnAllMembersMayGiveOtherResultsAndDigests(t *testing.T) {
	withBank(t, true, func(t *testing.T, b *bank) {
		b.cfg.StopOnDissent = true
		for _, version := range []string{"old", "new"} {
			b.code = func(_ int, c *counters) replica.StateMachine {
				c.prefix = version
				return digestedCounters{c, func() []byte { return fmt.Append(nil, version, c.N) }}
			}
			must(t, b.up(1, 2, 3))
			b.raise(1)
			b.wantDissenters("[]", 1)
			b.crash(1, 2, 3)
		}
	})
}

func TestARollingUpgradeMayChangeTheDigest(t *testing.T) {
	for _, durable := range []bool{false, true} {
		withBank(t, durable, func(t *testing.T, b *bank) {
			release := func(version string) {
				b.code = func(_ int, c *counters) replica.StateMachine {
					return digestedCounters{c, func() []byte { return fmt.Append(nil, version, c.N) }}
				}
			}
			release("old")
			must(t, b.up(1, 2, 3))
			release("new")
			for i, outnumbered := range []string{"[1]", "[3]", "[]"} {
				must(t, errors.Join(b.member(i+1).Close(patient(t)), b.up(i+1)))
				b.raise(1)
				b.wantDissenters(outnumbered, 2)
			}
		})
	}
}

func TestOneReplicaAloneConvictsNobody(t *testing.T) {
	withBank(t, false, func(t *testing.T, b *bank) {
		b.cfg.StopOnDissent = true
		must(t, errors.Join(b.up(1, 2, 3), b.member(3).Close(patient(t))))
		b.corrupt(1, "a")
		b.raise(2)
		b.member(2).link.Cut.Store(true)
		time.Sleep(3 * time.Second)
		b.member(2).link.Cut.Store(false)
		time.Sleep(10 * time.Second)
		if must(t, b.member(2).Wait(patient(t))); !b.member(1).Progress().Disputed {
			t.Error("the dispute is forgotten")
		}
	})
}

func TestADissenterHandsOnThePrimacy(t *testing.T) {
	withBank(t, false, func(t *testing.T, b *bank) {
		must(t, b.up(1, 2, 3))
		leading, first, err := b.member(1).Lead(t.Context())
		must(t, err)
		b.corrupt(1, "a")
		b.raise(2)
		if _, next, err := b.member(2).Lead(patient(t)); err != nil || next <= first || leading.Err() == nil {
			t.Errorf("token %d follows %d (%v), whose context has %v", next, first, err, leading.Err())
		}
	})
}

func TestDigestsThatAreSlowOrNilAreCompared(t *testing.T) {
	withBank(t, false, func(t *testing.T, b *bank) {
		b.code = func(id int, c *counters) replica.StateMachine {
			return digestedCounters{c, func() []byte {
				if time.Sleep(time.Duration(id-1) * 1200 * time.Millisecond); c.N["hidden"] > 0 {
					return nil
				}
				return []byte("sound")
			}}
		}
		must(t, b.up(1, 2, 3))
		time.Sleep(5 * time.Second)
		b.corrupt(3, "hidden")
		for range 300 {
			_, err := b.member(1).Apply(patient(t), []byte("a"))
			must(t, err)
			time.Sleep(100 * time.Millisecond)
		}
		b.wantDissenters("[3]", 1)
	})
}

func TestAPardonOutlastsARestart(t *testing.T) {
	withBank(t, true, func(t *testing.T, b *bank) {
		b.stored = true
		must(t, b.up(1, 2, 3))
		b.corrupt(1, "a")
		b.raise(2)
		for _, id := range []ftmp.ProcessorID{2, 3} {
			must(t, errors.Join(b.member(1).RemoveKeeper(patient(t), id), b.member(int(id)).Close(patient(t))))
		}
		must(t, b.member(1).ForceViewRiskingSplitBrain())
		time.Sleep(3 * time.Second)
		b.crash(1)
		must(t, b.up(1))
		b.wantDissenters("[]", 1)
	})
}

func TestKeysAreNotEmptyAndAResultThatIsNilStaysSo(t *testing.T) {
	withBank(t, false, func(t *testing.T, b *bank) {
		must(t, b.up(1, 2, 3))
		_, err := b.member(1).ApplyOnce(patient(t), "", []byte("a"))
		wantError(t, err, ftmp.ErrConfig)
		_, err = b.member(1).ApplyOnce(patient(t), "key", nil)
		must(t, errors.Join(err, b.up(4)))
		if again, err := b.member(4).ApplyOnce(patient(t), "key", nil); again != nil || err != nil {
			t.Errorf("the repeat gets %#v, %v", again, err)
		}
	})
}
