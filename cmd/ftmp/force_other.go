//go:build !unix

package main

import "os"

var forceSignal os.Signal
