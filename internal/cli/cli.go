// Package cli is what the ftmp command and package groupflags share, and do not export.
package cli

import (
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
)

type usageError struct{ error }

// Usagef reports a mistake on the command line. The error matches [ftmp.ErrConfig].
func Usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func (e usageError) Unwrap() []error { return []error{e.error, ftmp.ErrConfig} }

// OnSignal calls act at each signal, until stop is called.
func OnSignal(s os.Signal, act func()) (stop func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, s)
	go func() {
		for range signals {
			act()
		}
	}()
	return func() {
		signal.Stop(signals)
		close(signals)
	}
}

// ExplainWait logs a hint if a node that asks the directory is still in no group
// after a while, unless stop is called first.
func ExplainWait(node *ftmp.Node, directory netip.AddrPort, logger *slog.Logger) (stop func()) {
	timer := time.AfterFunc(3*time.Second, func() {
		if len(node.Status().Groups) == 0 {
			logger.Warn(`waiting for the directory; is "ftmp allocator" running for the domain, with the same key?`, "address", directory)
		}
	})
	return func() { timer.Stop() }
}
