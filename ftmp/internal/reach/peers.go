package reach

import (
	"net/netip"
	"slices"
)

// MaxGossip is how many addresses a founder passes on, and how many correspondents are kept.
const MaxGossip = 8

// Peers is whom a processor without multicast asks first: the addresses that it
// was given, and those of the latest servers that have answered its letters.
type Peers struct {
	given, correspondents []netip.AddrPort
}

// Set replaces the addresses that were given.
func (p *Peers) Set(given []netip.AddrPort) { p.given = slices.Clone(given) }

// Correspond adds the sender of a letter.
func (p *Peers) Correspond(from netip.AddrPort) {
	if from.IsValid() && !slices.Contains(p.correspondents, from) {
		p.correspondents = append(p.correspondents[max(0, len(p.correspondents)-MaxGossip+1):], from)
	}
}

// All returns a new list of the addresses, in which one may stand twice.
func (p *Peers) All() []netip.AddrPort { return slices.Concat(p.given, p.correspondents) }
