package main

import (
	"log/slog"

	"github.com/goftmp/go-ftmp/internal/cli"
)

// forceOnSignal lets the operator force a view, until stop is called.
func forceOnSignal(group member, logger *slog.Logger) (stop func()) {
	if forceSignal == nil {
		logger.Warn("this system has no SIGUSR1, so a view cannot be forced")
		return func() {}
	}
	return cli.OnSignal(forceSignal, func() {
		if err := group.ForceViewRiskingSplitBrain(); err != nil {
			logger.Error("no view was forced: " + err.Error())
		}
	})
}
