package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/cmd/ftmp/internal/doctor"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/cli"
	"github.com/goftmp/go-ftmp/transport"
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Find out whether the network suits a group",
		Long: `Run this on each host at the same time. It tries multicast in both directions, the
path MTU and the probes with which members find a dead process. It looks at socket
buffers and offload, and gives each problem its remedy. It exits with 1 if one
would keep a group from working as configured, or if a firewall rejects probes.

It sends about a hundred unsealed datagrams a second, which a running group ignores.`,
		Example: "  ftmp doctor --iface eth0",
		Args:    cobra.NoArgs,
	}
	var cfg transport.UDPConfig
	set := cmd.Flags()
	set.StringVar(&cfg.Interface, "iface", "", "the network interface (default: loopback)")
	addr := set.String("addr", ftmp.DefaultAddress, "the group's multicast address, as IP:PORT")
	set.IntVar(&cfg.MTU, "mtu", 0, "the MTU to try (default: the interface's, at most 1500)")
	set.IntVar(&cfg.TTL, "ttl", 1, "one more than the routers that a datagram may cross")
	duration := set.Duration("duration", 10*time.Second, "how long to talk to the other doctors")
	asJSON := set.Bool("json", false, "print each finding as a line of JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		group, err := netip.ParseAddrPort(*addr)
		if err != nil || !group.Addr().IsMulticast() || *duration < 2*time.Second || *duration > time.Hour {
			return cli.Usagef("--addr must be a multicast address with a port, and --duration from 2s to 1h")
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), *duration)
		defer cancel()
		cmd.PrintErrf("Listening for other doctors on %v for %v.\n", group, *duration)
		findings, err := doctor.Examine(ctx, cfg, group)
		out := &printer{w: cmd.OutOrStdout()}
		for _, f := range findings {
			grade := "ok"
			if f.Slow {
				grade = "slow"
			} else if f.Remedy != "" {
				grade, err = "PROBLEM", errors.New("the network has a problem")
			}
			if *asJSON {
				out.err = errors.Join(out.err, json.NewEncoder(out.w).Encode(f))
			} else if out.printf("%-8s %s\n", grade, f.Text); f.Remedy != "" {
				out.printf("%-8s remedy: %s\n", "", f.Remedy)
			}
		}
		return errors.Join(err, out.err)
	}
	return cmd
}
