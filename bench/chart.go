package main

import (
	"fmt"
	"html"
	"strings"
)

// chart draws the throughput of three members as SVG bars, a panel for each size.
func chart(r results) string {
	const width, labels, longest, line = 720, 210, 420, 22
	var b strings.Builder
	y := 0
	for _, size := range []string{"100 B", "1000 B"} {
		var bars []*trial
		most := 0.0
		for _, t := range []*trial{
			r.find(ours, size), r.find(ours, size+", sealed"), r.find(ours, size+", cut up at the sender"),
			r.find(ours, size+", offload off"), r.find(hashiRaft, size), r.find(corosync, size),
		} {
			if t != nil {
				bars, most = append(bars, t), max(most, t.figure())
			}
		}
		y += line + 12
		fmt.Fprintf(&b, `<text x="12" y="%d" font-weight="bold">Messages of %s delivered a second, at each of three members</text>`+"\n", y, size)
		for _, t := range bars {
			y += line
			colour, length := "#8a8f98", t.figure()/most*longest
			if t.system == ours {
				colour = "#1f6fb5"
			}
			fmt.Fprintf(&b, `<text x="%d" y="%d" text-anchor="end">%s</text><rect x="%d" y="%d" width="%.1f" height="16" fill="%s"/><text x="%.1f" y="%d">%s</text>`+"\n",
				labels-8, y, html.EscapeString(t.system+strings.TrimPrefix(t.name, size)), labels, y-13, length, colour, labels+length+6, y, thousands(t.figure()))
		}
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">`+"\n"+
		`<rect width="100%%" height="100%%" fill="white"/>`+"\n%s</svg>\n", width, y+line, &b)
}
