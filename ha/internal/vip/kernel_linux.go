package vip

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// lifetime is the least that the kernel takes, in seconds.
const lifetime = 1

var errPrivilege = errors.New("this needs the capabilities CAP_NET_ADMIN and CAP_NET_RAW")

type kernel struct {
	handle *netlink.Handle
	packet int // a socket that only sends
}

func openKernel() (*kernel, error) {
	packet, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if errors.Is(err, unix.EPERM) {
		return nil, errPrivilege
	}
	if err != nil {
		return nil, err
	}
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, errors.Join(err, unix.Close(packet))
	}
	return &kernel{handle, packet}, nil
}

func (k *kernel) close() {
	k.handle.Close()
	_ = unix.Close(k.packet)
}

func (k *kernel) checkLink(name string) error {
	link, err := k.handle.LinkByName(name)
	if err != nil || link.Attrs().RawFlags&unix.IFF_LOWER_UP == 0 {
		return fmt.Errorf("its link %s is down", name)
	}
	return nil
}

func addressOf(a Address) *netlink.Addr {
	ip := a.Prefix.Addr()
	return &netlink.Addr{
		IPNet: &net.IPNet{IP: ip.AsSlice(), Mask: net.CIDRMask(a.Prefix.Bits(), ip.BitLen())},
		// Duplicate address detection would take a second, and find the box that has just died.
		Flags: unix.IFA_F_NODAD, ValidLft: lifetime, PreferedLft: lifetime,
	}
}

func (k *kernel) add(a Address) error {
	link, err := k.handle.LinkByName(a.Interface)
	if err != nil {
		return err
	}
	return k.handle.AddrReplace(link, addressOf(a))
}

func (k *kernel) remove(a Address) error {
	link, err := k.handle.LinkByName(a.Interface)
	if err != nil {
		return err
	}
	switch err = k.handle.AddrDel(link, addressOf(a)); {
	case errors.Is(err, unix.EADDRNOTAVAIL):
		return nil
	case errors.Is(err, unix.EPERM):
		return errPrivilege
	}
	return err
}

func (k *kernel) announce(a Address) error {
	link, err := k.handle.LinkByName(a.Interface)
	if err != nil || len(link.Attrs().HardwareAddr) != 6 {
		return err
	}
	to := &unix.SockaddrLinklayer{Ifindex: link.Attrs().Index, Halen: 6, Addr: [8]byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}}
	protocol, packet := uint16(unix.ETH_P_ARP), gratuitousARP(a.Prefix.Addr(), link.Attrs().HardwareAddr)
	if a.Prefix.Addr().Is6() {
		protocol, packet, to.Addr = unix.ETH_P_IPV6, unsolicitedNA(a.Prefix.Addr(), link.Attrs().HardwareAddr), [8]byte{0x33, 0x33, 0, 0, 0, 1}
	}
	to.Protocol = binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, protocol))
	return unix.Sendto(k.packet, packet, 0, to)
}

// gratuitousARP is the announcement of RFC 5227 2.3: a request for our own address.
func gratuitousARP(ip netip.Addr, mac net.HardwareAddr) []byte {
	return slices.Concat([]byte{0, 1, 8, 0, 6, 4, 0, 1}, mac, ip.AsSlice(), make([]byte, 6), ip.AsSlice())
}

// unsolicitedNA is the advertisement of RFC 4861 7.2.6, to all nodes, with its IPv6 header.
func unsolicitedNA(ip netip.Addr, mac net.HardwareAddr) []byte {
	const advertisement, override, targetLinkAddress, length = 136, 0x20, 2, 32
	addresses := slices.Concat(ip.AsSlice(), netip.IPv6LinkLocalAllNodes().AsSlice())
	message := slices.Concat([]byte{advertisement, 0, 0, 0, override, 0, 0, 0}, ip.AsSlice(), []byte{targetLinkAddress, 1}, mac)
	sum := uint32(length + unix.IPPROTO_ICMPV6)
	for word := range slices.Chunk(slices.Concat(addresses, message), 2) {
		sum += uint32(binary.BigEndian.Uint16(word))
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	binary.BigEndian.PutUint16(message[2:], ^uint16(sum))
	return slices.Concat([]byte{0x60, 0, 0, 0, 0, length, unix.IPPROTO_ICMPV6, 255}, addresses, message)
}
