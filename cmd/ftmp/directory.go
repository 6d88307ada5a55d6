package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/directory"
	"github.com/goftmp/go-ftmp/groupflags"
	"github.com/goftmp/go-ftmp/internal/cli"
)

func allocatorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "allocator",
		Short: "Run a replica of a domain's allocator, which gives groups their addresses",
		Example: `  ftmp allocator --id 1 --members 1,2,3 --domain lab.example --range 239.255.71.0/24
  ftmp allocator --id 1 --members 1 --domain example --range 239.255.72.0/24 --directory 239.255.70.2:7084 \
      --neighbour lab.example=239.255.70.1:7084`,
		Args: cobra.NoArgs,
	}
	var cfg directory.AllocatorConfig
	set := cmd.Flags()
	flags := groupflags.Add(set, "")
	set.StringVar(&cfg.Domain, "domain", "", "the domain, such as lab.example (required)")
	addresses := set.String("range", "239.255.71.0/24", "the multicast addresses to hand out")
	set.Uint16Var(&cfg.Port, "port", 7084, "the port of every group")
	set.IntVar(&cfg.TTL, "group-ttl", 1, "one more than the routers that the domain's groups may span")
	set.DurationVar(&cfg.Lease, "lease", 5*time.Second, "how long a group keeps its address after its last member has failed")
	neighbours := set.StringArray("neighbour", nil, "the allocator of a domain above or below, as DOMAIN=IP:PORT; may be repeated")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if cfg.Group, err = flags.Group(); err != nil {
			return err
		}
		if set.Changed("group") || set.Changed("addr") || cfg.Domain == "" {
			return cli.Usagef("an allocator needs --domain, and takes --directory in place of --group and --addr")
		}
		if cfg.Range, err = netip.ParsePrefix(*addresses); err != nil {
			return cli.Usagef("--range %q is not a prefix such as 239.255.71.0/24", *addresses)
		}
		for _, text := range *neighbours {
			domain, at, _ := strings.Cut(text, "=")
			address, err := netip.ParseAddrPort(at)
			if err != nil {
				return cli.Usagef("--neighbour %q is not DOMAIN=IP:PORT", text)
			}
			cfg.Neighbours = append(cfg.Neighbours, directory.Neighbour{Domain: domain, Address: address})
		}
		cfg.Group.Address = flags.Directory()
		return untilSignalled(cmd.Context(), func(ctx context.Context) error { return runAllocator(ctx, cmd, flags, cfg) })
	}
	return cmd
}

func runAllocator(ctx context.Context, cmd *cobra.Command, flags *groupflags.Flags, cfg directory.AllocatorConfig) (err error) {
	node, err := flags.Start(newLogger(cmd))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	a, err := directory.StartAllocator(ctx, node.Node, cfg)
	if err != nil {
		return unlessSignalled(ctx, err)
	}
	node.ForceWith(a.ForceViewRiskingSplitBrain)
	node.Logger.Info("serving", "domain", cfg.Domain, "address", cfg.Group.Address)
	select {
	case <-ctx.Done():
	case <-a.Stopped():
		err = a.Wait(ctx)
	}
	leave(ctx, node.Logger, a.Close)
	return err
}

// withDirectory adds the flags of a command that is in no group, and runs it with a client.
func withDirectory(cmd *cobra.Command, run func(ctx context.Context, client *directory.Client, args []string) error) *cobra.Command {
	flags := groupflags.AddOutsider(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		node, err := flags.Start(newLogger(cmd))
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, node.Close()) }()
		return run(cmd.Context(), node.Directory, args)
	}
	return cmd
}

func groupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "group",
		Short:   "Create, look up, list and destroy groups by name",
		Long:    `Create, look up, list and destroy groups by name. "ftmp node --group NAME" joins one.`,
		Example: "  ftmp group create orders@lab.example",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	one := func(e directory.Entry, err error) ([]directory.Entry, error) { return []directory.Entry{e}, err }
	type action func(context.Context, *directory.Client, string) ([]directory.Entry, error)
	add := func(use, example, short string, act action) {
		verb, _, _ := strings.Cut(use, " ")
		sub := &cobra.Command{Use: use, Short: short, Example: "  ftmp group " + verb + " " + example, Args: cobra.ExactArgs(1)}
		asJSON, wait := sub.Flags().Bool("json", false, "print each group as a line of JSON"), addWait(sub)
		cmd.AddCommand(withDirectory(sub, func(ctx context.Context, client *directory.Client, args []string) error {
			ctx, cancel := context.WithTimeout(ctx, *wait)
			defer cancel()
			entries, err := act(ctx, client, args[0])
			for i := 0; i < len(entries) && err == nil; i++ {
				if e := entries[i]; *asJSON {
					err = json.NewEncoder(sub.OutOrStdout()).Encode(e)
				} else {
					_, err = fmt.Fprintf(sub.OutOrStdout(), "%s  id %v  address %v  ttl %d\n", printable(e.Name), e.ID, e.Address, e.TTL)
				}
			}
			return err
		}))
	}
	const name = "orders@lab.example"
	add("create NAME", name, "Print a group, having made it if there was none", func(ctx context.Context, c *directory.Client, name string) ([]directory.Entry, error) {
		return one(c.Create(ctx, name))
	})
	add("lookup NAME", name, "Print a group", func(ctx context.Context, c *directory.Client, name string) ([]directory.Entry, error) {
		return one(c.LookUp(ctx, name))
	})
	add("list DOMAIN", "lab.example", "Print a domain's groups", func(ctx context.Context, c *directory.Client, domain string) ([]directory.Entry, error) {
		return c.List(ctx, domain)
	})
	add("destroy NAME", name, "Make a group's members leave, and free its name and address", func(ctx context.Context, c *directory.Client, name string) ([]directory.Entry, error) {
		return nil, c.Destroy(ctx, name)
	})
	return cmd
}

func addWait(cmd *cobra.Command) *time.Duration {
	return cmd.Flags().Duration("wait", 10*time.Second, "how long to wait for an answer")
}

func sendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "send NAME",
		Short: "Send each line of standard input to a named group, without joining it",
		Long: `Send each line of standard input to a named group, without joining it. Each is
ordered once, before the next is sent. A line has at most 8,000 bytes.`,
		Example: "  echo hello | ftmp send orders@lab.example",
		Args:    cobra.ExactArgs(1),
	}
	want, wait := cmd.Flags().Int("replies", 0, "wait for so many members to reply to each line, and print that"), addWait(cmd)
	return withDirectory(cmd, func(ctx context.Context, client *directory.Client, args []string) error {
		finding, cancel := context.WithTimeout(ctx, *wait)
		defer cancel()
		to, err := client.LookUp(finding, args[0])
		if err != nil {
			return err
		}
		out := &printer{w: cmd.OutOrStdout()}
		return eachLine(ctx, cmd, func(line []byte) error {
			ctx, cancel := context.WithTimeout(ctx, *wait)
			defer cancel()
			replies, err := client.Send(ctx, to, line, *want)
			for _, r := range replies {
				out.printf("%d: %s\n", r.From, printable(string(r.Data)))
			}
			return errors.Join(err, out.err)
		})
	})
}
