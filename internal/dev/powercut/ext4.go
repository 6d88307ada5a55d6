//go:build linux

package powercut

import (
	"errors"
	"fmt"
	"os"
	"os/exec"

	"golang.org/x/sys/unix"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

const (
	// ext4Shutdown is EXT4_IOC_SHUTDOWN. With noLogFlush, the file system writes nothing more, not even its journal.
	ext4Shutdown = 0x8004587d
	noLogFlush   = 2
)

// Disk is an ext4 file system in an image file.
type Disk struct {
	// Path is where it is mounted.
	Path string
}

// NewDisk makes and mounts a disk. The process must be confined, so that the mount and its loop device end with it.
func NewDisk(path string, size int64) (*Disk, error) {
	if !netns.Confined() {
		return nil, errors.New("test disks are mounted only inside a namespace of their own")
	}
	d := &Disk{path}
	if err := errors.Join(os.Mkdir(path, 0o700), os.WriteFile(d.image(), nil, 0o600), os.Truncate(d.image(), size)); err != nil {
		return nil, err
	}
	if err := run("mkfs.ext4", "-q", "-m", "0", "-b", "4096", "-E", "lazy_journal_init=1", d.image()); err != nil {
		return nil, err
	}
	return d, d.mount()
}

func (d *Disk) image() string { return d.Path + ".img" }
func (d *Disk) mount() error  { return run("mount", "-o", "loop,noinit_itable", d.image(), d.Path) }

// Unmount must follow the end of every process that uses the disk.
func (d *Disk) Unmount() error { return run("umount", d.Path) }

// CutPower drops all that has not been synced, and fails every later write.
func (d *Disk) CutPower() error {
	dir, err := os.Open(d.Path)
	if err != nil {
		return err
	}
	return errors.Join(unix.IoctlSetPointerInt(int(dir.Fd()), ext4Shutdown, noLogFlush), dir.Close())
}

// Remount brings the disk back, as a boot would.
func (d *Disk) Remount() error {
	if err := d.Unmount(); err != nil {
		return err
	}
	return d.mount()
}

// Usage returns how many bytes are used, and how many are free.
func (d *Disk) Usage() (used, free int64, err error) {
	var s unix.Statfs_t
	err = unix.Statfs(d.Path, &s)
	return int64(s.Blocks-s.Bfree) * s.Bsize, int64(s.Bavail) * s.Bsize, err
}

func run(program string, args ...string) error {
	if output, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", program, err, output)
	}
	return nil
}
