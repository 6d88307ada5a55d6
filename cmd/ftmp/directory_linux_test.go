package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
)

// finish gives a process its input, waits for it to end, and returns all that it printed.
func (p *process) finish(input string, status int) string {
	p.t.Helper()
	p.say(input)
	_ = p.stdin.Close() // as for say
	p.wantExit(status)
	return p.stdout.String() + p.stderr.String()
}

func wantSaid(t *testing.T, output string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(output, text) {
			t.Errorf("%q is not in\n%s", text, output)
		}
	}
}

func TestNamedGroupsOutliveAnAllocatorReplica(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		flags := "--iface eth0 --key-file " + writeFile(t, wantRun(t, 0, "", "keygen"))
		ask := func(status int, line string) string {
			return start(t, hosts[2], "%s %s", line, flags).finish("knock\n", status)
		}
		var allocators, nodes []*process
		for i, h := range hosts {
			allocators = append(allocators, start(t, h, "allocator --id %d --members 11,12,13 --domain lab.example --range 239.1.0.0/31 --lease 2s %s", 11+i, flags))
		}
		orders := ask(0, "group create orders@lab.example")
		for i, h := range hosts[:2] {
			nodes = append(nodes, start(t, h, "node --json --id %d --group orders@lab.example %s", i+1, flags))
			nodes[i].await(&nodes[i].stdout, `"event":"view"`, 1)
		}

		must(t, allocators[0].Process.Kill())
		stock := ask(0, "group create stock@lab.example")
		wantSaid(t, ask(0, "group list lab.example"), orders+stock, "239.1.0.0:7084", "239.1.0.1:7084")
		wantSaid(t, ask(1, "group create third@lab.example"), "addresses are used up")
		nodes = append(nodes, start(t, hosts[2], "node --json --id 3 --group orders@lab.example %s", flags))
		awaitAll(nodes, `"members":[1,2,3]`, 1)
		nodes[0].say("inside\n")
		ask(0, "send orders@lab.example")
		awaitAll(nodes, `"data":"inside"`, 1)
		awaitAll(nodes, `"data":"knock"`, 1)
		awaitAll(nodes, `"outside":true`, 1)
		wantSaid(t, start(t, hosts[2], "send orders@lab.example --iface eth0 --insecure --wait 500ms").finish("x\n", 1), "with the same key")

		ask(0, "group destroy orders@lab.example")
		for _, p := range nodes {
			wantSaid(t, p.finish("", 1), "the group was destroyed")
		}
		wantSaid(t, ask(1, "group lookup orders@lab.example"), "no such group")
		wantSaid(t, ask(0, "group create third@lab.example"), "239.1.0.0:7084")
	})
}

func TestReMIOPCarriesEveryLineThroughLoss(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		must(t, hosts[1].Drop(netns.Lose(5)))
		receiver := start(t, hosts[1], "miop recv %s --iface eth0 --reliable", exampleGroup)
		receiver.await(&receiver.stderr, "listening", 1)
		var lines strings.Builder
		for i := range 500 {
			fmt.Fprintln(&lines, i, strings.Repeat("x", 10*i))
		}
		start(t, hosts[0], "miop send %s --iface eth0 --reliable", exampleGroup).finish(lines.String(), 0)
		receiver.await(&receiver.stdout, "\n", 500)
		if receiver.stop(); receiver.stdout.String() != lines.String() {
			t.Errorf("the lines differ; the log:\n%s", &receiver.stderr)
		}
	})
}
