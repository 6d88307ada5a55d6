//go:build unix

package groupflags

import (
	"os"
	"syscall"
)

var forceSignal os.Signal = syscall.SIGUSR1
