package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/cmd/ftmp/internal/abridge"
	"github.com/goftmp/go-ftmp/cmd/ftmp/internal/diagram"
	"github.com/goftmp/go-ftmp/conformance"
	"github.com/goftmp/go-ftmp/internal/cli"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check FILE...",
		Short: "Judge a trace, or the JSON output of several nodes",
		Long: `Judge a trace, or the --json output of several nodes, against FTMP's guarantees.

Each node's output goes in a file of its own, and so does each run of a node that
did not leave in good order. Lines of the log are passed over. Node output does
not record what was sent, so it is judged by properties 3 to 6 only.`,
		Example: "  ftmp check node1.json node2.json node3.json",
		Args:    cobra.MinimumNArgs(1),
	}
	delivery := cmd.Flags().String("delivery", "safe", "what the nodes ran with: safe or agreed (a trace says so itself)")
	html := cmd.Flags().String("html", "", "draw the events as a page, in this file")
	cmd.RunE = func(cmd *cobra.Command, files []string) error {
		if *delivery != "safe" && *delivery != "agreed" {
			return cli.Usagef("--delivery is safe or agreed, not %q", *delivery)
		}
		all := abridge.Trace{Agreed: *delivery == "agreed"}
		for i, name := range files {
			if slices.ContainsFunc(files[:i], func(other string) bool { return other == name || sameFile(other, name) }) {
				return cli.Usagef("%s is named twice", name)
			}
			if events, err := readFile(name, all.Read); err != nil {
				return err
			} else if events == 0 {
				return fmt.Errorf("%s has no events, so there is nothing to judge; it should be a trace, or the standard output of \"ftmp node --json\"", printable(name))
			}
		}
		trace, omitted, err := all.Events()
		if err != nil {
			return err
		}
		pages, finish, err := create(files, *html)
		if err != nil {
			return err
		}
		if pages[0] != nil {
			err = diagram.Write(pages[0], fmt.Sprintf("%.200s", strings.Join(files, " ")), trace, conformance.Check(trace))
		}
		return errors.Join(judge(cmd.OutOrStdout(), trace, omitted), err, finish())
	}
	return cmd
}

var errViolated = errors.New("a guarantee is violated")

// judge prints the verdict on a trace, from which so many deliveries are left out that all agree on.
func judge(w io.Writer, trace []conformance.Event, omitted int) error {
	out := printer{w: w}
	err := conformance.Check(trace)
	if violation, ok := errors.AsType[*conformance.Violation](err); ok {
		out.printf("%v\n", violation)
		for _, e := range violation.Events {
			if e.Kind == conformance.View && len(e.Joined) > 0 && strings.HasPrefix(e.Origin, e.Process+":") && !beginsFile(trace, &e) {
				out.printf("If a node was killed and started again at %s, put each run in a file of its own.\n", e.Origin)
			}
		}
		return errViolated
	} else if err != nil {
		return err
	}
	counts, processes := map[conformance.Kind]int{}, map[string]bool{}
	for _, e := range trace {
		if counts[e.Kind]++; e.Kind == conformance.View {
			processes[e.Process] = true
		}
	}
	if len(processes) == 0 {
		return errors.New("there is nothing to judge: no process installs a view")
	}
	out.printf("ok: no violation in %d deliveries and %d view events of %d processes\n",
		counts[conformance.Message]+omitted, counts[conformance.View], len(processes))
	if counts[conformance.Send] == 0 {
		out.printf("No sends are recorded, so only properties 3 to 6 were judged.\n")
	}
	return out.err
}

func beginsFile(trace []conformance.Event, view *conformance.Event) bool {
	first := slices.IndexFunc(trace, func(e conformance.Event) bool { return e.Process == view.Process && e.Kind == conformance.View })
	return trace[first].Origin == view.Origin
}
