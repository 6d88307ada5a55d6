//go:build long

package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/goftmp/go-ftmp/internal/dev/powercut"
)

// withoutSync builds a kv that writes its log and never syncs it.
func withoutSync(t *testing.T) string {
	original, err := filepath.Abs("../../internal/disk/log.go")
	succeed(t, err)
	source, err := os.ReadFile(original)
	succeed(t, err)
	if bytes.Count(source, []byte("g.Sync()")) != 1 {
		t.Fatal("the log does not have exactly one sync")
	}
	dir := t.TempDir()
	patched, overlay, program := filepath.Join(dir, "log.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "kv")
	text, err := json.Marshal(map[string]map[string]string{"Replace": {original: patched}})
	succeed(t, err, os.WriteFile(overlay, text, 0o600), os.WriteFile(patched, bytes.Replace(source, []byte("g.Sync()"), []byte("nil"), 1), 0o600))
	if output, err := exec.Command("go", "build", "-overlay", overlay, "-o", program, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	return program
}

func TestThePowerCutsLoseWritesThatAreNotSynced(t *testing.T) {
	withDisks(t, withoutSync, func(t *testing.T, rig *powercut.Rig, load *powercut.Load) {
		if err := cutAllPower(t, rig, load); !errors.Is(err, powercut.ErrLost) {
			t.Errorf("got %v, want %v", err, powercut.ErrLost)
		}
	})
}
