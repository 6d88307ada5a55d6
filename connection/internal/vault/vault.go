// Package vault keeps a replica's data directory up to date with its log, its
// notes and its checkpoints, and never makes the replica wait for the disk.
//
// It decides what the directory needs next, and hands that to a [Worker]. Entries
// that come while one batch is synced share the next sync. The package assumes one
// call at a time, and a [Vault.Pump] after each batch of them. After an error it does nothing more.
package vault

import (
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/disk"
)

// A sync costs as much processor time as a hundred entries do. So a batch begins no sooner after the last
// than entryTime for each entry in that one, up to maxRest, unless it is full. Entries that come slower than that never wait.
const (
	entryTime = 4 * time.Microsecond
	maxRest   = 2 * time.Millisecond
	fullBatch = 512 << 10
)

// Lane names a line of work for the disk.
type Lane int

const (
	// LogLane has all that uses the store.
	LogLane Lane = iota
	// BulkLane has the long writes of checkpoints and blank segments.
	BulkLane
)

// Worker does slow work for a vault. Each lane has at most one piece at a time.
type Worker interface {
	// Do has work called apart from the replica, and then done as one of its inputs.
	Do(lane Lane, work, done func())
	Now() time.Duration
}

// Log is the entries that a vault writes, as [journal.Journal] has them.
type Log interface {
	Unwritten() int
	NextBatch() (entries []disk.Entry, committed uint64)
	Stored()
	Covered(index uint64)
}

// Vault is an open data directory.
type Vault struct {
	store  *disk.Store
	worker Worker
	// Remark says what was wrong with the directory when it was opened, or is empty.
	Remark string
	err    error

	lanes       [2]lane
	check       bool
	checkedAt   time.Duration
	restUntil   time.Duration
	notes       []byte // that are yet to be written, or nil
	savingNotes bool
	blank       *disk.Blank // that is being filled, or is to be stocked
	filled      bool
	drafts      []*Draft
	reader      io.ReadCloser // of the checkpoint

	// These are as the store last showed them.
	status                   ftmp.DiskStatus
	checkpoint               disk.Position
	wanted                   bool // a checkpoint, before it is due
	due, overgrown, hasState bool
}

type lane struct {
	busy  bool
	since time.Duration
}

// Open opens a directory. If that is damaged, it sets the files aside and opens it as an empty one.
func Open(dir disk.FS, cfg disk.Config) (*Vault, error) {
	v := &Vault{}
	store, err := disk.Open(dir, cfg)
	if errors.Is(err, disk.ErrDamaged) {
		prefix, asideErr := disk.SetAside(dir)
		if asideErr != nil {
			return nil, errors.Join(err, asideErr)
		}
		v.Remark = fmt.Sprintf("%v. Its files are kept as %s*, and this replica begins with an empty directory", err, dir.Path(prefix))
		store, err = disk.Open(dir, cfg)
	}
	if err != nil {
		return nil, err
	}
	if v.store = store; v.Remark == "" {
		v.Remark = store.Torn()
	}
	v.status.Path, v.status.ID = store.Path(), ftmp.Identity(store.ID())
	v.look()
	return v, nil
}

// Start gives the vault its worker.
func (v *Vault) Start(w Worker) { v.worker = w }

// Notes returns those on the disk. The log's lane must be at no work.
func (v *Vault) Notes() []byte { return v.store.Notes() }

// Close lets go of the directory. It must follow the worker's last piece of work.
func (v *Vault) Close() (err error) {
	if v.reader != nil {
		err = v.reader.Close()
	}
	for _, d := range v.drafts {
		if d.file != nil {
			_ = v.store.Drop(d.file) // the next Open removes what is left
		}
	}
	if v.blank != nil && v.filled {
		_ = v.store.Stock(v.blank) // which Close then closes
	}
	v.reader, v.drafts, v.blank = nil, nil, nil
	if v.err == nil {
		err = errors.Join(err, v.store.Seal())
	}
	return errors.Join(err, v.store.Close())
}

// Err returns why the directory can no longer be used, or nil.
func (v *Vault) Err() error { return v.err }

// Status describes the directory.
func (v *Vault) Status() ftmp.DiskStatus { return v.status }

// End returns where the log on the disk ends. The log's lane must be at no work.
func (v *Vault) End() disk.Position { return v.store.Last() }

// Logs reports whether the disk has the entry of some term and index, from the checkpoint's on. The log's lane must be at no work.
func (v *Vault) Logs(at ftmp.Position) bool {
	term, known := v.store.Term(at.Index)
	return known && term == at.Term
}

// HasState reports whether the directory has a checkpoint.
func (v *Vault) HasState() bool { return v.hasState }

// Scarred reports whether it has files that were set aside as damaged.
func (v *Vault) Scarred() bool { return v.store.Scarred() }

// CheckpointDue reports whether it is time to begin one, of the state at an index.
func (v *Vault) CheckpointDue(index uint64) bool {
	return (v.due || v.wanted) && len(v.drafts) == 0 && index > v.checkpoint.Index
}

// WantCheckpoint makes one due, however short the log is.
func (v *Vault) WantCheckpoint() { v.wanted = true }

// Overgrown reports whether the log must stop growing until the checkpoint under way is finished.
func (v *Vault) Overgrown() bool { return v.overgrown && len(v.drafts) > 0 }

// Idle reports whether the disk has done all that it has been asked to, but for blank segments.
func (v *Vault) Idle() bool { return !v.lanes[LogLane].busy && v.notes == nil && len(v.drafts) == 0 }

// Stalled returns for how long the disk has been at its present write or sync of the log.
func (v *Vault) Stalled() time.Duration {
	if l := &v.lanes[LogLane]; l.busy {
		return v.worker.Now() - l.since
	}
	return 0
}

// CheckEvery has the directory looked for, unless that was done within some time. Files that are open outlast their removal.
func (v *Vault) CheckEvery(period time.Duration) { v.check = v.worker.Now()-v.checkedAt >= period }

// SetNotes has the notes replaced.
func (v *Vault) SetNotes(notes []byte) { v.notes = notes }

// NotesSynced reports whether the disk has the last that were set.
func (v *Vault) NotesSynced() bool { return v.notes == nil && !v.savingNotes }

// look reads the store, whose lane must be idle.
func (v *Vault) look() {
	v.status.CheckpointBytes, v.status.LogBytes = v.store.Usage()
	v.status.LogBytes += v.store.Reserve()
	v.due, v.overgrown = v.store.CheckpointDue(), v.store.Overgrown()
	v.checkpoint, v.hasState = v.store.Checkpoint()
}

func (v *Vault) do(on Lane, work func() error, done func()) {
	var err error
	v.lanes[on] = lane{true, v.worker.Now()}
	v.worker.Do(on, func() { err = work() }, func() {
		if v.lanes[on].busy = false; err != nil && v.err == nil {
			v.err = fmt.Errorf("the data directory has failed: %w", err)
		}
		if v.err != nil {
			for _, d := range v.drafts {
				d.Abort()
			}
			return
		}
		if on == LogLane {
			v.look()
		}
		done()
	})
}

// Pump gives each idle lane its next piece of work, and returns when it must next be called. log may be nil.
func (v *Vault) Pump(log Log) (deadline time.Duration) {
	if deadline = math.MaxInt64; log != nil && v.worker.Now() < v.restUntil && log.Unwritten() > 0 && log.Unwritten() < fullBatch {
		deadline = v.restUntil
	}
	if v.err == nil && !v.lanes[LogLane].busy {
		v.pumpLog(log, deadline != v.restUntil)
	}
	if v.err == nil && !v.lanes[BulkLane].busy {
		v.pumpBulk()
	}
	return deadline
}

func (v *Vault) pumpLog(log Log, mayAppend bool) {
	if v.blank == nil && v.store.WantsBlank() {
		v.blank = v.store.NewBlank()
	}
	switch notes, blank := v.notes, v.blank; {
	case notes != nil:
		v.notes, v.savingNotes = nil, true
		v.do(LogLane, func() error { return v.store.SetNotes(notes) }, func() { v.savingNotes = false })
	case v.check:
		v.check, v.checkedAt = false, v.worker.Now()
		v.do(LogLane, v.store.Check, func() {})
	case v.filled:
		v.blank, v.filled = nil, false
		v.do(LogLane, func() error { return v.store.Stock(blank) }, func() {})
	case len(v.drafts) > 0 && v.stepDraft(v.drafts[0], log):
	case log != nil && mayAppend:
		v.append(log)
	}
}

func (v *Vault) append(log Log) {
	entries, committed := log.NextBatch()
	if len(entries) == 0 {
		return
	}
	v.restUntil = v.worker.Now() + min(time.Duration(len(entries))*entryTime, maxRest)
	v.do(LogLane, func() error { return v.store.Append(entries, committed) }, func() {
		s, took := &v.status, v.worker.Now()-v.lanes[LogLane].since
		s.Syncs, s.SyncTime, s.LastSync, s.SlowestSync = s.Syncs+1, s.SyncTime+took, took, max(s.SlowestSync, took)
		log.Stored()
	})
}

func (v *Vault) pumpBulk() {
	if blank := v.blank; blank != nil && !v.filled {
		v.do(BulkLane, func() error { blank.Fill(); return nil }, func() { v.filled = true })
	} else if len(v.drafts) > 0 {
		v.writeDraft(v.drafts[0])
	}
}
