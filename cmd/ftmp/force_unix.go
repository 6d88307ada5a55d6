//go:build unix

package main

import (
	"os"
	"syscall"
)

var forceSignal os.Signal = syscall.SIGUSR1
