package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/goftmp/go-ftmp/directory"
	"github.com/goftmp/go-ftmp/internal/cli"
)

// After a signal, the time by which each step must be done. The contract allows five seconds.
const (
	sendBy  = 2 * time.Second
	leaveBy = 3500 * time.Millisecond
	printBy = 4300 * time.Millisecond
	exitBy  = 4600 * time.Millisecond
)

// untilSignalled calls run with a context that SIGINT or SIGTERM ends, and then waits for it until exitBy.
// SIGHUP, which a service manager sends to any command for a reload, ends nothing.
func untilSignalled(ctx context.Context, run func(context.Context) error) error {
	ctx, restore := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer restore()
	defer cli.OnSignal(syscall.SIGHUP, func() {})()
	ended := make(chan error, 2)
	go func() { ended <- run(ctx) }()
	// Even the log may be blocked, and nothing can interrupt a write to it.
	context.AfterFunc(ctx, func() { time.AfterFunc(exitBy, func() { ended <- nil }) })
	return <-ended
}

// unlessSignalled drops the error of a start that the user has interrupted. The end of a named group takes its place.
func unlessSignalled(ctx context.Context, err error) error {
	if cause := context.Cause(ctx); errors.Is(cause, directory.ErrDestroyed) {
		return cause
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// leave gives a member until leaveBy to go in good order.
func leave(signalled context.Context, logger *slog.Logger, stop func(context.Context) error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(signalled), leaveBy)
	defer cancel()
	if err := stop(ctx); err != nil {
		logger.Warn("did not leave in good order: " + err.Error())
	}
}
