package main

import (
	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/transport"
)

func keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "keygen",
		Short:   "Print a key file with a new key",
		Example: "  (umask 077; ftmp keygen > ftmp.key)",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			out := printer{w: cmd.OutOrStdout()}
			out.printf("# Secret. The first key in this file seals, and all of them open.\n%s\n", transport.GenerateKey().Export())
			return out.err
		},
	}
}
