//go:build !unix

package groupflags

import "os"

var forceSignal os.Signal
