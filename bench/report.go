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

// section is some rows of the report.
type section struct {
	heading string
	has     func(*trial) bool
}

var sections = []section{
	{"Durable commands a second", func(t *trial) bool { return t.purpose == throughput && t.durable }},
	{"Commands a second, in memory", func(t *trial) bool { return t.purpose == throughput && t.replicated() }},
	{"Messages a second", func(t *trial) bool { return t.purpose == throughput && !t.durable && !t.replicated() }},
	{"Median latency, µs", func(t *trial) bool { return t.purpose == latency }},
	{"Longest pause, ms", func(t *trial) bool { return t.purpose == pause }},
	{"Per cent of a core", func(t *trial) bool { return t.purpose == idleness }},
}

func (t *trial) replicated() bool {
	return t.calls == "apply" || t.calls == "submit" || t.calls == "call"
}

func (t *trial) datagrams() float64 {
	return median(t.values(func(s sample) float64 { return s.DatagramsPerMessage }))
}

func row(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }

// report returns the results as a Markdown table.
func report(r results) string {
	text := row("Case", ours, released, hashiRaft, corosync, "FTMP's datagrams for each", "FTMP's MiB resident") + "|---" + strings.Repeat("|---:", 6) + "|\n"
	for _, s := range sections {
		heading := row("**"+s.heading+"**", "", "", "", "", "", "")
		for _, t := range r {
			if t.system != ours || !s.has(t) {
				continue
			}
			raft, datagrams := r.find(hashiRaft, t.name).cell(), ""
			if wal, bolt := r.find(raftWAL, t.name), r.find(raftBolt, t.name); wal != nil && bolt != nil {
				raft = wal.cell() + "; " + bolt.cell()
			}
			if t.purpose == throughput || t.purpose == latency {
				datagrams = thousands(t.datagrams())
			}
			text += heading + row(t.name, t.cell(), r.find(released, t.name).cell(), raft, r.find(corosync, t.name).cell(), datagrams, fmt.Sprintf("%.0f", t.resident()))
			heading = ""
		}
	}
	if ceiling, trip := r.find(bare, "plain ceiling"), r.find(bare, "one at a time"); ceiling != nil && trip != nil {
		text += fmt.Sprintf("\nThe plain ceiling is %s datagrams a second, or %s MB/s. The bare round trip is %s µs.\n", ceiling.cell(), thousands(ceiling.byteRate()/1e6), trip.cell())
	}
	return text
}

// verdicts returns a table of the targets.
func verdicts(r results) string {
	text := "\n" + row("Target", "Wanted", "Measured", "") + "|---|---:|---:|---|\n"
	for _, t := range targets(r) {
		sign, verdict := "≥", "met"
		if t.atMost {
			sign = "≤"
		}
		if t.got < t.want && !t.atMost || t.got > t.want && t.atMost {
			verdict = "**missed**"
		}
		text += row(t.name, sign+" "+thousands(t.want), thousands(t.got), verdict)
	}
	return text
}
