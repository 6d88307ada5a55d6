package datadir_test

import (
	"archive/zip"
	"bytes"
	"errors"
	"flag"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/goftmp/go-ftmp/connection/datadir"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/dev/logtest"
	"github.com/goftmp/go-ftmp/replica"
	"github.com/goftmp/go-ftmp/transport"
)

var update = flag.Bool("update", false, "write the samples of a format that has none yet")

const sampleDirectory, sampleBackup = "testdata/version1.zip", "testdata/version1.backup"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// story is a state machine that joins its commands up.
type story struct{ text string }

func (s *story) Apply(command []byte) []byte {
	s.text += string(command)
	return []byte(s.text)
}

func (s *story) Snapshot() (io.WriterTo, error) { return strings.NewReader(s.text), nil }

func (s *story) Restore(r io.Reader) error {
	text, err := io.ReadAll(r)
	s.text = string(text)
	return err
}

// tell runs the only founder on a directory, and returns the story after some more commands.
func tell(t *testing.T, dir, initial string, commands ...string) (text string) {
	synctest.Test(t, func(t *testing.T) {
		node, err := ftmp.Start(ftmp.Config{ID: 1, Transport: new(transport.Memory).Attach(), Logger: new(logtest.Log).Logger()})
		must(t, err)
		r, err := replica.Start(t.Context(), node, replica.Config{Group: ftmp.GroupConfig{Name: "g", Founders: []ftmp.ProcessorID{1}}, DataDir: dir}, &story{initial})
		must(t, err)
		for _, command := range commands {
			result, err := r.Apply(t.Context(), []byte(command))
			text = string(result)
			must(t, err)
		}
		must(t, errors.Join(r.Close(t.Context()), node.Close()))
	})
	return text
}

func writeSamples(t *testing.T) {
	dir := t.TempDir()
	tell(t, dir, "once ", "upon ")
	tell(t, dir, "", "a ", "time")
	var backup, packed bytes.Buffer
	_, err := datadir.Backup(dir, &backup)
	w := zip.NewWriter(&packed)
	must(t, errors.Join(err, w.AddFS(os.DirFS(dir)), w.Close(), os.MkdirAll("testdata", 0o755)))
	must(t, errors.Join(os.WriteFile(sampleBackup, backup.Bytes(), 0o644), os.WriteFile(sampleDirectory, packed.Bytes(), 0o644)))
}

func TestVersion1StaysReadable(t *testing.T) {
	if _, err := os.Stat(sampleBackup); *update && err != nil {
		writeSamples(t)
	}
	packed, err := zip.OpenReader(sampleDirectory)
	must(t, err)
	copied, restored := t.TempDir(), filepath.Join(t.TempDir(), "new")
	must(t, errors.Join(os.CopyFS(copied, packed), packed.Close()))
	if info, err := datadir.Inspect(copied); err != nil || info.Processor != 1 || info.Group != "g" || info.Last.Term != 2 || len(info.Keepers) != 1 {
		t.Errorf("the directory is %+v, with %v", info, err)
	}
	backup, err := os.ReadFile(sampleBackup)
	must(t, err)
	_, err = datadir.Restore(restored, 0, bytes.NewReader(backup))
	must(t, err)
	for _, dir := range []string{copied, restored} {
		if text := tell(t, dir, "", "."); text != "once upon a time." {
			t.Errorf("the state is %q", text)
		}
	}
}

func TestAWrongPathIsNamedAndNothingIsMadeThere(t *testing.T) {
	missing := filepath.Join(t.TempDir(), "missing")
	_, inspectErr := datadir.Inspect(missing)
	_, backupErr := datadir.Backup(missing, io.Discard)
	_, forceErr := datadir.Force(missing)
	for _, err := range []error{inspectErr, backupErr, forceErr} {
		if !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), missing+" is no data directory") {
			t.Errorf("got %v", err)
		}
	}
	if _, err := datadir.Restore(missing, 0, strings.NewReader("a shopping list")); !errors.Is(err, datadir.ErrBadBackup) {
		t.Errorf("got %v", err)
	}
	if _, err := os.Stat(missing); err == nil {
		t.Error("the directory has been made")
	}
}
