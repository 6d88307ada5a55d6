package main

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"

	"github.com/goftmp/go-ftmp/internal/dev/release"
)

// buildRelease builds the last release's command from git, and the program in caller/ against that release.
func buildRelease(ctx context.Context) error {
	tree, err := release.Extract(ctx, tool("release"))
	if err != nil {
		return err
	}
	sources, err := filepath.Glob("caller/*.go")
	if err = errors.Join(err, os.Mkdir(filepath.Join(string(tree), "caller"), 0o755)); err != nil {
		return err
	}
	for _, path := range sources {
		text, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		// There, package ftmp is at the root.
		text = bytes.ReplaceAll(text, []byte(`/go-ftmp/ftmp"`), []byte(`/go-ftmp"`))
		if err := os.WriteFile(filepath.Join(string(tree), path), text, 0o644); err != nil {
			return err
		}
	}
	return errors.Join(tree.Build(ctx, "./cmd/ftmp", tool("released-ftmp")), tree.Build(ctx, "./caller", tool("released-caller")))
}
