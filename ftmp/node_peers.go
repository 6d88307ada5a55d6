package ftmp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/goftmp/go-ftmp/transport"
)

const (
	// Names are looked up every lookUpSoon while a group is out of service, and otherwise every lookUpLater.
	lookUpSoon  = time.Second
	lookUpLater = time.Minute
	// The system's resolver has a head start, after which each name server is asked
	// too. Silence is reported after lookUpSilence, and the whole ends at lookUpLimit.
	lookUpHeadStart = 200 * time.Millisecond
	lookUpSilence   = 3 * time.Second
	lookUpLimit     = 30 * time.Second
	maxPeers        = 256
)

// peerName is one of Config.Peers, and what it was last found to mean.
type peerName struct {
	host    string
	version string // of IP: 4 or 6, as the node's own address is
	port    uint16
	addrs   []netip.AddrPort // guarded by the node's lock
}

func parsePeers(peers []string, own netip.Addr) (names []*peerName, err error) {
	for _, peer := range peers {
		host, digits, err := net.SplitHostPort(peer)
		port, portErr := strconv.ParseUint(digits, 10, 16)
		if err != nil || portErr != nil || host == "" || port == 0 {
			return nil, badField("Config.Peers", fmt.Sprintf("lists %q, which is not HOST:PORT", peer))
		}
		name := &peerName{host: host, version: "6", port: uint16(port)}
		if own.Is4() {
			name.version = "4"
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

// updatePeers tells the processor what the names stand for, and whom the mailboxes have introduced.
func (n *Node) updatePeers() {
	var all []netip.AddrPort
	for _, name := range n.peers {
		all = append(all, name.addrs...)
	}
	for _, m := range n.mailboxes {
		all = append(all, m.peers...)
	}
	n.processor.SetPeers(all[:min(len(all), maxPeers)])
}

// lookUpPeers keeps the processor's peers in step with their names, until ctx
// ends. Each name has a goroutine, so that none waits for another.
func (n *Node) lookUpPeers(ctx context.Context, names []*peerName) {
	var following sync.WaitGroup
	for _, name := range names {
		if name.host != "" {
			following.Go(func() { n.follow(ctx, name) })
		}
	}
	following.Wait()
}

// follow leaves a name its old addresses while it cannot be found.
func (n *Node) follow(ctx context.Context, name *peerName) {
	var told [lookUpOutcomes]bool // since it was last found
	for {
		addrs := name.lookUp(ctx, func(f lookUpResult) {
			if !told[f.outcome] && ctx.Err() == nil {
				n.logger.add(Log{Level: slog.LevelWarn, Message: "cannot find a peer, and will try again: " + f.cause})
			}
			told[f.outcome] = true
		})
		if len(addrs) > 0 {
			clear(told[:])
			n.mu.Lock()
			name.addrs = addrs
			n.updatePeers()
			n.mu.Unlock()
		}
		for waited := time.Duration(0); waited == 0 || waited < lookUpLater && n.inService(); waited += lookUpSoon {
			if !pause(ctx, lookUpSoon) {
				return
			}
		}
	}
}

// pause waits, and reports whether ctx has lasted.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// lookUpOutcome is the kind of a lookUpResult. Each kind of failure is logged once.
type lookUpOutcome int

const (
	nameFound lookUpOutcome = iota
	nameUnknown
	nameOfOtherVersion
	nameUnanswered
	lookUpOutcomes
)

type lookUpResult struct {
	outcome lookUpOutcome
	addrs   []netip.AddrPort
	cause   string // of a failure
}

// lookUp returns a name's addresses, or none after it has reported why.
//
// The system asks one name server after another, and waits seconds for each that
// is silent. So while it keeps us waiting, each server is also asked directly. The
// first addresses win, and only the system's own failure is final.
func (name *peerName) lookUp(ctx context.Context, failed func(lookUpResult)) []netip.AddrPort {
	var asking sync.WaitGroup
	defer asking.Wait()
	ctx, cancel := context.WithTimeout(ctx, lookUpLimit)
	defer cancel()
	system, direct := make(chan lookUpResult, 1), make(chan lookUpResult)
	asking.Go(func() { system <- name.ask(ctx, net.DefaultResolver) })
	asking.Go(func() {
		if !pause(ctx, lookUpHeadStart) {
			return
		}
		for _, server := range nameServers(ctx, name.host) {
			asking.Go(func() { name.keepAsking(ctx, server, direct) })
		}
	})
	for silence := time.After(lookUpSilence); ; {
		select {
		case <-silence:
			failed(name.unanswered())
		case result := <-direct:
			if result.outcome == nameFound {
				return result.addrs
			}
			if result.outcome != nameUnanswered {
				silence = nil
				failed(result)
			}
		case result := <-system:
			if result.outcome != nameFound && (result.outcome != nameUnanswered || silence != nil) {
				failed(result)
			}
			return result.addrs
		}
	}
}

func (name *peerName) unanswered() lookUpResult {
	return lookUpResult{outcome: nameUnanswered, cause: fmt.Sprintf("no name server answers for %s; check that they run and can be reached, or give the peer's address", name.host)}
}

// keepAsking asks one name server until ctx ends.
func (name *peerName) keepAsking(ctx context.Context, server string, results chan<- lookUpResult) {
	resolver := &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		if dial := net.DefaultResolver.Dial; dial != nil {
			return dial(ctx, network, server)
		}
		return new(net.Dialer).DialContext(ctx, network, server)
	}}
	for again := true; again; again = pause(ctx, lookUpSoon) {
		select {
		case results <- name.ask(ctx, resolver):
		case <-ctx.Done():
		}
	}
}

// nameServers returns the servers that a name would be sent to. Package net
// tells them only by dialling them, so this lets it try, and fails every dial.
func nameServers(ctx context.Context, host string) []string {
	var mu sync.Mutex
	var servers []string
	resolver := &net.Resolver{PreferGo: true, Dial: func(_ context.Context, _, server string) (net.Conn, error) {
		mu.Lock()
		defer mu.Unlock()
		if !slices.Contains(servers, server) {
			servers = append(servers, server)
		}
		return nil, net.ErrClosed
	}}
	_, _ = resolver.LookupNetIP(ctx, "ip4", host) // only its dials matter
	mu.Lock()
	defer mu.Unlock()
	return slices.Clone(servers)
}

func (name *peerName) ask(ctx context.Context, resolver *net.Resolver) (result lookUpResult) {
	addrs, err := resolver.LookupNetIP(ctx, "ip"+name.version, name.host)
	for _, addr := range addrs {
		if addr = addr.Unmap().WithZone(""); !addr.IsMulticast() && !addr.IsUnspecified() {
			result.addrs = append(result.addrs, netip.AddrPortFrom(addr, name.port))
		}
	}
	dns, _ := errors.AsType[*net.DNSError](err)
	switch {
	case len(result.addrs) > 0:
		return result
	case err == nil:
		return lookUpResult{outcome: nameUnknown, cause: fmt.Sprintf("%s stands for %v, which is no unicast address", name.host, addrs)}
	case ctx.Err() != nil || dns != nil && dns.IsTimeout:
		return name.unanswered()
	case dns != nil && !dns.IsNotFound:
		return lookUpResult{outcome: nameUnanswered, cause: err.Error()}
	}
	other := "6"
	if name.version == other {
		other = "4"
	}
	// Some servers ignore questions about the other version.
	ctx, cancel := context.WithTimeout(ctx, lookUpSoon)
	defer cancel()
	if addrs, _ := resolver.LookupNetIP(ctx, "ip"+other, name.host); len(addrs) > 0 {
		return lookUpResult{outcome: nameOfOtherVersion, cause: fmt.Sprintf(
			"%s has only IPv%s addresses, and this node uses IPv%s; give the name an IPv%[3]s address, or listen on an IPv%[2]s one", name.host, other, name.version)}
	}
	if dns != nil {
		// It would name the first server, whichever was asked.
		return lookUpResult{outcome: nameUnknown, cause: fmt.Sprintf("lookup %s: %s", name.host, dns.Err)}
	}
	return lookUpResult{outcome: nameUnknown, cause: err.Error()}
}

func (n *Node) inService() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	for p := range n.groups {
		if !p.active() {
			return false
		}
	}
	return len(n.groups) > 0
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
