package connection

import (
	"fmt"
	"net/netip"
	"strings"

	ftmp "github.com/goftmp/go-ftmp"
	"github.com/goftmp/go-ftmp/internal/pack"
	"github.com/goftmp/go-ftmp/wire"
)

// maxName leaves room in a processor group's name for what a move adds to it.
const maxName = 200

// Name names an object group.
type Name struct {
	// Domain is the group's fault tolerance domain. It may be empty.
	Domain string
	Group  string
}

// String returns the name as group@domain, or the group alone.
func (n Name) String() string {
	if n.Domain == "" {
		return n.Group
	}
	return n.Group + "@" + n.Domain
}

func (n Name) check(field string) error {
	if n.Group == "" || len(n.String()) > maxName || strings.Contains(n.Domain, "@") {
		return badField(field, fmt.Sprintf("needs a group's name, has at most %d bytes with the domain, and no @ in the domain", maxName))
	}
	return nil
}

func (n *Name) fields(c *pack.Codec) {
	c.String(&n.Domain)
	c.String(&n.Group)
}

// key stands for a client group in the records of its connection. The server
// goes without saying, since each processor group carries the connections of one.
type key uint64

func (n Name) key() key { return key(wire.GroupNamed(n.Domain + "@" + n.Group)) }

func hash(name string) uint64 { return uint64(wire.GroupNamed(name)) }

func connectionID(client, server Name) wire.ConnectionID {
	return wire.ConnectionID{
		ClientDomain: hash(client.Domain), ClientGroup: hash(client.Group),
		ServerDomain: hash(server.Domain), ServerGroup: hash(server.Group),
	}
}

// Place is where a connection is carried. The zero value is the server's own
// processor group, where every connection begins.
type Place struct {
	// Group labels a processor group, in at most 200 bytes. The connections of a
	// server that are moved to equal places share one.
	Group string
	// Address is its multicast address. The default is that of the server's own.
	Address netip.AddrPort
}

// carrier is a processor group that carries connections.
type carrier struct {
	Place
	name string // of the processor group, which no other has had
}

func (c *carrier) fields(codec *pack.Codec) {
	codec.String(&c.name)
	codec.String(&c.Group)
	codec.Address(&c.Address)
}

func carrierList(c *pack.Codec, list *[]carrier) {
	pack.List(c, list, maxCarriers, func(c *pack.Codec, item *carrier) { item.fields(c) })
}

func processorList(c *pack.Codec, list *[]ftmp.ProcessorID) {
	pack.List(c, list, ftmp.MaxMembers, pack.Uint)
}
