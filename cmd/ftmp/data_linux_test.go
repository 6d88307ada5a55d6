package main

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"testing"

	"github.com/goftmp/go-ftmp/internal/dev/netns"
	"github.com/goftmp/go-ftmp/internal/harness/workload"
)

func TestDataCommands(t *testing.T) {
	dir := t.TempDir()
	first, second, backup := filepath.Join(dir, "first"), filepath.Join(dir, "second"), filepath.Join(dir, "backup")
	wantRun(t, 1, "is no data directory", "data inspect "+first)
	wantRun(t, 2, "say inspect", "data")
	wantRun(t, 1, "does not begin as one", "data restore "+first+" "+writeFile(t, "a shopping list"))
	wantRun(t, 0, "of processor 7 in group g, in term 3", "data restore "+first+" ../../connection/datadir/testdata/version1.backup --id 7")
	wantRun(t, 0, "in term 4", "data force "+first)
	wantRun(t, 0, "keeper 7", "data backup "+first+" "+backup)
	wantRun(t, 1, "would be overwritten", "data backup "+first+" "+backup)
	wantRun(t, 1, "holds a state", "data restore "+first+" "+backup)
	wantRun(t, 0, "in term 5", "data restore "+second+" "+backup)
	wantRun(t, 0, `"processor":7,"group":"g","term":5`, "data inspect --json "+second)
	wantRun(t, 1, "belongs to processor 7", "bench --id 7 --members 7 --transport unicast --listen 127.0.0.1:0 --replicated --data-dir "+second)
}

func TestTheReplicatedBenchRunsTwiceOnTheSameDirectories(t *testing.T) {
	onHosts(t, func(t *testing.T, hosts []netns.Host) {
		dir := t.TempDir()
		for _, flags := range []string{"", "--latency"} {
			var members []*process
			for i, h := range hosts {
				members = append(members, start(t, h, "bench --json --id %d --members 1,2,3 --iface eth0 --insecure --timeout 3s --duration 2s --replicated --data-dir %s/%[1]d %[3]s", i+1, dir, flags))
			}
			var results [3]workload.Result
			for i, p := range members {
				p.wantExit(0)
				must(t, json.Unmarshal([]byte(p.stdout.String()), &results[i]))
				if r := results[i]; r.Digest != results[0].Digest || (r.P50 > 0) != (i == 0 && flags != "") {
					t.Errorf("member %d has %+v, and the first %+v", i+1, r, results[0])
				}
			}
		}
		wantRun(t, 0, "keeper 3", fmt.Sprintf("data inspect %s/1", dir))
	})
}
