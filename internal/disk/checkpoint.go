package disk

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
)

// Draft is a checkpoint that is being written, while the log goes on. It counts for nothing until it is adopted.
type Draft struct {
	checkpoint
	f        File
	synced   int64
	finished bool
	err      error
}

// NewDraft begins the checkpoint of the state at a position. It must be adopted or dropped.
func (s *Store) NewDraft(at Position) (*Draft, error) {
	if s.err != nil {
		return nil, s.err
	}
	d := &Draft{checkpoint: checkpoint{file: s.nextFile(), at: at}}
	var err error
	if d.f, err = s.dir.Create(d.name()); err != nil {
		return nil, s.fail(err)
	}
	return d, nil
}

func (c *checkpoint) name() string { return fileName(checkpointPrefix, c.file) }

// Write takes the next bytes. An error sticks.
func (d *Draft) Write(p []byte) (n int, err error) {
	if d.err == nil {
		n, d.err = d.f.WriteAt(p, d.size)
		d.size, d.sum = d.size+int64(n), crc32.Update(d.sum, castagnoli, p[:n])
	}
	if d.err == nil && d.size-d.synced >= syncEvery {
		d.synced, d.err = d.size, d.f.Sync()
	}
	return n, d.err
}

// syncEvery keeps each sync of a draft short, since the log's may have to wait for it.
const syncEvery = 4 << 20

// Finish syncs all that has been written.
func (d *Draft) Finish() error {
	if d.finished = true; d.err == nil {
		d.err = d.f.Sync()
	}
	return d.err
}

// Drop abandons a draft. If it could not be written, the store fails too.
func (s *Store) Drop(d *Draft) error {
	s.discard(d.f, d.name())
	return s.fail(d.err)
}

// Adopt makes a finished draft the checkpoint, and frees the entries up to its
// position. The later ones stay if the log has that very entry, and otherwise go too.
// A draft that the checkpoint has overtaken is dropped.
func (s *Store) Adopt(d *Draft) error {
	old := s.manifest.checkpoint
	if !d.finished {
		return errors.Join(errors.New("a checkpoint is adopted before it is finished"), s.Drop(d))
	}
	if s.err != nil || d.err != nil || d.at.Index < old.at.Index {
		return s.Drop(d)
	}
	if err := d.f.Close(); err != nil {
		return s.fail(err)
	}
	next, kept := s.manifest, s.segmentsAfter(d.at)
	if next.checkpoint, next.segments = d.checkpoint, records(kept); s.commit(next) != nil {
		return s.err
	}
	for _, g := range s.segments[:len(s.segments)-len(kept)] {
		s.retire(g)
	}
	if s.segments = slices.Clone(kept); len(kept) == 0 {
		s.index = index{}
	} else {
		s.index.dropBefore(kept[0])
	}
	if old.file != 0 {
		s.discard(nil, old.name())
	}
	return nil
}

// segmentsAfter returns those that are still needed beside a checkpoint.
func (s *Store) segmentsAfter(at Position) []*segment {
	if term, known := s.Term(at.Index); !known || term != at.Term || !s.index.has(s.index.last) {
		return nil
	}
	// The last entry's segment stays in any case, so that its room is not wasted.
	p, _ := s.index.find(min(at.Index+1, s.index.last))
	return s.segments[slices.Index(s.segments, p.segment):]
}

// CheckpointDue reports whether the log has outgrown both the checkpoint and four
// segments. To take one then keeps the work of checkpoints in proportion to that of the log.
// The directory then holds at most two checkpoints, a log that large with what is added during one, and five more segments.
func (s *Store) CheckpointDue() bool {
	checkpoint, log := s.Usage()
	return log > max(checkpoint, 4*s.cfg.SegmentSize) && s.Last().Index > s.manifest.checkpoint.at.Index
}

// Overgrown reports whether the log is four times as large as makes a checkpoint due.
func (s *Store) Overgrown() bool {
	checkpoint, log := s.Usage()
	return log > 4*max(checkpoint, 4*s.cfg.SegmentSize)
}

// Checkpoint returns the checkpoint's position, and whether there is one.
func (s *Store) Checkpoint() (at Position, exists bool) {
	return s.manifest.checkpoint.at, s.manifest.checkpoint.file != 0
}

// OpenCheckpoint returns the checkpoint's bytes, to be read on any goroutine. If they
// have changed, the read that would return the last of them fails with ErrDamaged.
func (s *Store) OpenCheckpoint() (io.ReadCloser, error) {
	c := s.manifest.checkpoint
	if c.file == 0 {
		return nil, errors.New("there is no checkpoint")
	}
	f, size, err := openListed(s.dir, c.name())
	if err != nil {
		return nil, err
	}
	if size != c.size {
		return nil, errors.Join(damaged(s.dir, c.name(), fmt.Sprintf("has %d bytes, and should have %d", size, c.size)), f.Close())
	}
	return &checkpointReader{File: f, dir: s.dir, want: c}, nil
}

type checkpointReader struct {
	File
	dir    FS
	want   checkpoint
	offset int64
	sum    uint32
}

func (r *checkpointReader) Read(p []byte) (int, error) {
	if r.offset == r.want.size {
		return 0, io.EOF
	}
	p = p[:min(int64(len(p)), r.want.size-r.offset)]
	if err := readAt(r, p, r.offset); err != nil {
		return 0, damaged(r.dir, r.want.name(), "cannot be read: "+err.Error())
	}
	sum := crc32.Update(r.sum, castagnoli, p)
	if r.offset+int64(len(p)) == r.want.size && sum != r.want.sum {
		return 0, damaged(r.dir, r.want.name(), "has a wrong checksum")
	}
	r.offset, r.sum = r.offset+int64(len(p)), sum
	return len(p), nil
}
