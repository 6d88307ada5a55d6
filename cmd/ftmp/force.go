package main

import (
	"log/slog"
	"os"
	"os/signal"

	ftmp "github.com/goftmp/go-ftmp"
)

// forceOnSignal lets the operator force a view, until stop is called.
func forceOnSignal(group *ftmp.Group, logger *slog.Logger) (stop func()) {
	if forceSignal == nil {
		logger.Warn("this system has no SIGUSR1, so a view cannot be forced")
		return func() {}
	}
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, forceSignal)
	go func() {
		for range signals {
			if err := group.ForceViewRiskingSplitBrain(); err != nil {
				logger.Error("no view was forced: " + err.Error())
			}
		}
	}()
	return func() {
		signal.Stop(signals)
		close(signals)
	}
}
