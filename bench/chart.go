package main

import (
	"fmt"
	"html"
	"strings"
)

// panel is some bars, each of which is a system, a case and a label.
type panel struct {
	heading string
	bars    [][3]string
}

var panels = []panel{
	{"Durable commands of 100 B a second, as futures from one member", [][3]string{
		{ours, "100 B, durable", ours}, {raftWAL, "100 B, durable", raftWAL}, {raftBolt, "100 B, durable", raftBolt},
	}},
	{"The same in memory", [][3]string{{ours, "100 B, Submit", ours}, {hashiRaft, "100 B, Submit", hashiRaft}}},
	{"Messages of 1000 B a second, by the batch calls, with all members sending", [][3]string{
		{ours, "1000 B, sealed", "FTMP, sealed"}, {ours, "1000 B, cut up at the sender", "FTMP, cut up at the sender"},
		{ours, "1000 B, offload off", "FTMP, offload off"}, {ours, "1000 B", "FTMP, best case"}, {corosync, "1000 B", corosync},
	}},
}

// chart draws the throughput of three members as SVG bars. Each panel has its own scale.
func chart(r results) string {
	const width, labels, longest, line = 720, 210, 420, 22
	var b strings.Builder
	y := 0
	for _, p := range panels {
		var bars []*trial
		var names []string
		most := 0.0
		for _, bar := range p.bars {
			if t := r.find(bar[0], bar[1]); t != nil {
				bars, names, most = append(bars, t), append(names, bar[2]), max(most, t.figure())
			}
		}
		y += line + 12
		fmt.Fprintf(&b, `<text x="12" y="%d" font-weight="bold">%s</text>`+"\n", y, p.heading)
		for i, t := range bars {
			y += line
			colour, length := "#8a8f98", t.figure()/most*longest
			if t.system == ours {
				colour = "#1f6fb5"
			}
			fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="end">%s</text><rect x="%d" y="%d" width="%.1f" height="16" fill="%s"/><text x="%.1f" y="%d">%s</text>`+"\n",
				labels-8, y, html.EscapeString(names[i]), labels, y-13, length, colour, labels+length+6, y, thousands(t.figure()))
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">`+"\n"+
		`<rect width="100%%" height="100%%" fill="white"/>`+"\n%s</svg>\n", width, y+line, &b)
}
