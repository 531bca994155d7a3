package a2

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"trunkgate/internal/gre"
	"trunkgate/internal/tun"
)

// leaving sends one datagram of the largest size from a tunnel's socket, and returns its first packet on the wire.
// The wire is a TUN device in an empty namespace.
func leaving(t *testing.T, mtu int, network string) []byte {
	namespace, path, err := tun.NewRouter()
	if err != nil {
		t.Skip(err)
	}
	defer func() { _ = namespace.Close() }()
	wire, err := tun.Open(tun.Config{Name: "wire", Namespace: path, MTU: 1500})
	if err != nil {
		t.Skip(err)
	}
	defer func() { _ = wire.Close() }()
	local := netip.MustParsePrefix(network).Addr()
	link := &tunnel{adapter: &Adapter{config: Config{Settings: Settings{MTU: mtu}}, allowance: allowanceOf(20_000)}}
	err = tun.Within(path, func() error {
		device, linkErr := netlink.LinkByName("wire")
		address, addressErr := netlink.ParseAddr(network)
		if err := errors.Join(linkErr, addressErr); err != nil {
			return err
		}
		address.Flags = unix.IFA_F_NODAD
		if err := netlink.AddrAdd(device, address); err != nil {
			return err
		}
		link.conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(local, 0)))
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = link.conn.Close() }()
	link.tune()
	if _, err = link.conn.WriteToUDPAddrPort(make([]byte, gre.HeaderSize+mtu), netip.AddrPortFrom(local.Next(), 4754)); err != nil {
		t.Fatal(err)
	}
	_ = wire.Queues[0].SetReadDeadline(time.Now().Add(time.Minute))
	for packet := make([]byte, 1500); ; {
		n, err := wire.Queues[0].Read(packet)
		if err != nil {
			t.Fatal(err)
		}
		if h, _ := gre.Inspect(packet[:n]); h.Destination == local.Next() {
			return packet[:n]
		}
	}
}

func TestFullPacketsNeedNoICMPToCrossANarrowPath(t *testing.T) {
	const dontFragment = 0x40
	if packet := leaving(t, 1400, "192.0.2.1/24"); len(packet) != 1432 || packet[6]&dontFragment != 0 {
		t.Errorf("over IPv4 it leaves with %d octets and the flags %#x", len(packet), packet[6])
	}
	for mtu, want := range map[int]int{1400: 1352, 1306: 1358, 1448: 1500} {
		if packet := leaving(t, mtu, "2001:db8::1/64"); len(packet) != want {
			t.Errorf("over IPv6 with a2.mtu %d it leaves with %d octets, want %d", mtu, len(packet), want)
		}
	}
}
