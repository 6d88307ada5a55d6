package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

// The window and message counts are the largest that corosync.conf(5) advises
// for this MTU; 50 and 17, 300 and 25, and 300 and 100 were no faster. Real-time
// priority is off, since on two cores it starves the clients and halves the rate.
const corosyncConfig = `totem {
	version: 2
	cluster_name: bench
	transport: %s
	crypto_cipher: none
	crypto_hash: none
	window_size: 170
	max_messages: 170
	interface {
		ringnumber: 0
		bindnetaddr: 10.77.0.0
		mcastaddr: 239.255.70.86
	}
}
system {
	sched_rr: no
	move_to_root_cgroup: no
	state_dir: /run
}
logging {
	to_stderr: yes
	to_syslog: no
}
nodelist {
%s}
`

// corosyncCommand starts a daemon with a private /run, and the load beside it.
func (t *trial) corosyncCommand(h netns.Host, setting string) ([]string, error) {
	inFlight, transport, _ := strings.Cut(setting, " ")
	var nodes strings.Builder
	for i := range t.members {
		fmt.Fprintf(&nodes, "\tnode {\n\t\tnodeid: %d\n\t\tring0_addr: %s\n\t}\n", i+1, netns.Host(i+1).IP())
	}
	config := tool(fmt.Sprintf("corosync-%v.conf", h))
	const script = `mount -t tmpfs none /run && mount -t tmpfs none /dev/shm || exit
		corosync -f -c "$0" &
		"$@"
		status=$?
		kill -9 $!
		exit $status`
	args := append([]string{"unshare", "--mount", "sh", "-c", script, config, tool("cpgload")}, t.peerArguments(h, inFlight)...)
	return args, os.WriteFile(config, fmt.Appendf(nil, corosyncConfig, transport, &nodes), 0o600)
}
