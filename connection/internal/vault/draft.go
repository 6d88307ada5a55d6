package vault

import (
	"github.com/goftmp/go-ftmp/connection/internal/record"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/disk"
)

// maxPending is how many bytes of a checkpoint may wait for the disk before its writer should.
const maxPending = 1 << 20

// Draft is a checkpoint on its way to the disk. It is a [ship.Sink], and a [ship.Restoration].
type Draft struct {
	at      disk.Position
	file    *disk.Draft // once it is made, and until it is adopted or dropped
	pending []byte
	writing bool
	// ended says that all the bytes have come, and finished that they are synced.
	ended, finished, stopped bool
}

// NewDraft begins the checkpoint of the state at a position, in place of any whose bytes have not all come.
func (v *Vault) NewDraft(at ftmp.Position) *Draft {
	v.wanted = false
	for _, d := range v.drafts {
		d.Abort()
	}
	d := &Draft{at: disk.Position{Term: at.Term, Index: at.Index}}
	v.drafts = append(v.drafts, d)
	return d
}

// Absorbs reports whether the disk keeps up with the checkpoint that is being written, if there is one.
func (v *Vault) Absorbs() bool { return len(v.drafts) == 0 || v.drafts[len(v.drafts)-1].Room() }

// Room reports whether the disk keeps up.
func (d *Draft) Room() bool { return len(d.pending) < maxPending }

// Stopped reports whether the draft is abandoned.
func (d *Draft) Stopped() bool { return d.stopped }

// Put takes the next chunk, or the end.
func (d *Draft) Put(r *record.Record) {
	if d.Write(r.Body); r.Kind == record.KindEnd {
		d.Finish()
	}
}

// Write takes the next bytes.
func (d *Draft) Write(chunk []byte) {
	if !d.stopped {
		d.pending = append(d.pending, chunk...)
	}
}

// Finish says that all the bytes have come.
func (d *Draft) Finish() { d.ended = true }

// Abort abandons the draft, unless they have.
func (d *Draft) Abort() {
	if !d.ended {
		d.stopped, d.pending = true, nil
	}
}

// stepDraft makes, adopts or drops a draft's file, and reports whether it had any of that to do.
func (v *Vault) stepDraft(d *Draft, log Log) bool {
	file := d.file
	switch {
	case d.writing:
		return false
	case file == nil:
		v.do(LogLane, func() (err error) {
			file, err = v.store.NewDraft(d.at)
			return err
		}, func() { d.file = file })
	case d.stopped:
		d.file, d.writing = nil, true
		v.do(LogLane, func() error { return v.store.Drop(file) }, func() { v.drafts = v.drafts[1:] })
	case d.finished:
		d.file, d.writing = nil, true
		v.do(LogLane, func() error { return v.store.Adopt(file) }, func() {
			v.drafts, v.status.Checkpoints = v.drafts[1:], v.status.Checkpoints+1
			log.Covered(d.at.Index)
		})
	default:
		return false
	}
	return true
}

func (v *Vault) writeDraft(d *Draft) {
	if d.file == nil || d.stopped || d.finished || len(d.pending) < maxPending/4 && !d.ended {
		return
	}
	file, data, last := d.file, d.pending, d.ended
	d.pending, d.writing = nil, true
	v.do(BulkLane, func() error {
		_, err := file.Write(data)
		if err == nil && last {
			err = file.Finish()
		}
		return err
	}, func() { d.writing, d.finished = false, last })
}
