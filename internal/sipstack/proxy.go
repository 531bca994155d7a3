package sipstack

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// AddressOf reads the host of a Via or a URI, if that is an IP address.
func AddressOf(host string) (netip.Addr, bool) {
	address, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return address.Unmap().WithZone(""), err == nil
}

func (s *Stack) isProxyHost(address netip.Addr) bool {
	return slices.ContainsFunc(s.Proxies, func(proxy netip.AddrPort) bool { return proxy.Addr() == address })
}

// proxyAt knows a proxy by its source, or by its address and the port in its
// Via, since connections come from any port.
func (s *Stack) proxyAt(source netip.AddrPort, via *sip.ViaHeader) (netip.AddrPort, bool) {
	for _, proxy := range [...]netip.AddrPort{source, netip.AddrPortFrom(source.Addr(), sentByPort(via))} {
		if slices.Contains(s.Proxies, proxy) {
			return proxy, true
		}
	}
	return netip.AddrPort{}, false
}

// behindProxy returns the flow and the Via of the first sender on a request's
// way back that is not one of our proxies. Only that far have the Vias been
// checked by somebody whom we believe. A proxy's own request has no such Via.
func (s *Stack) behindProxy(flow Flow, req *sip.Request) (Flow, *sip.ViaHeader) {
	proxy, ok := s.proxyAt(flow.Remote, req.Via())
	if !ok {
		return flow, nil
	}
	for _, h := range req.Headers() {
		via, isVia := h.(*sip.ViaHeader)
		if !isVia || via == req.Via() {
			continue
		}
		source, known := sourceIn(via)
		if !known {
			break
		}
		if _, chained := s.proxyAt(source, via); !chained {
			return Flow{Transport: flow.Transport, Remote: source, Proxy: proxy}, via
		}
	}
	return Flow{Transport: flow.Transport, Remote: proxy}, nil
}

// sourceIn returns where a proxy saw the writer of a Via (RFC 3261 18.2.1, RFC 3581).
func sourceIn(via *sip.ViaHeader) (netip.AddrPort, bool) {
	host, port := via.Host, sentByPort(via)
	for _, param := range via.Params {
		switch strings.ToLower(param.K) {
		case "received":
			host = param.V
		case "rport":
			if n, err := strconv.ParseUint(param.V, 10, 16); err == nil {
				port = uint16(n)
			}
		}
	}
	address, ok := AddressOf(host)
	return netip.AddrPortFrom(address, port), ok
}

// SenderVia returns the Via of the peer that the request's flow leads to.
func (in *Incoming) SenderVia() *sip.ViaHeader {
	if in.sender != nil {
		return in.sender
	}
	return in.Via()
}

// SentBy returns where that peer says that it is. If it gives a name, the address is zero.
func (in *Incoming) SentBy() netip.AddrPort {
	address, _ := AddressOf(in.SenderVia().Host)
	return netip.AddrPortFrom(address, sentByPort(in.SenderVia()))
}

// Forwarded reports whether that peer is itself a proxy, which has the request from somebody else.
func (in *Incoming) Forwarded() bool {
	for _, h := range slices.Backward(in.Headers()) {
		if via, ok := h.(*sip.ViaHeader); ok {
			return via != in.SenderVia()
		}
	}
	return false
}
