package ftmp

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/goftmp/go-ftmp/transport"
)

const (
	// Names are looked up every lookUpSoon while a group is out of service, and otherwise every lookUpLater.
	lookUpSoon  = time.Second
	lookUpLater = time.Minute
	maxPeers    = 256
)

// peerName is one of Config.Peers, and what it was last found to mean.
type peerName struct {
	host    string
	network string // ip4 or ip6, as the node's own address is
	port    uint16
	addrs   []netip.AddrPort
	failing bool
}

func parsePeers(peers []string, own netip.Addr) (names []*peerName, err error) {
	for _, peer := range peers {
		host, digits, err := net.SplitHostPort(peer)
		port, portErr := strconv.ParseUint(digits, 10, 16)
		if err != nil || portErr != nil || host == "" || port == 0 {
			return nil, badField("Config.Peers", fmt.Sprintf("lists %q, which is not HOST:PORT", peer))
		}
		name := &peerName{host: host, network: "ip6", port: uint16(port)}
		if own.Is4() {
			name.network = "ip4"
		}
		if addr, err := netip.ParseAddr(host); err == nil {
			if addr = addr.Unmap().WithZone(""); addr.Is4() != own.Is4() || addr.IsMulticast() || addr.IsUnspecified() {
				return nil, badField("Config.Peers", fmt.Sprintf("lists %q, which is no unicast address of the same IP version as %v", peer, own))
			}
			name.host, name.addrs = "", []netip.AddrPort{netip.AddrPortFrom(addr, name.port)}
		}
		names = append(names, name)
	}
	return names, nil
}

func peerAddresses(names []*peerName) (all []netip.AddrPort) {
	for _, name := range names {
		all = append(all, name.addrs...)
	}
	return all[:min(len(all), maxPeers)]
}

// lookUpPeers keeps the processor's peers in step with their names, until ctx ends.
func (n *Node) lookUpPeers(ctx context.Context, names []*peerName) {
	for {
		for _, name := range names {
			n.lookUp(ctx, name)
		}
		n.mu.Lock()
		n.processor.SetPeers(peerAddresses(names))
		n.mu.Unlock()
		for waited := time.Duration(0); waited == 0 || waited < lookUpLater && n.inService(); waited += lookUpSoon {
			select {
			case <-time.After(lookUpSoon):
			case <-ctx.Done():
				return
			}
		}
	}
}

// lookUp leaves a name its old addresses if it fails.
func (n *Node) lookUp(ctx context.Context, name *peerName) {
	if name.host == "" {
		return
	}
	limited, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	addrs, err := net.DefaultResolver.LookupNetIP(limited, name.network, name.host)
	if err != nil {
		if !name.failing && ctx.Err() == nil {
			n.logger.add(Log{Level: slog.LevelWarn, Message: "cannot find a peer, and will try again: " + err.Error()})
		}
		name.failing = true
		return
	}
	name.addrs, name.failing = nil, false
	for _, addr := range addrs {
		name.addrs = append(name.addrs, netip.AddrPortFrom(addr.Unmap().WithZone(""), name.port))
	}
}

func (n *Node) inService() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.groups) > 0 && !slices.ContainsFunc(n.groups, func(g *Group) bool { return !g.participant.active() })
}

// describeReach says whom a node can hear, which is the first thing to check when it hears nobody.
func describeReach(t transport.Transport, cfg *Config) string {
	switch udp, ok := t.(*transport.UDP); {
	case !ok:
		return ""
	case udp.Loopback():
		return "this node is on loopback, and needs an interface to reach other hosts"
	case !cfg.Advertise.IsValid():
		return fmt.Sprintf("check that they run, that interface %s leads to them, and that multicast passes (\"ftmp doctor\" tries it)", cfg.Interface)
	case len(cfg.Peers) == 0:
		return "this node has no peers to ask"
	default:
		return fmt.Sprintf("check that one of the peers %q runs, and can reach %v", cfg.Peers, cfg.Advertise)
	}
}
