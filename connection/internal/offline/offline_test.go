package offline_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/goftmp/go-ftmp/connection/internal/archive"
	"github.com/goftmp/go-ftmp/connection/internal/keeper"
	"github.com/goftmp/go-ftmp/connection/internal/offline"
	"github.com/goftmp/go-ftmp/internal/disk"
	"github.com/goftmp/go-ftmp/internal/disk/disktest"
)

func sample(t testing.TB) []byte {
	t.Helper()
	backup, err := os.ReadFile("../../datadir/testdata/version1.backup")
	if err != nil {
		t.Fatal(err)
	}
	return backup
}

func config(r *rand.Rand) disk.Config { return disk.Config{SegmentSize: 16 << 10, Rand: r} }

func restore(medium *disktest.Disk, backup []byte, r *rand.Rand) (*offline.Contents, error) {
	from, err := archive.NewReader(bytes.NewReader(backup))
	if err != nil {
		return nil, err
	}
	return offline.Restore(medium.Mount(), 0, from, config(r))
}

// cutAt cuts a disk's power at its n-th operation from now, and reports afterwards whether that came.
func cutAt(medium *disktest.Disk, n int) (came func() bool) {
	medium.Fault = func(_, _ string) error {
		if n--; n == -1 {
			medium.CutPower()
		}
		return nil
	}
	return func() bool {
		medium.Fault = nil
		return n < 0
	}
}

func TestARestoreThatBreaksOffIsNeverTakenForWhole(t *testing.T) {
	backup := sample(t)
	for n, cut := 0, true; cut; n++ {
		r := rand.New(rand.NewPCG(uint64(n), 1))
		medium := disktest.New(r)
		came := cutAt(medium, n)
		_, _ = restore(medium, backup, r) // it fails if the power does
		cut = came()
		c, err := offline.Backup(medium.Mount(), io.Discard)
		if err != nil {
			c, err = restore(medium, backup, r)
		}
		if err != nil || len(c.Roll.Keepers) != 1 || c.Committed != c.Last.Index || c.Last.History == c.Checkpoint.History {
			t.Fatalf("after a cut at operation %d: %+v, %v", n, c, err)
		}
	}
}

func TestAForceThatBreaksOffIsDoneWholeOrNotAtAll(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	medium := disktest.New(r)
	before, err := restore(medium, sample(t), r)
	for n, cut := 0, true; cut && err == nil; n++ {
		came := cutAt(medium, n)
		_, _ = offline.Force(medium.Mount(), config(r)) // it fails if the power does
		cut = came()
		var c *offline.Contents
		if c, err = offline.Inspect(medium.Mount()); err != nil {
			break
		}
		if done := c.Last.Index == before.Last.Index+1 && c.Last.History != before.Last.History && c.Committed == c.Last.Index; !done && (c.Last != before.Last || !cut) {
			t.Fatalf("a cut at operation %d turns %+v into %+v", n, before, c)
		}
		before = c
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestEveryDamageToABackupIsNoticed(t *testing.T) {
	backup, r := sample(t), rand.New(rand.NewPCG(1, 1))
	for i := range backup {
		damaged := bytes.Clone(backup)
		damaged[i] ^= 1 << r.IntN(8)
		for _, bad := range [][]byte{damaged, backup[:i]} {
			from, err := archive.NewReader(bytes.NewReader(bad))
			for kind := archive.Chunk; err == nil && kind != archive.End; {
				kind, _, err = from.Next()
			}
			if !errors.Is(err, archive.ErrBad) {
				t.Fatalf("damage at byte %d gives %v", i, err)
			}
		}
	}
	medium := disktest.New(r)
	if _, err := restore(medium, backup[:len(backup)-1], r); !errors.Is(err, archive.ErrBad) {
		t.Errorf("restoring a backup that is cut short gives %v", err)
	}
	if _, err := offline.Force(medium.Mount(), config(r)); !errors.Is(err, keeper.ErrUnfinished) {
		t.Errorf("forcing what that has left gives %v", err)
	}
}

// A backup with the right checksums may still hold anything.
func FuzzRestore(f *testing.F) {
	from, err := archive.NewReader(bytes.NewReader(sample(f)))
	if err != nil {
		f.Fatal(err)
	}
	_, checkpoint, _ := from.Next()
	_, entry, _ := from.Next()
	f.Add(checkpoint, entry)
	f.Fuzz(func(t *testing.T, checkpoint, entry []byte) {
		var backup bytes.Buffer
		w, r := archive.NewWriter(&backup, from.Of), rand.New(rand.NewPCG(1, 1))
		if err := errors.Join(w.Put(archive.Chunk, checkpoint), w.Put(archive.Entry, entry), w.Put(archive.End, nil)); err != nil {
			t.Fatal(err)
		}
		if c, err := restore(disktest.New(r), backup.Bytes(), r); err == nil && len(c.Roll.Keepers) != 1 {
			t.Errorf("the keepers are %v", c.Roll)
		}
	})
}
