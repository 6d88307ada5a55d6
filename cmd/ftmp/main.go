// Command ftmp runs, measures, simulates and checks FTMP groups.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/groupflags"
)

// lastWords is how long a member that has failed waits to say why.
const lastWords = 2 * time.Second

func main() { os.Exit(run(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr)) }

// run returns the exit status: 0 for success, 1 for a failure, 2 for wrong usage.
func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	// Whatever goes wrong before a command's own code runs is a mistake in usage.
	parsed := false
	root := &cobra.Command{
		Use:               "ftmp",
		Short:             "Totally ordered, fault-tolerant group communication",
		Long:              "Totally ordered, fault-tolerant group communication.\n\nAny flag can come from a variable: FTMP_KEY_FILE stands for --key-file.",
		Example:           "  ftmp demo",
		SilenceErrors:     true,
		SilenceUsage:      true,
		CompletionOptions: cobra.CompletionOptions{HiddenDefaultCmd: true},
		Version:           version(),
		PersistentPreRunE: func(cmd *cobra.Command, _ []string) error {
			parsed = true
			return groupflags.FromEnvironment(cmd.Flags())
		},
	}
	root.AddCommand(commands()...)
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	status, complaint := 1, "ftmp: "+strings.TrimPrefix(err.Error(), "ftmp: ")
	if !parsed || errors.Is(err, ftmp.ErrConfig) {
		status, complaint = 2, fmt.Sprintf("%s\nRun '%s --help' for usage.", complaint, cmd.CommandPath())
	}
	// A member that has failed must end even if its log is blocked, or nothing restarts it.
	var impatience <-chan time.Time
	if cmd.Flags().Lookup("members") != nil {
		impatience = time.After(lastWords)
	}
	printed := make(chan struct{})
	go func() {
		defer close(printed)
		root.PrintErrln(complaint)
	}()
	select {
	case <-printed:
	case <-impatience:
	}
	return status
}

func commands() []*cobra.Command {
	return []*cobra.Command{
		demoCommand(), nodeCommand(), keygenCommand(), statusCommand(), dataCommand(), doctorCommand(), benchCommand(), simCommand(), checkCommand(),
		allocatorCommand(), groupCommand(), sendCommand(), gatewayCommand(), iorCommand(), miopCommand(), versionCommand(),
	}
}

func newLogger(cmd *cobra.Command) *slog.Logger {
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
}

// printer writes results, and keeps the first error so that a full disk is a failure.
type printer struct {
	w   io.Writer
	err error
}

func (p *printer) printf(format string, args ...any) {
	if p.err == nil {
		_, p.err = fmt.Fprintf(p.w, format, args...)
	}
}
