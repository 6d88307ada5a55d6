package groupflags

import (
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/goftmp/go-ftmp/internal/cli"
)

// FromEnvironment gives each flag that is not on the command line the value of
// its variable, if that is not empty: FTMP_KEY_FILE stands for --key-file.
func FromEnvironment(set *pflag.FlagSet) (err error) {
	set.VisitAll(func(f *pflag.Flag) {
		name := "FTMP_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if value := os.Getenv(name); value != "" && !f.Changed && f.Name != "help" && f.Name != "version" && err == nil {
			if err = set.Set(f.Name, value); err != nil {
				err = cli.Usagef("%s: %w", name, err)
			}
		}
	})
	return err
}
