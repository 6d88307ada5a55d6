// Package groupflags gives every command that joins a group the same flags.
package groupflags

import (
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/transport"
)

// UsageError is a mistake on the command line.
type UsageError struct{ error }

// Usagef makes a UsageError.
func Usagef(format string, args ...any) error { return UsageError{fmt.Errorf(format, args...)} }

func (e UsageError) Unwrap() error { return e.error }

// Flags holds the values of the group flags.
type Flags struct {
	node  ftmp.Config
	group ftmp.GroupConfig

	id                                                 uint32
	members, addr, keyFile, transport, order, delivery string
}

// Add declares the flags.
func Add(set *pflag.FlagSet) *Flags {
	f := &Flags{}
	set.Uint32Var(&f.id, "id", 0, "this processor's id, from 1 (required)")
	set.StringVar(&f.group.Name, "group", "default", "the group's name")
	set.StringVar(&f.members, "members", "", "the founders' ids, such as 1,2,3; a live group is joined instead (default: only join)")
	set.StringVar(&f.node.Interface, "iface", "", "the network interface (default: loopback)")
	set.StringVar(&f.addr, "addr", ftmp.DefaultAddress, "the group's multicast address, as IP:PORT")
	set.StringVar(&f.keyFile, "key-file", "", "seal all traffic with the keys in this file, read again on SIGHUP")
	set.BoolVar(&f.node.Insecure, "insecure", false, "allow an interface other than loopback without a key")
	set.StringVar(&f.transport, "transport", "multicast", "how datagrams travel: multicast")
	set.StringVar(&f.order, "order", "lamport", "the ordering rule: lamport")
	set.StringVar(&f.delivery, "delivery", "safe", "safe, or agreed, which is not uniform")
	set.BoolVar(&f.group.NonVoter, "non-voter", false, "count towards no quorum")
	set.DurationVar(&f.group.Timeout, "timeout", time.Second, "the silence after which a member is suspected")
	set.IntVar(&f.node.MTU, "mtu", 0, "the path's MTU (default: the interface's, at most 1500)")
	set.IntVar(&f.node.TTL, "ttl", 1, "one more than the routers that a datagram may cross")
	set.BoolVar(&f.node.NoOffload, "no-offload", false, "turn off UDP segmentation and receive offload")
	return f
}

// ID returns the value of --id.
func (f *Flags) ID() ftmp.ProcessorID { return ftmp.ProcessorID(f.id) }

// Group checks the flags, and returns the group that they describe.
func (f *Flags) Group() (ftmp.GroupConfig, error) {
	cfg := f.group
	var err error
	switch cfg.Address, err = netip.ParseAddrPort(f.addr); {
	case f.id == 0:
		return cfg, Usagef("--id is required, and is a number from 1")
	case err != nil || !cfg.Address.Addr().Is4() || !cfg.Address.Addr().IsMulticast():
		return cfg, Usagef("--addr %q is not an IPv4 multicast address with a port, such as 239.255.70.84:7084", f.addr)
	case f.transport != "multicast":
		return cfg, Usagef("--transport %q is not available; this release has multicast", f.transport)
	case f.order != "lamport":
		return cfg, Usagef("--order %q is not available; this release has lamport", f.order)
	case f.delivery != "safe" && f.delivery != "agreed":
		return cfg, Usagef("--delivery is safe or agreed, not %q", f.delivery)
	case f.keyFile != "" && f.node.Insecure:
		return cfg, Usagef("--key-file and --insecure contradict each other")
	}
	if f.delivery == "agreed" {
		cfg.Delivery = ftmp.Agreed
	}
	for word := range strings.FieldsFuncSeq(f.members, func(r rune) bool { return r == ',' || r == ' ' }) {
		id, err := strconv.ParseUint(word, 10, 32)
		if err != nil {
			return cfg, Usagef("--members lists processor ids, such as 1,2,3, and %q is not one", word)
		}
		cfg.Founders = append(cfg.Founders, ftmp.ProcessorID(id))
	}
	return cfg, nil
}

// Start starts the node. Until stop, which closes it, SIGHUP reloads its key file.
func (f *Flags) Start(logger *slog.Logger) (node *ftmp.Node, stop func() error, err error) {
	cfg := f.node
	cfg.ID, cfg.Logger = f.ID(), logger
	if f.keyFile != "" {
		if cfg.Keys, err = f.readKeys(); err != nil {
			return nil, nil, err
		}
	}
	if node, err = ftmp.Start(cfg); errors.Is(err, ftmp.ErrNoKey) {
		return nil, nil, Usagef("%s is not loopback, so it needs --key-file (\"ftmp keygen\" prints one) or --insecure", cfg.Interface)
	}
	if err != nil || f.keyFile == "" {
		return node, node.Close, err
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	go func() {
		for range hangups {
			f.reload(node, logger)
		}
	}()
	return node, func() error {
		signal.Stop(hangups)
		close(hangups)
		return node.Close()
	}, nil
}

func (f *Flags) reload(node *ftmp.Node, logger *slog.Logger) {
	keys, err := f.readKeys()
	if err == nil {
		err = node.SetKeys(keys...)
	}
	if err != nil {
		logger.Error("keeping the old keys: " + err.Error())
		return
	}
	logger.Info("keys reloaded", "count", len(keys))
}

func (f *Flags) readKeys() ([]ftmp.Key, error) {
	file, err := os.Open(f.keyFile)
	if err != nil {
		return nil, fmt.Errorf("--key-file: %w", err)
	}
	defer func() { _ = file.Close() }() // it was only read
	return transport.ReadKeys(f.keyFile, file)
}
