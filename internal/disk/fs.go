package disk

import (
	"errors"
	"io"
)

// FS is one directory. Nothing that is done to it need survive a loss of power,
// in whole, in part or in order, until it has been synced. A write may leave anything
// in the blocks of 4 KiB that it touches, but not in those that it leaves as they were.
type FS interface {
	// Lock keeps other processes out until the result is closed, or this process ends. It fails with ErrLocked.
	Lock() (io.Closer, error)
	List() ([]string, error)
	// Create returns an empty file, in place of any that has the name.
	Create(name string) (File, error)
	// Open fails with an error that matches [io/fs.ErrNotExist] if there is no such file.
	Open(name string) (File, error)
	// Rename replaces any file that has the new name, in one step.
	Rename(from, to string) error
	Remove(name string) error
	// Sync makes the names last, as they are now. It does nothing for the files' contents.
	Sync() error
	// Path returns what people call a file, or with an empty name the directory.
	Path(name string) string
}

// File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	// Sync makes the contents and the size last. After an error, nothing is known of what was not synced before.
	Sync() error
}

// Errors from this package match these, unless they are the file system's.
var (
	ErrLocked = errors.New("another process is using the directory")
	// ErrForeign means that the directory is of another member or group, or of a later format.
	ErrForeign = errors.New("the directory is not this replica's")
	// ErrDamaged means that something that was synced is missing or changed. See [SetAside].
	ErrDamaged = errors.New("the directory is damaged")
)
