package disk

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// Directory returns the operating system's directory at a path, which it creates if it is missing.
func Directory(path string) (FS, error) {
	if path == "" {
		return nil, errors.New("the data directory's path is empty")
	}
	path, err := filepath.Abs(path)
	if err == nil {
		err = makeDirectory(path)
	}
	return directory(path), err
}

// makeDirectory also makes the name of each new directory last.
func makeDirectory(path string) error {
	info, err := os.Stat(path)
	if err == nil && !info.IsDir() {
		return fmt.Errorf("%s is not a directory", path)
	}
	parent := filepath.Dir(path)
	if !errors.Is(err, fs.ErrNotExist) || parent == path {
		return err
	}
	if err := makeDirectory(parent); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncDirectory(parent)
}

type directory string

func (d directory) Path(name string) string  { return filepath.Join(string(d), name) }
func (d directory) Sync() error              { return syncDirectory(string(d)) }
func (d directory) Remove(name string) error { return os.Remove(d.Path(name)) }

func (d directory) Rename(from, to string) error { return rename(d.Path(from), d.Path(to)) }

func (d directory) Create(name string) (File, error) { return d.open(name, os.O_CREATE|os.O_TRUNC) }
func (d directory) Open(name string) (File, error)   { return d.open(name, 0) }

func (d directory) open(name string, flags int) (File, error) {
	f, err := os.OpenFile(d.Path(name), os.O_RDWR|flags, 0o600)
	if err != nil {
		return nil, err
	}
	if flags&os.O_CREATE != 0 {
		giveToOwner(f, string(d))
	}
	return file{f}, nil
}

func (d directory) List() (names []string, err error) {
	entries, err := os.ReadDir(string(d))
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names, err
}

// Lock holds a lock of the system's, which ends with the process. The file itself means nothing.
func (d directory) Lock() (io.Closer, error) {
	if err := d.checkOurs(); err != nil {
		return nil, err
	}
	f, err := os.OpenFile(d.Path("lock"), os.O_RDWR|os.O_CREATE, 0o600)
	if err == nil {
		giveToOwner(f, string(d))
	}
	return d.hold(f, err)
}

// checkOurs refuses a directory that no store has ever locked, and whose files only have names like a store's.
func (d directory) checkOurs() error {
	names, err := d.List()
	i := slices.IndexFunc(names, func(name string) bool { return name == manifestName || isData(name) })
	if err != nil || i < 0 || slices.Contains(names, "lock") {
		return err
	}
	if _, err := readManifest(d); errors.Is(err, ErrDamaged) || errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: %s seems to be somebody else's file", ErrForeign, d.Path(names[i]))
	}
	return nil
}

func (d directory) hold(f *os.File, err error) (io.Closer, error) {
	if err != nil {
		return nil, err
	}
	if err := lock(f); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", d, err), f.Close())
	}
	return f, nil
}

// ReadOnly returns a directory for [View], which may be on a medium that cannot be written.
func ReadOnly(path string) FS { return readOnly{directory(path)} }

type readOnly struct{ directory }

func (d readOnly) Open(name string) (File, error) {
	f, err := os.Open(d.Path(name))
	if err != nil {
		return nil, err
	}
	return file{f}, nil
}

// Lock makes no file. If there is none, no process is using the directory.
func (d readOnly) Lock() (io.Closer, error) {
	f, err := os.Open(d.Path("lock"))
	if errors.Is(err, fs.ErrNotExist) {
		return io.NopCloser(nil), nil
	}
	return d.hold(f, err)
}

type file struct{ *os.File }

func (f file) Sync() error { return syncFile(f.File) }

func (f file) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}
