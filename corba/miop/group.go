package miop

import (
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"

	"github.com/goftmp/go-ftmp/corba/giop"
	"github.com/goftmp/go-ftmp/corba/internal/cdr"
)

// Group names an object group, and says where it listens.
type Group struct {
	// Domain must not contain "-", which would be ambiguous in a URL.
	Domain     string
	ID         uint64
	RefVersion uint32
	Address    netip.AddrPort
}

var corbaloc = regexp.MustCompile(`^(?i:corbaloc:miop:)(?:1\.0@)?1\.0-([^-/]+)-(\d+)(?:-(\d+))?/([^;,]+)(?:[;,].*)?$`)

// ParseGroup reads a corbaloc:miop URL or a group IOR. It ignores their IIOP addresses.
func ParseGroup(text string) (g Group, err error) {
	if text = strings.TrimSpace(text); len(text) > 4 && strings.EqualFold(text[:4], "IOR:") {
		reference, err := giop.ParseReference(text)
		if err != nil {
			return g, err
		}
		return GroupOf(reference)
	}
	part := corbaloc.FindStringSubmatch(text)
	if part == nil {
		return g, fmt.Errorf("%w: %.200q is not a URL such as corbaloc:miop:1.0@1.0-shop-7/239.1.2.3:5000", giop.ErrBadReference, text)
	}
	id, idErr := strconv.ParseUint(part[2], 10, 64)
	refVersion, versionErr := strconv.ParseUint("0"+part[3], 10, 32)
	if idErr != nil || versionErr != nil {
		return g, fmt.Errorf("%w: a group's id has at most 64 bits, and its version 32", giop.ErrBadReference)
	}
	g = Group{Domain: part[1], ID: id, RefVersion: uint32(refVersion)}
	g.Address, _ = netip.ParseAddrPort(part[4]) // check says what is wrong
	return g, g.check()
}

func (g Group) check() error {
	if !g.Address.Addr().IsMulticast() || g.Address.Port() == 0 {
		return fmt.Errorf("%w: a group needs a multicast address and a port, such as 239.1.2.3:5000", giop.ErrBadReference)
	}
	return nil
}

// String returns the group's URL.
func (g Group) String() string {
	return fmt.Sprintf("corbaloc:miop:1.0@1.0-%s-%d-%d/%v", g.Domain, g.ID, g.RefVersion, g.Address)
}

// versionField codes a version, of which only the major part matters.
func versionField(c *cdr.Codec) {
	major, minor := uint8(1), uint8(0)
	cdr.Number(c, &major)
	cdr.Number(c, &minor)
	c.Check(major == 1)
}

func (g *Group) component(c *cdr.Codec) {
	versionField(c)
	c.String(&g.Domain)
	cdr.Number(c, &g.ID)
	cdr.Number(c, &g.RefVersion)
}

// uipmc is the profile of a group.
type uipmc struct {
	host       string
	port       uint16
	components []giop.Tagged
}

func (p *uipmc) fields(c *cdr.Codec) {
	versionField(c)
	c.String(&p.host)
	cdr.Number(c, &p.port)
	cdr.Sequence(c, &p.components, func(t *giop.Tagged, c *cdr.Codec) {
		cdr.Number(c, &t.Tag)
		c.Octets(&t.Data)
	})
}

func (g Group) profile() giop.Tagged {
	p := uipmc{g.Address.Addr().String(), g.Address.Port(), []giop.Tagged{{Tag: giop.TagGroup, Data: cdr.Encapsulate(g.component)}}}
	return giop.Tagged{Tag: giop.TagUIPMC, Data: cdr.Encapsulate(p.fields)}
}

// IOR returns a reference to the group, whose members have the interface typeID.
func (g Group) IOR(typeID string) giop.IOR {
	return giop.IOR{TypeID: typeID, Profiles: []giop.Tagged{g.profile()}}
}

// GroupOf returns the group that a reference is to.
func GroupOf(reference giop.IOR) (g Group, err error) {
	for _, profile := range reference.Profiles {
		var p uipmc
		if profile.Tag != giop.TagUIPMC || !cdr.Open(profile.Data, p.fields) {
			continue
		}
		for _, component := range p.components {
			if component.Tag == giop.TagGroup && cdr.Open(component.Data, g.component) {
				addr, _ := netip.ParseAddr(p.host) // check says what is wrong
				g.Address = netip.AddrPortFrom(addr, p.port)
				return g, g.check()
			}
		}
	}
	return Group{}, fmt.Errorf("%w: it has no UIPMC profile with a group", giop.ErrBadReference)
}

// Request returns a one-way request to the group, in GIOP 1.2. arguments are in big-endian CDR.
func (g Group) Request(operation string, arguments []byte) []byte {
	return giop.Message{
		Version: giop.Version12, Type: giop.Request, OneWay: true,
		Target: giop.Target{Profile: new(g.profile())}, Operation: operation, Body: arguments,
	}.Bytes()
}

// ParseRequest reads a message as a request, and reports whether it is one to this group.
// Other groups may share its address.
func (g Group) ParseRequest(message []byte) (*giop.Message, bool) {
	m, err := giop.Parse(message)
	if err != nil || m.Type != giop.Request || m.Target.Profile == nil {
		return nil, false
	}
	target, err := GroupOf(giop.IOR{Profiles: []giop.Tagged{*m.Target.Profile}})
	return m, err == nil && target.Domain == g.Domain && target.ID == g.ID
}
