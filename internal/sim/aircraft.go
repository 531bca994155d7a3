package sim

import (
	"context"
	"encoding/binary"
	"fmt"
	"net/netip"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/gre"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/sipstack"
)

// A Link is an aircraft's command link, as its MC system relays it. All of a system's links share one socket.
type Link struct {
	*MCCall
	// Gateway is the tunnel's far end.
	Gateway netip.AddrPort

	socket  *socket
	receive atomic.Pointer[func(packet []byte)]
}

// OpenLink returns once the link is up. A refusal is returned as a Refusal.
func (m *MC) OpenLink(ctx context.Context, aircraft, platform string, headers sipstack.Content) (*Link, error) {
	if err := m.awaitGateway(ctx); err != nil {
		return nil, err
	}
	l := &Link{MCCall: &MCCall{mc: m, focus: true, mcMedia: mcMedia{world: m.world, voice: &stream{}}}}
	err := read(m.world, func() (err error) {
		if l.socket, err = m.tunnelSocket(); err != nil {
			return err
		}
		port := l.socket.local.Port()
		line := mcsdp.Line{Kind: mcsdp.Application, Protocol: mcsdp.UDP, Formats: []string{"MCDATA"}}
		if m.behaviour.FixedPort {
			line = line.With("fmtp", fmt.Sprint("MCDATA mcdata-ipconn-s-port=", port))
		}
		l.ours.Lines = []mcsdp.Line{line.At(port)}
		info := mcbody.Info{Service: mcbody.Data, Kind: "one-to-one-ipconn", Caller: aircraft}
		l.session = m.stack.Invite(m.outgoing(sip.INVITE, l.content(headers, info.Part(), mcbody.RecipientPart(platform))), l.MCCall)
		return nil
	})
	if err == nil {
		err = l.Up(ctx)
	}
	if err == nil {
		l.Gateway = l.Theirs.Lines[0].Address
		m.links.Store(l.Gateway.Port(), l)
	}
	return l, err
}

func (m *MC) tunnelSocket() (s *socket, err error) {
	if m.tunnels != nil {
		return m.tunnels, nil
	}
	if s, err = m.world.open(netip.AddrPortFrom(m.address.Addr(), 0), Signalling, nil); err != nil {
		return nil, err
	}
	m.tunnels = s
	m.world.readers.Go(func() {
		for {
			select {
			case p := <-s.inbox:
				if l, ok := m.links.Load(p.From.Port()); ok && l.(*Link).receive.Load() != nil {
					(*l.(*Link).receive.Load())(gre.Unwrap(p.Data))
				}
			case <-s.closed:
				return
			}
		}
	})
	return s, nil
}

// OnPacket names what is called, from one goroutine, with each IP packet for the aircraft.
func (l *Link) OnPacket(receive func(packet []byte)) { l.receive.Store(&receive) }

// Uplink sends an IP packet from the aircraft.
func (l *Link) Uplink(packet []byte) {
	datagram := append(make([]byte, gre.HeaderSize, gre.HeaderSize+len(packet)), packet...)
	gre.Wrap(datagram)
	l.Raw(datagram)
}

// Raw sends a datagram as it is.
func (l *Link) Raw(datagram []byte) { l.socket.send(l.Gateway, datagram) }

// UDPOverhead is what UDPPacket puts before the payload.
const UDPOverhead = 28

// UDPPacket returns an IPv4 packet.
func UDPPacket(from, to netip.AddrPort, payload []byte) []byte {
	be, size := binary.BigEndian, uint16(UDPOverhead+len(payload))
	p := append(be.AppendUint16([]byte{0x45, 0}, size), 0, 0, 0, 0, 64, 17, 0, 0)
	p = append(append(p, from.Addr().AsSlice()...), to.Addr().AsSlice()...)
	be.PutUint16(p[10:], gre.Checksum(p))
	p = be.AppendUint16(be.AppendUint16(be.AppendUint16(p, from.Port()), to.Port()), size-20)
	return append(append(p, 0, 0), payload...)
}
