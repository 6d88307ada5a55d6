package main

import (
	"errors"
	"io"
	"os"

	"github.com/goftmp/go-ftmp/internal/cli"
)

// readFile opens a file for one of the library's readers.
func readFile[T any](name string, read func(string, io.Reader) (T, error)) (result T, err error) {
	file, err := os.Open(name)
	if err != nil {
		return result, err
	}
	defer func() { _ = file.Close() }() // it was only read
	return read(printable(name), file)
}

func sameFile(one, other string) bool {
	a, errA := os.Stat(one)
	b, errB := os.Stat(other)
	return errA == nil && errB == nil && a.Mode().IsRegular() && os.SameFile(a, b)
}

// create makes a command's output files before its work begins, so that a wrong
// path does not cost a long run. A file is nil if its name is empty. None may be an input, or another.
func create(inputs []string, names ...string) (files []*os.File, finish func() error, err error) {
	files = make([]*os.File, len(names))
	finish = func() (err error) {
		for _, file := range files {
			if file != nil {
				err = errors.Join(err, file.Close())
			}
		}
		return err
	}
	for i := 0; i < len(names) && err == nil; i++ {
		for _, other := range append(inputs[:len(inputs):len(inputs)], names[:i]...) {
			if sameFile(names[i], other) {
				err = cli.Usagef("%s would be overwritten", printable(other))
			}
		}
		if names[i] != "" && err == nil {
			files[i], err = os.Create(names[i])
		}
	}
	if err != nil {
		return nil, nil, errors.Join(err, finish())
	}
	return files, finish, nil
}
