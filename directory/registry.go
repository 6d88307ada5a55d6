package directory

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/goftmp/go-ftmp/ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
)

const (
	maxGroups    = 1 << 16
	maxDestroyed = 4096
	// A lease lasts leaseTicks, and is renewed every tick. The allocator's ticks
	// are commands, so no lease runs out while it is out of service.
	leaseTicks = 10
	// wakeTicks is how long an allocator that begins with no state lets running groups report.
	wakeTicks = 3
)

// terms are a domain's settings. Each command carries those of the replica that
// took it, so that replicas agree even while an operator changes them one by one.
type terms struct {
	addresses netip.Prefix
	port      uint16
	ttl       int
	tick      time.Duration
}

// command is what the replicas of an allocator apply.
type command struct {
	question
	terms
}

func (m *command) fields(c *pack.Codec) {
	m.question.fields(c)
	first, bits := netip.AddrPortFrom(m.addresses.Addr(), m.port), max(m.addresses.Bits(), 0)
	c.Address(&first)
	pack.Uint(c, &bits)
	m.addresses, m.port = netip.PrefixFrom(first.Addr(), bits), first.Port()
	pack.Uint(c, &m.ttl)
	pack.Uint(c, &m.tick)
}

// registry is a domain's groups, as a pure state machine for package replica.
type registry struct {
	groups    []*group // by name
	destroyed []ID     // the latest, for their members to learn of
	ticks     uint64
	last      netip.AddrPort // that was handed out
}

type group struct {
	Entry
	// founders are those of the first to join. One that named none founds it
	// alone, and has the token, so that a later life of that processor does not.
	founders []ftmp.ProcessorID
	token    uint64
	// heardAt is the tick of the last renewal, or zero if nobody has joined yet.
	heardAt uint64
	// contacts are in no snapshot and no result, since the members soon report again. The latest is last.
	contacts []contact
}

// contact is an address that a member has reported from, and the tick at which it last did.
type contact struct {
	address netip.AddrPort
	at      uint64
}

func (g *group) meet(address netip.AddrPort, now uint64) {
	g.contacts = slices.DeleteFunc(g.contacts, func(c contact) bool { return c.address == address || now >= c.at+leaseTicks })
	if address.IsValid() {
		g.contacts = append(g.contacts[max(0, len(g.contacts)-ftmp.MaxMembers+1):], contact{address, now})
	}
}

func (r *registry) fields(c *pack.Codec) {
	pack.List(c, &r.groups, maxGroups, func(c *pack.Codec, item **group) {
		if *item == nil {
			*item = &group{}
		}
		g := *item
		g.fields(c)
		pack.List(c, &g.founders, ftmp.MaxMembers, pack.Uint)
		pack.Uint(c, &g.token)
		pack.Uint(c, &g.heardAt)
	})
	pack.List(c, &r.destroyed, maxDestroyed, pack.Uint)
	pack.Uint(c, &r.ticks)
	c.Address(&r.last)
}

func (r *registry) Snapshot() (io.WriterTo, error) {
	return bytes.NewReader(pack.Append(nil, r.fields)), nil
}

func (r *registry) Restore(from io.Reader) error {
	data, err := io.ReadAll(io.LimitReader(from, maxGroups<<10))
	if *r = (registry{}); err == nil && !pack.Read(data, r.fields) {
		return errors.New("the snapshot is not an allocator's")
	}
	return err
}

func (r *registry) Apply(data []byte) []byte {
	var m command
	if !pack.Read(data, m.fields) {
		return nil
	}
	a := r.apply(&m)
	a.renew = m.tick
	return pack.Append(nil, a.agreedFields)
}

// complete adds to the result of a question what this replica now knows of the group.
func (r *registry) complete(q *question, result []byte, unicast bool) []byte {
	var a answer
	i, exists := r.search(q.entry.Name)
	if !exists || q.op == opList || !pack.Read(result, a.fields) || a.outcome != done {
		return result
	}
	g := r.groups[i]
	if q.op == opRenew && g.ID == q.entry.ID {
		a.entries = []Entry{g.Entry}
	}
	if len(a.entries) == 0 || a.entries[0].ID != g.ID {
		return result
	}
	a.heardAt = g.heardAt
	for i := 0; unicast && i < len(g.contacts); i++ {
		a.contacts = append(a.contacts, g.contacts[i].address)
	}
	return pack.Append(nil, a.fields)
}

func (r *registry) search(name string) (int, bool) {
	return slices.BinarySearchFunc(r.groups, name, func(g *group, name string) int { return strings.Compare(g.Name, name) })
}

func (r *registry) apply(m *command) answer {
	i, exists := r.search(m.entry.Name)
	same := exists && r.groups[i].ID == m.entry.ID
	switch {
	case m.op == opTick:
		r.ticks++
		r.groups = slices.DeleteFunc(r.groups, func(g *group) bool { return g.heardAt != 0 && r.ticks >= g.heardAt+leaseTicks })
		return answer{}
	case m.op == opRenew:
		return r.renew(m, i, exists)
	case m.op == opRelease || m.op == opDestroy:
		if same {
			r.groups = slices.Delete(r.groups, i, i+1)
		}
		// A renewal that was delayed must not bring it back.
		if !slices.Contains(r.destroyed, m.entry.ID) {
			r.destroyed = append(r.destroyed[max(0, len(r.destroyed)-maxDestroyed+1):], m.entry.ID)
		}
		return answer{}
	case r.ticks < wakeTicks && (!exists || m.op == opList):
		return answer{outcome: waking}
	case m.op == opList:
		return r.list(i, exists)
	case !exists && (m.op == opCreate || m.op == opJoin && len(m.founders) > 0):
		if slices.Contains(r.destroyed, ID(m.token)) { // this is a late repeat
			return answer{outcome: destroyed}
		}
		address, ok := r.allocate(&m.terms)
		if !ok {
			return answer{outcome: exhausted}
		}
		r.groups = slices.Insert(r.groups, i, &group{Entry: Entry{m.entry.Name, ID(m.token), address, m.ttl}})
	case !exists:
		return answer{outcome: notFound}
	}
	a := answer{entries: []Entry{r.groups[i].Entry}}
	if m.op == opJoin {
		a.founders = r.groups[i].join(&m.question, r.ticks)
	}
	return a
}

func (r *registry) list(from int, skip bool) (a answer) {
	if skip {
		from++
	}
	for _, g := range r.groups[from:min(from+pageSize, len(r.groups))] {
		a.entries = append(a.entries, g.Entry)
	}
	return a
}

// join returns the founders, if the asker is one.
func (g *group) join(q *question, now uint64) []ftmp.ProcessorID {
	if g.heardAt == 0 {
		if g.founders, g.heardAt = q.founders, now+1; len(q.founders) == 0 {
			g.founders, g.token = []ftmp.ProcessorID{q.asker}, q.token
		}
	}
	if g.token == q.token || g.token == 0 && slices.Equal(g.founders, q.founders) && slices.Contains(g.founders, q.asker) {
		g.meet(q.replyTo, now)
		return g.founders
	}
	return nil
}

// renew also takes back a group that has outlived its lease, or the allocator's state.
func (r *registry) renew(m *command, i int, exists bool) answer {
	switch {
	case slices.Contains(r.destroyed, m.entry.ID):
		return answer{outcome: destroyed}
	case exists && r.groups[i].ID == m.entry.ID:
		r.groups[i].heardAt = r.ticks + 1
	case exists || len(r.groups) == maxGroups || slices.ContainsFunc(r.groups, func(g *group) bool { return g.Address == m.entry.Address }):
		return answer{outcome: displaced}
	default:
		r.groups = slices.Insert(r.groups, i, &group{Entry: m.entry, founders: m.founders, heardAt: r.ticks + 1})
	}
	r.groups[i].meet(m.replyTo, r.ticks)
	return answer{}
}

// allocate goes round the range, so that an address rests for as long as it can.
func (r *registry) allocate(t *terms) (netip.AddrPort, bool) {
	used := make([]netip.Addr, len(r.groups))
	for i, g := range r.groups {
		used[i] = g.Address.Addr()
	}
	slices.SortFunc(used, netip.Addr.Compare)
	addr := r.last.Addr()
	for tries := 0; tries <= len(used) && len(used) < maxGroups && t.addresses.IsValid(); tries++ {
		if addr = addr.Next(); !t.addresses.Contains(addr) {
			addr = t.addresses.Masked().Addr()
		}
		if _, taken := slices.BinarySearchFunc(used, addr, netip.Addr.Compare); !taken {
			r.last = netip.AddrPortFrom(addr, t.port)
			return r.last, true
		}
	}
	return netip.AddrPort{}, false
}
