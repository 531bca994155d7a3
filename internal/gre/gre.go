// Package gre reads GRE-in-UDP (RFC 8086), and as much of the IP packet within
// as a filter needs. Nothing here allocates.
package gre

import (
	"encoding/binary"
	"net/netip"
)

// HeaderSize is that of the header that Wrap writes.
const HeaderSize = 4

const (
	hasChecksum = 0x8000
	hasKey      = 0x2000
	hasSequence = 0x1000
	// mustBeZero is the version, and the bits that RFC 2784 2.3 says to discard for.
	mustBeZero = 0x4c07

	typeIPv4, typeIPv6 = 0x0800, 0x86dd
)

func etherType(packet []byte) uint16 {
	if packet[0]>>4 == 6 {
		return typeIPv6
	}
	return typeIPv4
}

// Wrap fills in the header of a datagram whose IP packet is in place behind it.
func Wrap(datagram []byte) {
	binary.BigEndian.PutUint32(datagram, uint32(etherType(datagram[HeaderSize:])))
}

// Unwrap returns the IP packet in a datagram, or nil if that is not well formed.
func Unwrap(datagram []byte) []byte {
	if len(datagram) < HeaderSize {
		return nil
	}
	flags, size := binary.BigEndian.Uint16(datagram), HeaderSize
	for _, option := range [...]uint16{hasChecksum, hasKey, hasSequence} {
		if flags&option != 0 {
			size += 4
		}
	}
	if flags&mustBeZero != 0 || len(datagram) <= size || flags&hasChecksum != 0 && Checksum(datagram) != 0 ||
		binary.BigEndian.Uint16(datagram[2:]) != etherType(datagram[size:]) {
		return nil
	}
	return datagram[size:]
}

// Checksum is that of RFC 1071. It is 0 over data that holds a correct one.
func Checksum(data []byte) uint16 {
	var sum uint32
	for i, b := range data {
		sum += uint32(b) << (8 * (1 - i%2))
	}
	sum = sum>>16 + sum&0xffff
	return ^uint16(sum + sum>>16)
}

// Header is what an IP packet says of its way.
type Header struct {
	Source, Destination netip.Addr
	// SourceRouted says that the destination need not be the last one.
	SourceRouted bool
	// About is the destination of the packet that an ICMP error reports on.
	About netip.Addr
}

const (
	icmpHeader            = 8
	ipv4Size, ipv6Size    = 20, 40
	protocolICMP          = 1
	protocolICMPv6        = 58
	looseRoute, hardRoute = 131, 137
)

// Inspect reports false unless the packet is whole.
func Inspect(packet []byte) (Header, bool) {
	switch {
	case len(packet) >= ipv4Size && packet[0]>>4 == 4:
		return inspect4(packet)
	case len(packet) >= ipv6Size && packet[0]>>4 == 6:
		return inspect6(packet)
	}
	return Header{}, false
}

func inspect4(packet []byte) (Header, bool) {
	h := Header{Source: netip.AddrFrom4([4]byte(packet[12:])), Destination: netip.AddrFrom4([4]byte(packet[16:]))}
	size := 4 * int(packet[0]&15)
	if size < ipv4Size || size > len(packet) || int(binary.BigEndian.Uint16(packet[2:])) != len(packet) {
		return h, false
	}
	for options := packet[ipv4Size:size]; len(options) > 1 && options[0] != 0; {
		step := max(int(options[1]), 2)
		if options[0] == 1 { // padding
			step = 1
		}
		h.SourceRouted = h.SourceRouted || options[0] == looseRoute || options[0] == hardRoute
		options = options[min(step, len(options)):]
	}
	const unreachable, timeExceeded = 3, 11
	first := binary.BigEndian.Uint16(packet[6:])&0x1fff == 0
	if body := packet[size:]; first && packet[9] == protocolICMP && len(body) >= icmpHeader+ipv4Size && (body[0] == unreachable || body[0] == timeExceeded) {
		h.About = netip.AddrFrom4([4]byte(body[icmpHeader+16:]))
	}
	return h, true
}

func inspect6(packet []byte) (Header, bool) {
	h := Header{Source: netip.AddrFrom16([16]byte(packet[8:])), Destination: netip.AddrFrom16([16]byte(packet[24:]))}
	const hopByHop, routing, fragment, destinationOptions, firstInformation = 0, 43, 44, 60, 128
	next, body := packet[6], packet[ipv6Size:]
	whole := int(binary.BigEndian.Uint16(packet[4:])) == len(body)
	for len(body) >= 8 && (next == hopByHop || next == destinationOptions || next == fragment && binary.BigEndian.Uint16(body[2:])>>3 == 0) {
		size := 8
		if next != fragment {
			size += 8 * int(body[1])
		}
		next, body = body[0], body[min(size, len(body)):]
	}
	if h.SourceRouted = next == routing; next == protocolICMPv6 && len(body) >= icmpHeader+ipv6Size && body[0] < firstInformation {
		h.About = netip.AddrFrom16([16]byte(body[icmpHeader+24:]))
	}
	return h, whole
}
