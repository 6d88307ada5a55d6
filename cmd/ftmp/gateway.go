package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/goftmp/go-ftmp/corba/gateway"
	"github.com/goftmp/go-ftmp/corba/giop"
	"github.com/goftmp/go-ftmp/groupflags"
	"github.com/goftmp/go-ftmp/internal/cli"
)

func gatewayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "gateway",
		Short: "Replicate an unmodified CORBA server",
		Long: `Take IIOP clients, and feed the group's requests, in one order, to this
gateway's own replica of the server.

The IIOP port asks for no credentials: whoever reaches it can call the server.
Unless its servants have get_state and set_state, the backend must be fresh.`,
		Example: "  ftmp gateway --id 1 --members 1,2,3 --iiop 127.0.0.1:2809 --backend 127.0.0.1:12809",
		Args:    cobra.NoArgs,
	}
	var cfg gateway.Config
	set := cmd.Flags()
	flags := groupflags.Add(set, "")
	iiop := set.String("iiop", "127.0.0.1:2809", "where clients connect, as IP:PORT")
	set.StringVar(&cfg.Backend, "backend", "", "this gateway's replica of the server, as HOST:PORT (required)")
	set.DurationVar(&cfg.BackendTimeout, "backend-timeout", 10*time.Second, "how long the backend may take to answer before the other replicas go on without it")
	set.StringArrayVar(&cfg.Objects, "object", nil, "the key of an object that has state although no client calls it; may be repeated")
	set.IntVar(&cfg.MaxLog, "max-log", 64<<20, "bytes of requests to keep for replicas that join")
	set.IntVar(&cfg.MaxMessage, "max-message", 8<<20, "bytes in the largest request or reply")
	set.IntVar(&cfg.MaxClients, "max-clients", 256, "how many clients may be connected")
	set.DurationVar(&cfg.IdleTimeout, "idle-timeout", 3*time.Minute, "the silence after which a client's connection is closed")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if cfg.Group, err = flags.Group(); err != nil {
			return err
		}
		address, err := netip.ParseAddrPort(*iiop)
		if err != nil {
			return cli.Usagef("--iiop %q is not IP:PORT", *iiop)
		}
		if _, err := giop.ParseAddress(cfg.Backend); err != nil || cfg.Backend == *iiop {
			return cli.Usagef("--backend is required, as a HOST:PORT other than that of --iiop")
		}
		cfg.Logger = newLogger(cmd)
		return untilSignalled(cmd.Context(), func(ctx context.Context) error { return runGateway(ctx, flags, cfg, address) })
	}
	return cmd
}

func runGateway(ctx context.Context, flags *groupflags.Flags, cfg gateway.Config, address netip.AddrPort) (err error) {
	// The port is tried at once, and opened only when there is service: until
	// then a refusal sends clients to the next gateway.
	listener, err := net.Listen("tcp", address.String())
	if err != nil {
		return fmt.Errorf("--iiop: %w", err)
	}
	if err := listener.Close(); err != nil {
		return err
	}
	node, err := flags.Start(cfg.Logger)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	cfg.Logger = node.Logger
	if !address.Addr().IsLoopback() {
		cfg.Logger.Warn("the IIOP port asks for no credentials, and is not on loopback", "address", address)
	}
	if ctx, err = node.Resolve(ctx, &cfg.Group); err != nil {
		return unlessSignalled(ctx, err)
	}
	g, err := gateway.Start(ctx, node.Node, cfg)
	if err != nil {
		return unlessSignalled(ctx, err)
	}
	node.ForceWith(g.ForceViewRiskingSplitBrain)
	served := make(chan error, 1)
	if listener, err = net.Listen("tcp", address.String()); err == nil {
		cfg.Logger.Info("serving", "iiop", listener.Addr(), "backend", cfg.Backend)
		go func() { served <- g.Serve(listener) }()
		select {
		case <-ctx.Done():
			err = unlessSignalled(ctx, nil)
		case err = <-served:
		}
	}
	leave(ctx, cfg.Logger, g.Close)
	return err
}
