package transport

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"
)

// attributes returns the attributes of a netlink message whose fixed part has some size.
func attributes(message []byte, fixed int) map[uint16][]byte {
	all := map[uint16][]byte{}
	for rest := message[min(fixed, len(message)):]; len(rest) >= unix.SizeofRtAttr; {
		size := int(binary.NativeEndian.Uint16(rest))
		if size < unix.SizeofRtAttr || size > len(rest) {
			break
		}
		all[binary.NativeEndian.Uint16(rest[2:])] = rest[unix.SizeofRtAttr:size]
		rest = rest[min((size+3)&^3, len(rest)):]
	}
	return all
}

// attribute encodes a value whose size is a multiple of four.
func attribute(kind uint16, value []byte) []byte {
	b := binary.NativeEndian.AppendUint16(nil, uint16(unix.SizeofRtAttr+len(value)))
	return append(binary.NativeEndian.AppendUint16(b, kind), value...)
}

// askKernel sends a request on a routing socket. It returns the body of the
// answer, which is ready as soon as the request is sent, or the kernel's error.
func askKernel(socket int, kind uint16, parts ...[]byte) ([]byte, error) {
	request := slices.Concat(make([]byte, unix.SizeofNlMsghdr), slices.Concat(parts...))
	binary.NativeEndian.PutUint32(request, uint32(len(request)))
	binary.NativeEndian.PutUint16(request[4:], kind)
	binary.NativeEndian.PutUint16(request[6:], unix.NLM_F_REQUEST)
	if _, err := unix.Write(socket, request); err != nil {
		return nil, err
	}
	answer := make([]byte, 512) // what does not fit is discarded, and is not needed
	n, err := unix.Read(socket, answer)
	switch body := answer[unix.SizeofNlMsghdr:max(n, unix.SizeofNlMsghdr)]; {
	case err != nil:
		return nil, err
	case len(body) < unix.SizeofNdMsg:
		return nil, unix.EBADMSG
	case binary.NativeEndian.Uint16(answer[4:]) == unix.NLMSG_ERROR:
		return nil, unix.Errno(-int32(binary.NativeEndian.Uint32(body)))
	default:
		return body, nil
	}
}

// neighbourState returns the state, one of NUD_*, of the next hop towards an
// address. If the kernel does not tell, that is NUD_REACHABLE.
func neighbourState(socket int, to netip.Addr, zone uint32) uint16 {
	family := byte(unix.AF_INET6)
	if to.Is4() {
		family = unix.AF_INET
	}
	hop, query := to.AsSlice(), make([]byte, unix.SizeofRtMsg)
	query[0], query[1] = family, byte(to.BitLen())
	if to.Is6() && to.IsLinkLocalUnicast() {
		query = append(query, attribute(unix.RTA_OIF, binary.NativeEndian.AppendUint32(nil, zone))...)
	}
	const routeType, neighbourDevice, neighbourState = 7, 4, 8 // offsets in rtmsg and ndmsg
	answer, err := askKernel(socket, unix.RTM_GETROUTE, query, attribute(unix.RTA_DST, hop))
	if err != nil || answer[routeType] != unix.RTN_UNICAST {
		return unix.NUD_REACHABLE
	}
	route := attributes(answer, unix.SizeofRtMsg)
	if gateway := route[unix.RTA_GATEWAY]; gateway != nil {
		hop = gateway
	}
	query = make([]byte, unix.SizeofNdMsg)
	query[0] = family
	copy(query[neighbourDevice:neighbourState], route[unix.RTA_OIF])
	switch answer, err = askKernel(socket, unix.RTM_GETNEIGH, query, attribute(unix.NDA_DST, hop)); {
	case err == nil:
		return binary.NativeEndian.Uint16(answer[neighbourState:])
	case errors.Is(err, unix.ENOENT) && route[unix.RTA_VIA] == nil && resolves(socket, query[neighbourDevice:neighbourState]):
		return unix.NUD_NONE
	default:
		return unix.NUD_REACHABLE
	}
}

// resolves reports whether a device asks for its neighbours' link addresses. A tunnel does not, and has no entries for them.
func resolves(socket int, index []byte) bool {
	const device, flags = 4, 8 // offsets in ifinfomsg
	query := make([]byte, unix.SizeofIfInfomsg)
	copy(query[device:], index)
	answer, err := askKernel(socket, unix.RTM_GETLINK, query)
	return err == nil && binary.NativeEndian.Uint32(answer[flags:])&(unix.IFF_NOARP|unix.IFF_POINTOPOINT|unix.IFF_LOOPBACK) == 0
}

// addressFlaws returns the flaws of an interface's IPv6 addresses.
func addressFlaws(iface *net.Interface) map[netip.Addr]flaw {
	table, _ := syscall.NetlinkRIB(unix.RTM_GETADDR, unix.AF_INET6) // then no flaw is known
	messages, _ := syscall.ParseNetlinkMessage(table)
	flaws := map[netip.Addr]flaw{}
	for _, m := range messages {
		if m.Header.Type != unix.RTM_NEWADDR || len(m.Data) < unix.SizeofIfAddrmsg || int(binary.NativeEndian.Uint32(m.Data[4:])) != iface.Index {
			continue
		}
		addr, _ := netip.AddrFromSlice(attributes(m.Data, unix.SizeofIfAddrmsg)[unix.IFA_ADDRESS])
		switch flags := m.Data[2]; {
		case flags&unix.IFA_F_DADFAILED != 0:
			flaws[addr] = duplicate
		case flags&unix.IFA_F_DEPRECATED != 0:
			flaws[addr] = deprecated
		case flags&unix.IFA_F_TEMPORARY != 0:
			flaws[addr] = temporary
		case flags&unix.IFA_F_TENTATIVE != 0:
			flaws[addr] = tentative
		}
	}
	return flaws
}
