package disk

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// syncFile leaves the file's times unsynced, which would cost a second write to the journal.
func syncFile(f *os.File) error {
	err := unix.Fdatasync(int(f.Fd()))
	for errors.Is(err, unix.EINTR) { // which, unlike a failure, has dropped no page
		err = unix.Fdatasync(int(f.Fd()))
	}
	if err != nil {
		return &os.PathError{Op: "sync", Path: f.Name(), Err: err}
	}
	return nil
}
