package epoc

import (
	"encoding/xml"
	"errors"
	"net"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/position"
	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

// readReports takes the datagrams of 9.2.8.4 until the socket is closed.
func (a *Adapter) readReports(conn sipstack.PacketConn) {
	buffer := make([]byte, 128)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		mdn, fix, err := position.DecodeReport(buffer[:n])
		if err != nil {
			a.badReports.Inc()
			continue
		}
		a.config.Loop.PostIdle(func() {
			if !a.gw.Report(mdn, from.Addr().Unmap(), fix) {
				a.badReports.Inc()
			}
		})
	}
}

type reportingRules struct {
	XMLName  xml.Name `xml:"ePoCGgcfgMessage"`
	Cycle    uint16   `xml:"globalPositioning>reportingCycle"`
	Duration uint32   `xml:"globalPositioning>duration"`
	BySpeed  *bySpeed `xml:"globalPositioning>speedBasedCycles"`
}

type bySpeed struct {
	Slow uint16 `xml:"lowSpeed,omitempty"`
	Fast uint16 `xml:"highSpeed,omitempty"`
}

// Locate is 9.2.8.2, or with reporting 9.2.8.3.
func (a *Adapter) Locate(reg gateway.Registration, by gateway.Party, reporting *gateway.Reporting, done func(gateway.Cause)) {
	content := carrying(pttext.New("pttCfgUpdate").WithInt("UpdType", 0))
	switch {
	case reporting == nil:
		// The example has this lifetime, and a type for its empty body.
		content = carrying(pttext.New("pttGgUpdate")).With("Expires", "1800").WithBody("application/xml", nil)
	case !reporting.Reset:
		rules := reportingRules{Cycle: reporting.Cycle, Duration: reporting.Duration}
		if reporting.Slow != 0 || reporting.Fast != 0 {
			rules.BySpeed = &bySpeed{reporting.Slow, reporting.Fast}
		}
		content = content.WithBody("application/xml", document(rules))
	}
	a.ask(reg, sip.MESSAGE, by.Number, content, func(res *sip.Response) { done(outcomeOf(res)) })
}

// listenReports opens location_listen, if it is set.
func (a *Adapter) listenReports() error {
	if !a.config.LocationListen.IsValid() {
		return nil
	}
	conn, err := a.config.Network.ListenUDP(a.config.LocationListen)
	if err == nil {
		a.addresses["location_listen"] = a.public(conn.LocalAddr())
		a.stack.Own(conn, func() { a.readReports(conn) })
	}
	return err
}
