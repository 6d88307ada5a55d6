package groupflags

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/goftmp/go-ftmp/directory"
	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/monitor"
	"github.com/goftmp/go-ftmp/transport"
)

// Node is a running node, with all that the flags add to it.
type Node struct {
	*ftmp.Node
	Directory *directory.Client
	flags     *Flags
	logger    *slog.Logger
	undo      []func() error
}

// Start starts the node. Until stop, which closes it, SIGHUP reloads its key file.
func (f *Flags) Start(logger *slog.Logger) (n *Node, stop func() error, err error) {
	n = &Node{flags: f, logger: logger}
	if err := n.start(); err != nil {
		return nil, nil, errors.Join(err, n.stop())
	}
	return n, n.stop, nil
}

func (n *Node) stop() (err error) {
	for i := len(n.undo) - 1; i >= 0; i-- {
		err = errors.Join(err, n.undo[i]())
	}
	return err
}

func (n *Node) start() (err error) {
	f, cfg := n.flags, n.flags.node
	cfg.ID, cfg.Logger = f.ID(), n.logger
	if f.keyFile != "" {
		if cfg.Keys, err = f.readKeys(); err != nil {
			return err
		}
	}
	if n.Node, err = ftmp.Start(cfg); errors.Is(err, ftmp.ErrNoKey) {
		return Usagef("%s is not loopback, so it needs --key-file (\"ftmp keygen\" prints one) or --insecure", cmp.Or(f.listen, cfg.Interface))
	} else if err != nil {
		return err
	}
	n.undo = append(n.undo, n.Close)
	if n.Directory, err = directory.NewClient(n.Node, directory.ClientConfig{Address: f.Directory(), Logger: n.logger}); err != nil {
		return err
	}
	if f.keyFile != "" {
		stop := OnSignal(syscall.SIGHUP, n.reloadKeys)
		n.undo = append(n.undo, func() error { stop(); return nil })
	}
	if f.http == "" {
		return nil
	}
	listener, err := net.Listen("tcp", f.http)
	if err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	statistics := monitor.Handler(n.Node)
	f.Routes.Handle("/metrics", statistics)
	f.Routes.Handle("/status", statistics)
	web := &http.Server{Handler: &f.Routes, ReadTimeout: time.Minute, WriteTimeout: time.Minute, MaxHeaderBytes: 64 << 10}
	go func() {
		if err := web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			n.logger.Error("--http has stopped: " + err.Error())
		}
	}()
	n.undo = append(n.undo, web.Close)
	n.logger.Info("listening for HTTP", "address", listener.Addr())
	return nil
}

// Named reports whether the group is to be found in the directory.
func (n *Node) Named() bool {
	return strings.Contains(n.flags.group.Name, "@") && !n.flags.set.Changed("addr")
}

// Resolve completes the configuration of a named group, and keeps its lease until the node stops.
func (n *Node) Resolve(ctx context.Context, cfg *ftmp.GroupConfig) error {
	if !n.Named() {
		return nil
	}
	defer n.Explain()()
	lease, err := n.Directory.Lease(ctx, *cfg)
	if err == nil {
		*cfg = lease.Group
	}
	return err
}

// Explain logs a hint if the node is still in no group after a while, unless stop is called first.
func (n *Node) Explain() (stop func()) {
	timer := time.AfterFunc(3*time.Second, func() {
		if len(n.Status().Groups) == 0 {
			n.logger.Warn(`waiting for the directory; is "ftmp allocator" running for the domain, with the same key?`, "address", n.flags.Directory())
		}
	})
	return func() { timer.Stop() }
}

// OnSignal calls act at each signal, until stop is called.
func OnSignal(s os.Signal, act func()) (stop func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, s)
	go func() {
		for range signals {
			act()
		}
	}()
	return func() {
		signal.Stop(signals)
		close(signals)
	}
}

func (n *Node) reloadKeys() {
	keys, err := n.flags.readKeys()
	if err == nil {
		err = n.SetKeys(keys...)
	}
	if err != nil {
		n.logger.Error("keeping the old keys: " + err.Error())
		return
	}
	n.logger.Info("keys reloaded", "count", len(keys))
}

func (f *Flags) readKeys() ([]ftmp.Key, error) {
	file, err := os.Open(f.keyFile)
	if err != nil {
		return nil, fmt.Errorf("--key-file: %w", err)
	}
	defer func() { _ = file.Close() }() // it was only read
	return transport.ReadKeys(f.keyFile, file)
}
