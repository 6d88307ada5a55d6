package giop

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/goftmp/go-ftmp/corba/internal/cdr"
)

// The tags of profiles.
const (
	TagInternetIOP = 0
	TagUIPMC       = 3
)

// The tags of components.
const (
	TagORBType          = 0
	TagCodeSets         = 1
	TagAlternateAddress = 3
	TagGroup            = 39

	tagFTGroup = 27
)

// defaultPort is that of a corbaloc URL that names none.
const defaultPort = 2809

// ErrBadReference is matched by an error about an IOR or a corbaloc URL.
var ErrBadReference = errors.New("bad object reference")

func badReference(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrBadReference, fmt.Sprintf(format, args...))
}

// Tagged is a profile of a reference, or a component of a profile.
type Tagged struct {
	Tag  uint32
	Data []byte
}

func (t *Tagged) fields(c *cdr.Codec) {
	cdr.Number(c, &t.Tag)
	c.Octets(&t.Data)
}

// IOR is an object reference.
type IOR struct {
	TypeID   string
	Profiles []Tagged
}

func (r *IOR) fields(c *cdr.Codec) {
	c.String(&r.TypeID)
	cdr.Sequence(c, &r.Profiles, (*Tagged).fields)
}

// String returns the reference as ORBs print it.
func (r IOR) String() string { return "IOR:" + hex.EncodeToString(cdr.Encapsulate(r.fields)) }

// ParseReference reads a reference that begins with "IOR:", or a corbaloc URL of IIOP addresses.
func ParseReference(text string) (r IOR, err error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(text), ":")
	switch strings.ToLower(scheme) {
	case "corbaloc":
		return parseCorbaloc(rest)
	case "ior":
		if data, err := hex.DecodeString(rest); err != nil || !cdr.Open(data, r.fields) {
			return IOR{}, badReference("what follows IOR: is not a whole reference in hexadecimal")
		}
		return r, nil
	default:
		return r, badReference("%.40q begins with neither IOR: nor corbaloc:", text)
	}
}

func parseCorbaloc(text string) (r IOR, err error) {
	list, escaped, _ := strings.Cut(text, "/")
	key, err := url.PathUnescape(escaped)
	if err != nil {
		return r, badReference("the key %.40q has a bad escape", escaped)
	}
	for item := range strings.SplitSeq(list, ",") {
		protocol, address, _ := strings.Cut(item, ":")
		if protocol != "" && !strings.EqualFold(protocol, "iiop") || len(r.Profiles) == cdr.MaxItems {
			return IOR{}, badReference("%.40q is not an IIOP address, such as :host:2809, or there are too many", item)
		}
		p := IIOP{Key: []byte(key)}
		if version, rest, versioned := strings.Cut(address, "@"); versioned {
			minor, known := map[string]Version{"1.0": Version10, "1.1": Version11, "1.2": Version12}[version]
			if !known {
				return IOR{}, badReference("IIOP version %.40q is not one of 1.0 to 1.2", version)
			}
			p.Version, address = minor, rest
		}
		if !strings.Contains(address[strings.LastIndex(address, "]")+1:], ":") {
			address += ":" + strconv.Itoa(defaultPort)
		}
		if p.Address, err = ParseAddress(address); err != nil {
			return IOR{}, err
		}
		r.Profiles = append(r.Profiles, p.Profile())
	}
	return r, nil
}

// Address is where an ORB listens.
type Address struct {
	Host string
	Port uint16
}

// ParseAddress reads host:port.
func ParseAddress(text string) (Address, error) {
	host, digits, err := net.SplitHostPort(text)
	port, portErr := strconv.ParseUint(digits, 10, 16)
	if err != nil || portErr != nil || host == "" || port == 0 {
		return Address{}, badReference("%.80q is not HOST:PORT", text)
	}
	return Address{host, uint16(port)}, nil
}

func (a *Address) fields(c *cdr.Codec) {
	c.String(&a.Host)
	cdr.Number(c, &a.Port)
}

// IIOP is the profile that says how to reach an object over TCP.
type IIOP struct {
	Version Version
	Address Address
	Key     []byte
	// Components are new in 1.1.
	Components []Tagged
}

func (p *IIOP) fields(c *cdr.Codec) {
	major := uint8(1)
	cdr.Number(c, &major)
	c.Check(major == 1)
	cdr.Number(c, &p.Version)
	p.Address.fields(c)
	if c.Octets(&p.Key); p.Version > Version10 {
		cdr.Sequence(c, &p.Components, (*Tagged).fields)
	}
}

// Profile returns the profile as a reference holds it.
func (p IIOP) Profile() Tagged { return Tagged{TagInternetIOP, cdr.Encapsulate(p.fields)} }

// ParseIIOP reads a profile.
func ParseIIOP(profile Tagged) (p IIOP, err error) {
	if profile.Tag != TagInternetIOP || !cdr.Open(profile.Data, p.fields) {
		return IIOP{}, badReference("a profile with tag %d is not a valid one of IIOP", profile.Tag)
	}
	return p, nil
}

// At returns a reference to the same object at other addresses, which an ORB
// tries in turn. Some ORBs read only the first profile, and others no alternate
// addresses, so the reference lists them both ways.
//
// At keeps only the components for the ORB's type, the code sets and the fault-tolerant
// group, since any other may lead to the old address. It adds a group component if there is
// none, since an ORB sends FT_REQUEST only to a group. A profile of IIOP 1.0 has no
// components, so it gets neither that nor alternate addresses.
func (r IOR) At(addresses ...Address) (IOR, error) {
	if len(addresses) == 0 || len(addresses) > cdr.MaxItems-2 {
		return IOR{}, badReference("it needs 1 to %d addresses", cdr.MaxItems-2)
	}
	for _, profile := range r.Profiles {
		old, err := ParseIIOP(profile)
		if err != nil {
			continue
		}
		kept := slices.DeleteFunc(old.Components, func(c Tagged) bool { return c.Tag != TagORBType && c.Tag != TagCodeSets && c.Tag != tagFTGroup })
		if !slices.ContainsFunc(kept, func(c Tagged) bool { return c.Tag == tagFTGroup }) {
			kept = append(kept, ftGroup(old.Key))
		}
		moved := IOR{TypeID: r.TypeID}
		for _, address := range addresses {
			p := IIOP{Version: min(old.Version, Version12), Address: address, Key: old.Key}
			p.Components = slices.Clone(kept)
			for _, other := range addresses {
				if other != address {
					p.Components = append(p.Components, Tagged{TagAlternateAddress, cdr.Encapsulate(other.fields)})
				}
			}
			moved.Profiles = append(moved.Profiles, p.Profile())
		}
		return moved, nil
	}
	return IOR{}, badReference("it has no IIOP profile")
}

// ftGroup returns the component that makes an object a group, in the first version of its reference.
func ftGroup(key []byte) Tagged {
	sum := sha256.Sum256(key)
	return Tagged{tagFTGroup, cdr.Encapsulate(func(c *cdr.Codec) {
		cdr.Number(c, new(uint8(1))) // the component's version is 1.0
		cdr.Number(c, new(uint8(0)))
		c.String(new("ftmp"))
		cdr.Number(c, new(binary.BigEndian.Uint64(sum[:])))
		cdr.Number(c, new(uint32(1)))
	})}
}
