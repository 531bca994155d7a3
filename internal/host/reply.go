package host

import (
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Destination reads the control data that TellDestination asks for. It returns the address that
// a datagram was sent to, and the control data that makes a reply leave from that address.
// That names no interface: the way back is for the routes to choose, and need not be the way in.
func Destination(control []byte) (asked netip.Addr, reply []byte) {
	var v6 ipv6.ControlMessage
	if v6.Parse(control) == nil && v6.Dst != nil {
		asked, _ = netip.AddrFromSlice(v6.Dst)
	}
	var v4 ipv4.ControlMessage
	if !asked.IsValid() && v4.Parse(control) == nil {
		asked, _ = netip.AddrFromSlice(v4.Dst)
	}
	asked = asked.Unmap()
	switch {
	case !asked.IsValid(), asked.IsMulticast():
		return asked, nil
	case asked.Is4(): // Linux takes this form on a socket of either family
		return asked, (&ipv4.ControlMessage{Src: asked.AsSlice()}).Marshal()
	case asked.IsLinkLocalUnicast(): // which means nothing without its interface
		return asked, (&ipv6.ControlMessage{Src: v6.Dst, IfIndex: v6.IfIndex}).Marshal()
	}
	return asked, (&ipv6.ControlMessage{Src: v6.Dst}).Marshal()
}
