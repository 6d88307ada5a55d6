package main

import (
	"fmt"
	"regexp"

	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/corba/giop"
	"github.com/goftmp/go-ftmp/internal/cli"
)

// versionless matches a corbaloc URL whose first address names no version, which would mean IIOP 1.0.
var versionless = regexp.MustCompile(`(?i)^(\s*corbaloc:(?:iiop)?:)([^@,/]*(?:[,/]|$))`)

func iorCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "ior REFERENCE GATEWAY...",
		Short: "Print an object reference that lists all gateways",
		Long: `Print a reference to an object that leads to the gateways, each given as
HOST:PORT, so that an ORB goes from one to the next by itself. REFERENCE is the
object's IOR as any replica prints it, or a corbaloc URL. Only an IOR carries
the code sets that wide strings need. A URL without a version is taken as 1.2,
since IIOP 1.0 has no room for further addresses.`,
		Example: "  ftmp ior corbaloc::1.2@localhost/NameService 10.0.0.1:2809 10.0.0.2:2809 10.0.0.3:2809",
		Args:    cobra.MinimumNArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			reference, err := giop.ParseReference(versionless.ReplaceAllString(args[0], "${1}1.2@$2"))
			addresses := make([]giop.Address, len(args)-1)
			for i := 0; i < len(addresses) && err == nil; i++ {
				addresses[i], err = giop.ParseAddress(args[i+1])
			}
			if err == nil {
				reference, err = reference.At(addresses...)
			}
			if err != nil {
				return cli.Usagef("%w", err)
			}
			if first, _ := giop.ParseIIOP(reference.Profiles[0]); first.Version == giop.Version10 && len(addresses) > 1 {
				newLogger(cmd).Warn("the reference is of IIOP 1.0, so an ORB that reads only its first profile will not fail over")
			}
			_, err = fmt.Fprintln(cmd.OutOrStdout(), reference)
			return err
		},
	}
}
