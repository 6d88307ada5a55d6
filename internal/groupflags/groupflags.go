// Package groupflags gives every command that joins a group the same flags.
package groupflags

import (
	"cmp"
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

	set                                                *pflag.FlagSet
	fanOut                                             int
	timeout                                            time.Duration
	listen, advertise, peers, preset                   string
	id                                                 uint32
	members, addr, keyFile, transport, order, delivery string
}

// Add declares the flags.
func Add(set *pflag.FlagSet) *Flags {
	f := &Flags{set: set}
	set.Uint32Var(&f.id, "id", 0, "this processor's id, from 1 (required)")
	set.StringVar(&f.group.Name, "group", "default", "the group's name")
	set.StringVar(&f.members, "members", "", "the founders' ids, such as 1,2,3; a live group is joined instead (default: only join)")
	set.StringVar(&f.node.Interface, "iface", "", "the network interface (default: loopback)")
	set.StringVar(&f.addr, "addr", ftmp.DefaultAddress, "the group's multicast address, as IP:PORT")
	set.StringVar(&f.keyFile, "key-file", "", "seal all traffic with the keys in this file, read again on SIGHUP")
	set.BoolVar(&f.node.Insecure, "insecure", false, "allow an interface other than loopback without a key")
	set.StringVar(&f.transport, "transport", "multicast", "how datagrams travel: multicast, unicast or tree")
	set.StringVar(&f.listen, "listen", "", "without multicast, this processor's own address, as IP:PORT (default: port 7084 on --iface)")
	set.StringVar(&f.advertise, "advertise", "", "where the others reach it, as IP:PORT (default: --listen)")
	set.StringVar(&f.peers, "peers", "", "some members to start from, as HOST:PORT,...")
	set.IntVar(&f.fanOut, "fan-out", 2, "in a tree, to how many members each passes a message on")
	set.StringVar(&f.order, "order", "lamport", "the ordering rule: lamport or sequencer")
	set.BoolVar(&f.node.HybridClock, "hybrid-clock", false, "let timestamps follow the wall clock")
	set.StringVar(&f.preset, "preset", "lan", "the timing: lan, or wan for round trips of up to 300 ms")
	set.StringVar(&f.delivery, "delivery", "safe", "safe, or agreed, which is not uniform")
	set.BoolVar(&f.group.NonVoter, "non-voter", false, "count towards no quorum")
	set.DurationVar(&f.timeout, "timeout", 0, "the silence after which a member is suspected (default: 1s, or 8s for wan)")
	set.IntVar(&f.node.MTU, "mtu", 0, "the path's MTU (default: the interface's, at most 1500)")
	set.IntVar(&f.node.TTL, "ttl", 1, "one more than the routers that a datagram may cross")
	set.BoolVar(&f.node.NoOffload, "no-offload", false, "turn off UDP segmentation and receive offload")
	return f
}

// ID returns the value of --id.
func (f *Flags) ID() ftmp.ProcessorID { return ftmp.ProcessorID(f.id) }

// Group checks the flags, and returns the group that they describe.
func (f *Flags) Group() (ftmp.GroupConfig, error) {
	cfg := ftmp.LAN(f.group.Name)
	if f.preset == "wan" {
		cfg = ftmp.WAN(f.group.Name)
	}
	if cfg.NonVoter = f.group.NonVoter; f.timeout != 0 {
		cfg.Timeout, cfg.Heartbeat = f.timeout, 0
	}
	var err error
	switch cfg.Address, err = netip.ParseAddrPort(f.addr); {
	case f.id == 0:
		return cfg, Usagef("--id is required, and is a number from 1")
	case err != nil || !cfg.Address.Addr().IsMulticast():
		return cfg, Usagef("--addr %q is not a multicast address with a port, such as 239.255.70.84:7084 or [ff15::7084]:7084", f.addr)
	case f.preset != "lan" && f.preset != "wan":
		return cfg, Usagef("--preset is lan or wan, not %q", f.preset)
	case f.order != "lamport" && f.order != "sequencer":
		return cfg, Usagef("--order is lamport or sequencer, not %q", f.order)
	case f.delivery != "safe" && f.delivery != "agreed":
		return cfg, Usagef("--delivery is safe or agreed, not %q", f.delivery)
	case f.keyFile != "" && f.node.Insecure:
		return cfg, Usagef("--key-file and --insecure contradict each other")
	}
	if err := f.chooseTransport(&cfg); err != nil {
		return cfg, err
	}
	if f.order == "sequencer" {
		cfg.Order = ftmp.Sequencer
	}
	if f.delivery == "agreed" {
		cfg.Delivery = ftmp.Agreed
	}
	for _, word := range list(f.members) {
		id, err := strconv.ParseUint(word, 10, 32)
		if err != nil {
			return cfg, Usagef("--members lists processor ids, such as 1,2,3, and %q is not one", word)
		}
		cfg.Founders = append(cfg.Founders, ftmp.ProcessorID(id))
	}
	return cfg, nil
}

func list(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || r == ' ' })
}

func (f *Flags) chooseTransport(cfg *ftmp.GroupConfig) (err error) {
	switch {
	case f.transport != "multicast" && f.transport != "unicast" && f.transport != "tree":
		return Usagef("--transport is multicast, unicast or tree, not %q", f.transport)
	case f.transport != "tree" && f.set.Changed("fan-out") || f.fanOut < 1:
		return Usagef("--fan-out is for --transport tree, and is at least 1")
	case f.transport == "multicast" && f.listen+f.advertise+f.peers != "":
		return Usagef("--listen, --advertise and --peers need --transport unicast or tree")
	case f.transport == "multicast":
		f.node.IPv6 = cfg.Address.Addr().Is6()
		return nil
	case f.transport == "tree":
		cfg.FanOut = f.fanOut
	}
	listen := cmp.Or(f.listen, ":7084")
	if strings.HasPrefix(listen, ":") {
		listen = "0.0.0.0" + listen
	}
	if f.listen == "" && (f.node.Interface == "" || f.node.Interface == "lo") {
		listen = "127.0.0.1:7084"
	}
	if f.node.Listen, err = netip.ParseAddrPort(listen); err != nil {
		return Usagef("--listen %q is not IP:PORT", f.listen)
	}
	if f.node.Advertise, err = netip.ParseAddrPort(f.advertise); err != nil && f.advertise != "" {
		return Usagef("--advertise %q is not IP:PORT", f.advertise)
	}
	if f.node.Peers = list(f.peers); len(f.node.Peers) == 0 && f.members == "" {
		return Usagef("without multicast, a processor that only joins needs --peers")
	}
	return nil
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
		return nil, nil, Usagef("%s is not loopback, so it needs --key-file (\"ftmp keygen\" prints one) or --insecure", cmp.Or(f.listen, cfg.Interface))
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
