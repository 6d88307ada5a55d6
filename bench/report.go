package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// values returns one measure of every run, in rising order.
func (t *trial) values(of func(sample) float64) []float64 {
	values := make([]float64, len(t.samples))
	for i, s := range t.samples {
		values[i] = of(s)
	}
	slices.Sort(values)
	return values
}

func median(sorted []float64) float64 { return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2 }

func (t *trial) figures() []float64 {
	return t.values(func(s sample) float64 { return s.figure(t.purpose) })
}
func (t *trial) figure() float64   { return median(t.figures()) }
func (t *trial) byteRate() float64 { return t.figure() * float64(t.size) }
func (t *trial) p99() float64      { return median(t.values(func(s sample) float64 { return s.P99 })) }

func (t *trial) resident() float64 {
	return slices.Max(t.values(func(s sample) float64 { return s.residentMiB }))
}

// cell is the median, and half the range as a share of it.
func (t *trial) cell() string {
	if t == nil {
		return ""
	}
	f := t.figures()
	return fmt.Sprintf("%s ±%.0f%%", thousands(median(f)), 50*(f[len(f)-1]-f[0])/median(f))
}

// thousands prints three significant digits, with commas.
func thousands(v float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64) // its own output parses
	text := strconv.FormatFloat(rounded, 'f', -1, 64)
	for i := len(text) - 3; i > 0 && rounded >= 1000; i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

type results []*trial

func (r results) find(system, name string) *trial {
	for _, t := range r {
		if t.system == system && t.name == name {
			return t
		}
	}
	return nil
}

// report returns the results as Markdown tables.
func report(r results) string {
	var b strings.Builder
	row := func(cells ...string) { b.WriteString("| " + strings.Join(cells, " | ") + " |\n") }
	table := func(p purpose, headings []string, more func(*trial) []string) {
		row(slices.Concat(headings[:1], []string{ours, corosync, hashiRaft}, headings[1:])...)
		b.WriteString("|---" + strings.Repeat("|---:", len(headings)+2) + "|\n")
		for _, t := range r {
			if t.system == ours && t.purpose == p && !t.durable {
				row(append([]string{t.name, t.cell(), r.find(corosync, t.name).cell(), r.find(hashiRaft, t.name).cell()}, more(t)...)...)
			}
		}
		b.WriteString("\n")
	}
	table(throughput, []string{"Messages a second", "FTMP MB/s", "FTMP MiB resident"}, func(t *trial) []string {
		return []string{thousands(t.byteRate() / 1e6), fmt.Sprintf("%.0f", t.resident())}
	})
	table(latency, []string{"Latency p50, µs", "FTMP p99"}, func(t *trial) []string { return []string{thousands(t.p99())} })
	table(pause, []string{"Longest pause, ms"}, func(*trial) []string { return nil })
	if slices.ContainsFunc(r, func(t *trial) bool { return t.durable }) {
		row("Commands a second, or p50 in µs", ours, raftWAL, raftBolt, "FTMP MiB resident")
		b.WriteString("|---|---:|---:|---:|---:|\n")
		for _, t := range r {
			if t.system == ours && t.durable {
				row(t.name, t.cell(), r.find(raftWAL, t.name).cell(), r.find(raftBolt, t.name).cell(), fmt.Sprintf("%.0f", t.resident()))
			}
		}
		b.WriteString("\n")
	}
	if ceiling, trip := r.find(bare, "plain ceiling"), r.find(bare, "one at a time"); ceiling != nil && trip != nil {
		fmt.Fprintf(&b, "The plain ceiling is %s datagrams a second, or %s MB/s. The bare round trip is %s µs.\n\n",
			ceiling.cell(), thousands(ceiling.byteRate()/1e6), trip.cell())
	}
	row("Target", "Wanted", "Measured", "")
	b.WriteString("|---|---:|---:|---|\n")
	for _, t := range targets(r) {
		sign, verdict := "≥", "met"
		if t.atMost {
			sign = "≤"
		}
		if t.got < t.want && !t.atMost || t.got > t.want && t.atMost {
			verdict = "**missed**"
		}
		row(t.name, sign+" "+thousands(t.want), thousands(t.got), verdict)
	}
	return b.String()
}
