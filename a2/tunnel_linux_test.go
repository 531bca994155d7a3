package a2

import (
	"errors"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
	"trunkgate/internal/gre"
	"trunkgate/internal/tun"
)

// onWire returns an adapter in an empty namespace, whose only other device is a TUN device that stands for the wire.
func onWire(t *testing.T, network string) (a *Adapter, wire *tun.Device) {
	namespace, path, err := tun.NewRouter()
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { _ = namespace.Close() })
	if wire, err = tun.Open(tun.Config{Name: "wire", Namespace: path, MTU: 1500}); err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { _ = wire.Close() })
	check(t, tun.Within(path, func() error {
		device, linkErr := netlink.LinkByName("wire")
		address, addressErr := netlink.ParseAddr(network)
		if err := errors.Join(linkErr, addressErr); err != nil {
			return err
		}
		address.Flags = unix.IFA_F_NODAD
		return netlink.AddrAdd(device, address)
	}))
	settings := Settings{Device: "a2tun0", Namespace: path, MTU: 1400, FirstPort: 30000, LastPort: 30000}
	a = &Adapter{
		config: Config{Settings: settings}, allowance: allowanceOf(20_000), open: map[*tunnel]bool{},
		noLink: new(counter.Counter), deviceFull: new(counter.Counter),
	}
	check(t, a.openDevice())
	t.Cleanup(a.device.Load().close)
	return a, wire
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// largestPacket returns what the wire carries when a link sends as much as its device lets through.
func largestPacket(t *testing.T, network string) []byte {
	a, wire := onWire(t, network)
	local := netip.MustParsePrefix(network).Addr()
	var link gateway.Tunnel
	check(t, tun.Within(a.config.Namespace, func() (err error) {
		link, err = a.Open(gateway.LinkState{Local: netip.AddrPortFrom(local, 0)}, gateway.Aircraft{})
		return err
	}))
	defer link.Close()
	a.mendDevice()
	state, err := a.device.Load().State()
	check(t, err)
	datagram := make([]byte, gre.HeaderSize+state.MTU)
	_, err = link.(*tunnel).conn.WriteToUDPAddrPort(datagram, netip.AddrPortFrom(local.Next(), 4754))
	check(t, err)
	check(t, wire.Queues[0].SetReadDeadline(time.Now().Add(time.Minute)))
	for packet := make([]byte, 1500); ; {
		n, err := wire.Queues[0].Read(packet)
		check(t, err)
		if h, _ := gre.Inspect(packet[:n]); h.Destination == local.Next() {
			return packet[:n]
		}
	}
}

func TestFullPacketsNeedNoICMPToCrossANarrowPath(t *testing.T) {
	const dontFragment = 0x40
	if packet := largestPacket(t, "192.0.2.1/24"); len(packet) != 1432 || packet[6]&dontFragment != 0 {
		t.Errorf("over IPv4 it has %d octets and the flags %#x, want 1432 and none", len(packet), packet[6])
	}
	if packet := largestPacket(t, "2001:db8::1/64"); len(packet) != 1358 {
		t.Errorf("over IPv6 it has %d octets, want 1358", len(packet))
	}
}

func TestAnInterfaceThatDoesNotForwardIsAFault(t *testing.T) {
	a, _ := onWire(t, "192.0.2.1/24")
	a.config.Platforms = []Platform{{ID: "utm", Networks: []netip.Prefix{netip.MustParsePrefix("192.0.2.2/32")}}}
	wanted := map[netip.Prefix]bool{netip.MustParsePrefix("198.51.100.8/30"): true}
	for _, name := range []string{"wire", "a2tun0"} {
		for _, value := range []string{"0", "1"} {
			check(t, tun.Within(a.config.Namespace, func() error {
				return os.WriteFile("/proc/sys/net/ipv4/conf/"+name+"/forwarding", []byte(value), 0)
			}))
			fault := a.forwardingFault(wanted, map[string]bool{"utm": true})
			if value == "0" && !strings.Contains(fault, name) || value == "1" && fault != "" {
				t.Errorf("with %s at %s the fault is %q", name, value, fault)
			}
		}
	}
}

func TestAHeldDirectionPassesNothing(t *testing.T) {
	link := &tunnel{adapter: &Adapter{allowance: allowanceOf(20_000), noLink: new(counter.Counter)}}
	for _, held := range [][2]bool{{true, true}, {false, true}, {true, false}, {false, false}} {
		link.Hold(held[0], held[1])
		if stopped := [2]bool{!link.admit(&link.up, 40, nil), !link.admit(&link.down, 40, nil)}; stopped != held {
			t.Errorf("held %v, stopped %v", held, stopped)
		}
	}
}
