package directory

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"time"
)

// Without multicast, a group's address leads nowhere. An allocator then adds the
// group's contacts to its answers, which are the addresses that its members report from.

const (
	// maxLocated is how many groups' contacts a client remembers.
	maxLocated = 1024
	// maxIntroduced is how many of a group's contacts a joiner tries.
	maxIntroduced = 8
)

// learn remembers an answer's contacts.
func (c *Client) learn(a *answer) {
	if len(a.contacts) == 0 || len(a.entries) != 1 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.located) == maxLocated {
		clear(c.located)
	}
	c.located[a.entries[0].ID] = a.contacts
}

func (c *Client) contacts(group ID) []netip.AddrPort {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.located[group]
}

// locate keeps asking where a group's members are, until ctx ends. It first gives those that are known time to answer.
func (c *Client) locate(ctx context.Context, e Entry) {
	for wait := firstRetry / 2; ; wait = min(2*wait, lastRetry) {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return
		}
		if c.unicast.Load() {
			_, _ = c.LookUp(ctx, e.Name) // without an allocator, the contacts that are known must do
		}
	}
}

// introduce replaces the peers that the node has for the sake of one lease.
func (c *Client) introduce(l *Lease, contacts []netip.AddrPort) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if contacts = contacts[max(0, len(contacts)-maxIntroduced):]; slices.Equal(contacts, c.introduced[l]) {
		return
	}
	if c.introduced[l] = contacts; len(contacts) == 0 {
		delete(c.introduced, l)
	}
	c.mailbox.Introduce(slices.Concat(slices.Collect(maps.Values(c.introduced))...))
}
