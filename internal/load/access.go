package load

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"

	"trunkgate/internal/sipstack"
)

// voicePorts spreads the terminals' voice over some receive buffers.
const voicePorts = 4

// access is the sockets that all terminals share. Each terminal is an address on them.
type access struct {
	stack      *sipstack.Stack
	sip, floor *shared
	voice      []*Port
	byMDN      map[string]*terminal
	byGDN      map[string]*group
	legs       map[floorKey]*leg
}

// A floorKey tells legs apart, as the gateway's ports do.
type floorKey struct {
	terminal netip.Addr
	gateway  uint16
}

// A shared socket sends from, and receives for, any of the terminals' addresses.
type shared struct {
	*ipv4.PacketConn
	conn *net.UDPConn
	port uint16
}

func listenShared(address netip.Addr) (*shared, error) {
	conn, err := sipstack.ListenUDP(netip.AddrPortFrom(address, 0))
	if err != nil {
		return nil, err
	}
	s := &shared{ipv4.NewPacketConn(conn), conn, conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()}
	if err = s.SetControlMessage(ipv4.FlagDst, true); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return s, nil
}

func (s *shared) read(buffer []byte) (n int, local netip.Addr, remote netip.AddrPort, err error) {
	n, control, from, err := s.ReadFrom(buffer)
	if err != nil || control == nil {
		return 0, local, remote, errors.Join(err, errors.New("no destination"))
	}
	local, _ = netip.AddrFromSlice(control.Dst)
	return n, local.Unmap(), from.(*net.UDPAddr).AddrPort(), nil
}

func (s *shared) write(data []byte, local netip.Addr, remote netip.AddrPort) (int, error) {
	return s.WriteTo(data, &ipv4.ControlMessage{Src: local.AsSlice()}, net.UDPAddrFromAddrPort(remote))
}

// mirrored shows a stack each terminal's own address in place of the gateway's, so that one stack serves them all.
type mirrored struct {
	*shared
	gateway netip.AddrPort
}

func (m mirrored) ReadFromUDPAddrPort(buffer []byte) (int, netip.AddrPort, error) {
	n, local, remote, err := m.read(buffer)
	if err == nil && remote.Port() != m.gateway.Port() {
		err = errors.New("not from the gateway")
	}
	return n, netip.AddrPortFrom(local, m.port), err
}

func (m mirrored) WriteToUDPAddrPort(data []byte, terminal netip.AddrPort) (int, error) {
	return m.write(data, terminal.Addr(), m.gateway)
}

func (d *Driver) startAccess() (err error) {
	a, bound := d.access, netip.IPv4Unspecified()
	if d.target.From.IsSingleIP() {
		bound = d.target.From.Addr()
	}
	if a.sip, err = listenShared(bound); err != nil {
		return fmt.Errorf("the terminals' address: %w", err)
	}
	a.stack = d.newStack(mirrored{a.sip, d.target.SIP}, sipstack.Dialect{}, sipstack.Config{
		Via: func(f sipstack.Flow) (string, int) { return f.Remote.Addr().String(), int(f.Remote.Port()) }, Request: d.terminalAsked,
	})
	if a.floor, err = listenShared(bound); err != nil {
		return err
	}
	a.stack.Own(a.floor, d.readFloor)
	for range voicePorts {
		port, err := d.pump.Open(netip.AddrPortFrom(bound, 0))
		if err != nil {
			return err
		}
		a.voice = append(a.voice, port)
	}
	return nil
}
