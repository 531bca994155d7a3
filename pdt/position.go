package pdt

import (
	"cmp"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"slices"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
	"trunkgate/internal/position"
	"trunkgate/internal/sipstack"
	"trunkgate/pdt/numbering"
)

// maxPush is the largest datagram of positions. It holds 134 of them.
const maxPush = 8192

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

// locationOrder is that of the fields whose order annex E leaves open.
func (c *core) locationOrder() byteOrder {
	if c.profile.LocationLittleEndian {
		return binary.LittleEndian
	}
	return binary.BigEndian
}

// Report pushes a position as annex E says, under the number that the radio
// side knows the user by.
func (c *core) Report(who gateway.Party, fix position.Fix) {
	if !c.settings.LocationAddress.IsValid() {
		return
	}
	number := who.Number
	if _, planned := (numbering.Plan{}).Address(number, false); !planned {
		dialled, _ := numbering.Plan{}.Number(who.Address, false)
		number = cmp.Or(dialled, number)
	}
	c.stack.SendDatagram(c.settings.LocationAddress, position.EncodePush(number, fix, c.locationOrder()))
}

// Locate asks for one position of a radio, as a core asks for a terminal's.
func (c *core) Locate(radio, by gateway.Party, done func(gateway.Cause)) {
	if !c.locations.IsValid() {
		done(gateway.CauseUnsupported)
		return
	}
	asker, _ := numbering.Plan{}.Address(by.Number, false)
	uri := individualURI(radio.Address)
	c.ask(sipstack.Outgoing{
		Method: sip.MESSAGE, URI: uri, To: uri, From: individualURI(cmp.Or(by.Address, asker)),
		Content: sipstack.With("Event", c.profile.Events.Locate), Timeout: sipstack.RelayTimeout(c.profile.T1),
	}, func(res *sip.Response) { done(c.outcomeOf(res)) })
}

// LocationAddress is where cores push their radios' positions, if anywhere. Any goroutine may call it.
func (a *Adapter) LocationAddress() netip.AddrPort { return a.locations }

// listenPositions opens the socket for that, if an address is given.
func (a *Adapter) listenPositions(address netip.AddrPort) (netip.AddrPort, error) {
	dropped := a.config.Counters.Counter("pdt_dropped_location")
	if !address.IsValid() {
		return address, nil
	}
	conn, err := a.config.Network.ListenUDP(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	a.stack.Own(conn, func() {
		buffer := make([]byte, maxPush)
		for {
			n, from, err := conn.ReadFromUDPAddrPort(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err == nil {
				a.takePositions(buffer[:n], from.Addr().Unmap(), dropped)
			}
		}
	})
	return sipstack.Reachable(conn.LocalAddr(), a.config.MediaPublic), nil
}

// A pushedFix is one position, with the cores that may have sent it.
type pushedFix struct {
	number string
	fix    position.Fix
	cores  []*core
}

// takePositions reads one datagram, off the loop. A core's location server has
// a port of its own, so cores are known by their hosts, which several may share.
func (a *Adapter) takePositions(data []byte, from netip.Addr, dropped *counter.Counter) {
	var pushed []pushedFix
	for len(data) > 0 {
		var p pushedFix
		var rest []byte
		for _, c := range a.cores {
			if from != c.settings.Address.Addr() && from != c.settings.LocationAddress.Addr() {
				continue
			}
			if number, fix, after, err := position.DecodePush(data, c.locationOrder()); err == nil {
				p, rest = pushedFix{number, fix, append(p.cores, c)}, after
			}
		}
		if p.cores == nil {
			dropped.Inc()
			break
		}
		pushed, data = append(pushed, p), rest
	}
	if len(pushed) == 0 {
		return
	}
	queued := a.config.Loop.PostIdle(func() {
		for _, p := range pushed {
			taken := func(c *core) bool { return a.config.Gateway.ReportRadio(c, p.number, p.fix) }
			if !slices.ContainsFunc(p.cores, taken) {
				dropped.Inc()
			}
		}
	})
	if !queued {
		dropped.Inc()
	}
}
