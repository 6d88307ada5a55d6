//go:build !linux

package disk

import "os"

// syncFile empties the drive's cache too: Go uses F_FULLFSYNC on macOS, and FlushFileBuffers on Windows.
func syncFile(f *os.File) error { return f.Sync() }
