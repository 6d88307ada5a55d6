package main

import (
	"strings"
	"testing"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

func TestTheDoctorFindsAFirewallThatStopsProbes(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		// Each passes the group's port and whatever answers the host, as firewalls do.
		for i, verdict := range []string{"accept", "reject", "drop"} {
			must(t, hosts[i].Shell(`nft 'add table inet f; add chain inet f in { type filter hook input priority 0; }
				add rule inet f in ct state established,related accept
				add rule inet f in udp dport 7084 accept
				add rule inet f in meta l4proto udp `+verdict+`'`))
		}
		var doctors []*process
		for _, h := range hosts {
			doctors = append(doctors, start(t, h, "doctor --iface eth0 --duration 4s"))
		}
		wantSaid(t, doctors[0].finish("", 1), "PROBLEM  a firewall rejects probes to 10.77.0.2", "slow     probes to 10.77.0.3 get no answer", "remedy: let UDP")
		report := doctors[1].finish("", 0)
		if wantSaid(t, report, "probes from 10.77.0.1 do not arrive here"); !strings.Contains(report, "ok       probes to 10.77.0.1 are answered") {
			t.Errorf("a host without a firewall is blamed:\n%s", report)
		}
	})
}
