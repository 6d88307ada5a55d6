// Kv is a replicated key-value server. Its state is in memory, and its HTTP
// port asks for no password.
//
//	kv --id 1 --members 1,2,3 --http 127.0.0.1:8001
//	curl -X PUT -d blue 127.0.0.1:8001/kv/colour
//	curl 127.0.0.1:8002/kv/colour
//	curl -X POST 127.0.0.1:8003/kv/visits/incr
package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/groupflags"
	"github.com/goftmp/go-ftmp/replica"
)

func main() {
	flags := groupflags.Add(pflag.CommandLine, "127.0.0.1:8080")
	pflag.Parse()
	ctx, restore := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, flags)
	if restore(); err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "kv:", err)
	if errors.Is(err, ftmp.ErrConfig) {
		os.Exit(2)
	}
	os.Exit(1)
}

func run(ctx context.Context, flags *groupflags.Flags) (err error) {
	if err := groupflags.FromEnvironment(pflag.CommandLine); err != nil {
		return err
	}
	group, err := flags.Group()
	if err != nil {
		return err
	}
	s := &server{store: store{}}
	flags.Routes.Handle("/kv/", s.routes())
	node, err := flags.Start(slog.Default())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	var r *replica.Replica
	if err = node.Resolve(ctx, &group); err == nil {
		r, err = replica.Start(ctx, node.Node, replica.Config{Group: group}, s.store)
	}
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	s.replica.Store(r)
	slog.Info("serving")

	select {
	case <-ctx.Done():
		return nil
	case <-r.Stopped():
		return r.Wait(ctx)
	}
}
