package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/groupflags"
)

func nodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "node",
		Short: "Multicast each line of standard input, and print the group's events",
		Long: `Multicast each line of standard input, and print the group's events.

Input waits while there is no view or no room. The node keeps running after the
end of input, and rejoins by itself if it is excluded. On SIGINT or SIGTERM it
sends what it has taken and leaves. On a voter that has lost its quorum for
good, SIGUSR1 forces a view if --allow-forced-view is given.`,
		Example: "  ftmp node --id 1 --members 1,2,3 --iface eth0 --key-file ftmp.key",
		Args:    cobra.NoArgs,
	}
	flags := groupflags.Add(cmd.Flags(), "")
	asJSON := cmd.Flags().Bool("json", false, "print each event as a line of JSON")
	run := func(ctx context.Context, cfg ftmp.GroupConfig) (err error) {
		node, err := flags.Start(newLogger(cmd))
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, node.Close()) }()
		group, err := join(ctx, flags, node, cfg, node.Logger)
		if err != nil {
			return unlessSignalled(ctx, err)
		}
		node.ForceWith(group.ForceViewRiskingSplitBrain)
		return serve(ctx, group, cmd.InOrStdin(), newEventPrinter(cmd.OutOrStdout(), *asJSON), node.Logger)
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, err := flags.Group()
		if err != nil {
			return err
		}
		return untilSignalled(cmd.Context(), func(ctx context.Context) error { return run(ctx, cfg) })
	}
	return cmd
}

// serve runs a member until it is signalled or the member fails, and then leaves.
func serve(signalled context.Context, group member, input io.Reader, printer *eventPrinter, logger *slog.Logger) error {
	ctx, fail := context.WithCancelCause(signalled)
	defer fail(nil)
	after := func(d time.Duration) (context.Context, func()) {
		later, cancel := context.WithCancel(context.WithoutCancel(ctx))
		context.AfterFunc(ctx, func() { time.AfterFunc(d, cancel) })
		return later, cancel
	}
	sending, stopSending := after(sendBy)
	defer stopSending()
	leaving, stopLeaving := after(leaveBy)
	defer stopLeaving()
	printing, stopPrinting := after(printBy)
	defer stopPrinting()

	printed := make(chan struct{})
	go func() {
		defer close(printed)
		fail(printer.printAll(printing, group))
	}()
	for lines := range readLines(ctx, input, logger, fail) {
		if unsent := sendAll(sending, group, lines); unsent > 0 {
			logger.Warn(fmt.Sprintf("%d lines of input were read but could not be sent", unsent))
		}
	}
	<-ctx.Done()
	failure := context.Cause(ctx)
	if err := group.Leave(leaving); err != nil && !errors.Is(failure, err) {
		logger.Warn("did not leave in good order: " + err.Error())
	}
	select {
	case <-printed:
	case <-printing.Done():
		logger.Warn("standard output is blocked, so the last events were not printed")
	}
	if signalled.Err() != nil {
		return nil
	}
	return failure
}

// sendAll sends lines through whatever befalls the group, and returns how many it could not.
func sendAll(ctx context.Context, group member, lines [][]byte) int {
	for len(lines) > 0 && group.Wait(ctx) == nil && ctx.Err() == nil {
		// Any other error here passes, or else is one that Wait returns.
		n, err := group.SendBatch(ctx, lines)
		if lines = lines[n:]; errors.Is(err, ftmp.ErrTooLarge) {
			return 1 + sendAll(ctx, group, lines[1:])
		}
	}
	return len(lines)
}
