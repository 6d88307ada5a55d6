// Package netns makes test hosts: Linux network namespaces on one bridge, which
// no traffic can leave. It needs root, iproute2 and, for faults, nftables.
package netns

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
)

// insideVariable marks a process that Confine has started.
const insideVariable = "FTMP_NETNS"

// Confined reports whether this process runs in namespaces that Confine made.
func Confined() bool { return os.Getenv(insideVariable) != "" }

// Confine returns a command that runs in new network, mount and PID namespaces,
// with loopback up and a private /run. All that it makes or starts ends with it.
func Confine(ctx context.Context, program string, args ...string) *exec.Cmd {
	const setUp = `mount -t tmpfs none /run && ip link set lo up && exec "$@"`
	cmd := exec.CommandContext(ctx, "unshare", append([]string{
		"--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-c", setUp, "sh", program,
	}, args...)...)
	cmd.Env = append(os.Environ(), insideVariable+"=1")
	return cmd
}

// Host is a network namespace whose eth0 is on the bridge. Hosts count from 1.
type Host int

// Hosts makes the bridge and n hosts. The process must be confined.
func Hosts(n int) ([]Host, error) {
	if !Confined() {
		return nil, fmt.Errorf("test hosts are made only inside namespaces of their own")
	}
	script := []string{"ip link add br0 type bridge mcast_snooping 0", "ip link set br0 up"}
	hosts := make([]Host, n)
	for i := range hosts {
		h := Host(i + 1)
		hosts[i] = h
		script = append(script,
			fmt.Sprintf("ip netns add %v", h),
			fmt.Sprintf("ip link add to-%v type veth peer name eth0 netns %[1]v", h),
			fmt.Sprintf("ip link set to-%v master br0 up", h),
			fmt.Sprintf("ip -n %v addr add %s/24 dev eth0", h, h.IP()),
			fmt.Sprintf("ip -n %v link set eth0 up", h),
			fmt.Sprintf("ip -n %v link set lo up", h),
		)
	}
	return hosts, run(exec.Command("sh", "-ec", strings.Join(script, "\n")))
}

func (h Host) String() string { return "h" + strconv.Itoa(int(h)) }

// IP returns the host's address on the bridge.
func (h Host) IP() string { return "10.77.0." + strconv.Itoa(int(h)) }

// Command returns a command that runs on the host, as the very process started.
func (h Host) Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	return exec.CommandContext(ctx, "ip", append([]string{"netns", "exec", h.String(), program}, args...)...)
}

// Shell runs a script on the host.
func (h Host) Shell(script string) error {
	return run(h.Command(context.Background(), "sh", "-ec", script))
}

// Plug connects the host to the bridge, or takes it off.
func (h Host) Plug(in bool) error {
	master := []string{"nomaster"}
	if in {
		master = []string{"master", "br0"}
	}
	return run(exec.Command("ip", append([]string{"link", "set", "to-" + h.String()}, master...)...))
}

// BlockMulticast makes the bridge pass the host no multicast.
func (h Host) BlockMulticast() error {
	return run(exec.Command("ip", "link", "set", "to-"+h.String(), "type", "bridge_slave", "mcast_flood", "off"))
}

// Drop makes the host drop the incoming packets that an nftables expression
// matches, in place of what it dropped before. An empty one drops nothing.
func (h Host) Drop(match string) error {
	rules := "flush ruleset"
	if match != "" {
		rules += "; add table ip faults; add chain ip faults in { type filter hook input priority 0; }; add rule ip faults in " + match + " drop"
	}
	return run(h.Command(context.Background(), "nft", rules))
}

// Lose is the expression for Drop that loses a share of UDP packets at random.
func Lose(percent int) string {
	return fmt.Sprintf("meta l4proto udp numgen random mod 100 < %d", percent)
}

func run(cmd *exec.Cmd) error {
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w: %s", cmd, err, output)
	}
	return nil
}
