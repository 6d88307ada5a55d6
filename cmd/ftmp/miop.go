package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/corba/miop"
	"github.com/goftmp/go-ftmp/internal/cli"
)

const exampleGroup = "corbaloc:miop:1.0@1.0-shop-7/239.1.2.3:5000"

func miopCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "miop",
		Short: "Carry lines as MIOP, or ReMIOP, messages",
		Long: `Carry lines as MIOP, or ReMIOP, messages. A group is given as a corbaloc:miop
URL or a group IOR. MIOP is neither ordered nor sealed.`,
		Example: "  ftmp miop recv " + exampleGroup + " --reliable",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	var cfg miop.Config
	var reliable miop.ReMIOP
	set := cmd.PersistentFlags()
	repair := set.Bool("reliable", false, "repair losses by ReMIOP")
	set.StringVar(&cfg.Interface, "iface", "", "the network interface (default: loopback)")
	set.IntVar(&cfg.TTL, "ttl", 1, "one more than the routers that a datagram may cross")
	add := func(verb, short, example string, run func(context.Context, *cobra.Command, *miop.Endpoint) error) *cobra.Command {
		sub := &cobra.Command{Use: verb + " CORBALOC", Short: short, Example: example, Args: cobra.ExactArgs(1)}
		sub.RunE = func(sub *cobra.Command, args []string) (err error) {
			if cfg.Group, err = miop.ParseGroup(args[0]); err != nil {
				return cli.Usagef("%w", err)
			}
			if cfg.SendOnly = verb == "send"; *repair {
				cfg.Reliable = &reliable
			}
			endpoint, err := miop.Open(cfg)
			if err != nil {
				return err
			}
			return untilSignalled(sub.Context(), func(ctx context.Context) error {
				return unlessSignalled(ctx, errors.Join(run(ctx, sub, endpoint), endpoint.Close(ctx)))
			})
		}
		cmd.AddCommand(sub)
		return sub
	}
	var operation string
	send := add("send", "Send each line of standard input", "  echo hello | ftmp miop send "+exampleGroup+" --reliable",
		func(ctx context.Context, cmd *cobra.Command, endpoint *miop.Endpoint) error {
			return eachLine(ctx, cmd, func(line []byte) error {
				if operation != "" {
					line = cfg.Group.Request(operation, append(append(binary.BigEndian.AppendUint32(nil, uint32(len(line)+1)), line...), 0))
				}
				return endpoint.Send(ctx, line)
			})
		})
	send.Flags().StringVar(&operation, "operation", "", "send each line as the string argument of a one-way GIOP request with this name")
	send.Flags().Int64Var(&reliable.MaxRate, "max-rate", 100e6, "ReMIOP's highest rate, in bits a second")
	send.Flags().Int64Var(&reliable.MinRate, "min-rate", 0, "its lowest (default: a tenth of that)")
	add("recv", "Print each message as a line, and log each loss", cmd.Example, func(ctx context.Context, cmd *cobra.Command, endpoint *miop.Endpoint) error {
		return printMessages(ctx, cmd, endpoint, cfg.Group)
	})
	return cmd
}

func printMessages(ctx context.Context, cmd *cobra.Command, endpoint *miop.Endpoint, group miop.Group) error {
	logger, out := newLogger(cmd), &printer{w: cmd.OutOrStdout()}
	logger.Info("listening", "address", group.Address)
	for out.err == nil {
		message, err := endpoint.Receive(ctx)
		switch request, ours := group.ParseRequest(message); {
		case errors.Is(err, miop.ErrLost):
			logger.Warn(err.Error())
		case err != nil:
			return err
		case ours:
			out.printf("%s %s\n", printable(request.Operation), describeArguments(request.Body))
		case request == nil:
			out.printf("%s\n", printable(string(message)))
		}
	}
	return out.err
}

// describeArguments has no IDL, so it can only guess that they are one string.
func describeArguments(body []byte) string {
	if n := len(body); n > 4 && body[n-1] == 0 && (binary.BigEndian.Uint32(body) == uint32(n-4) || binary.LittleEndian.Uint32(body) == uint32(n-4)) {
		return printable(string(body[4 : n-1]))
	}
	return fmt.Sprintf("%x", body)
}
