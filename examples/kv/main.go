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
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/groupflags"
	"github.com/goftmp/go-ftmp/replica"
)

func main() {
	flags := groupflags.Add(pflag.CommandLine)
	address := pflag.String("http", "127.0.0.1:8080", "where to serve, as IP:PORT")
	pflag.Parse()
	ctx, restore := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, flags, *address)
	if restore(); err == nil {
		return
	}
	fmt.Fprintln(os.Stderr, "kv:", err)
	if _, usage := errors.AsType[groupflags.UsageError](err); usage || errors.Is(err, ftmp.ErrConfig) {
		os.Exit(2)
	}
	os.Exit(1)
}

func run(ctx context.Context, flags *groupflags.Flags, address string) (err error) {
	group, err := flags.Group()
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	s := &server{store: store{}}
	web := &http.Server{Handler: s.routes(), ReadTimeout: time.Minute, WriteTimeout: time.Minute}
	served := make(chan error, 1)
	go func() { served <- web.Serve(listener) }()
	defer func() { err = errors.Join(err, web.Close()) }()

	node, stop, err := flags.Start(slog.Default())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stop()) }()
	r, err := replica.Start(ctx, node, replica.Config{Group: group}, s.store)
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	s.replica.Store(r)
	slog.Info("serving", "address", listener.Addr())

	select {
	case <-ctx.Done():
		return nil
	case <-r.Stopped():
		return r.Wait(ctx)
	case err := <-served:
		return err
	}
}
