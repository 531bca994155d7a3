package doctor

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
	"trunkgate/internal/sipstack"
	"trunkgate/pdt"
	"trunkgate/pdt/psip"
)

const patience = 2 * time.Second

var errSilent = errors.New("does not answer")

func (e *examination) connect(address string) error {
	conn, err := (&net.Dialer{Timeout: patience}).DialContext(e.ctx, "tcp", address)
	if err != nil {
		return err
	}
	return conn.Close()
}

// heartbeat sends one OPTIONS from the gateway's own address, which is how a peer knows it.
func heartbeat(from netip.AddrPort, dialect sipstack.Dialect, via string, out sipstack.Outgoing) error {
	conn, err := sipstack.ListenUDP(from)
	if err != nil {
		return fmt.Errorf("cannot be tried: %w", err)
	}
	log, counters, answered := slog.New(slog.DiscardHandler), &counter.Set{}, make(chan bool, 1)
	control := loop.Start(log, counters)
	dialect.T1, out.Method, out.Timeout = sipstack.DefaultT1, sip.OPTIONS, patience
	stack := sipstack.New(sipstack.Config{
		Loop: control, Log: log, Counters: counters, Request: func(*sipstack.Incoming) {},
		Via: func(sipstack.Flow) (string, int) {
			if via != "" {
				return via, 0
			}
			return from.Addr().String(), conn.LocalAddr().(*net.UDPAddr).Port
		},
		Dialect: func(netip.AddrPort) *sipstack.Dialect { return &dialect },
	})
	stack.ServeUDP(conn)
	defer stack.Close()
	defer control.Stop()
	control.Do(func() { stack.Send(out, func(res *sip.Response) { answered <- res != nil }) })
	if !<-answered {
		return errSilent
	}
	return nil
}

func (e *examination) tryCore(core pdt.CoreSettings) error {
	dialect, node := sipstack.Dialect{Expand: psip.Expand}, "s:"+core.Address.Addr().String()
	if !core.LongForm {
		dialect.Compact, dialect.ShortIDs = psip.Compact, true
	}
	return heartbeat(e.PDT.Listen, dialect, e.PDT.Node, sipstack.Outgoing{
		Flow: sipstack.Flow{Transport: sipstack.UDP, Remote: core.Address}, URI: node, To: node, From: "s:" + e.PDT.Node,
		Content: sipstack.With("Event", core.Profile.HeartbeatEvent),
	})
}

func (e *examination) checkPeers() {
	links := map[string]string{}
	if e.status != nil {
		for _, core := range e.status.Cores {
			links["core "+core.Name] = core.Link
		}
		for _, peer := range e.status.Peers {
			links["peer "+peer.Name] = peer.Link
		}
	}
	check := func(subject string, ours, theirs netip.AddrPort, try func() error) {
		advice := fmt.Sprintf("check the route to %s, and that it knows the gateway as %s; `trace` shows what is sent", theirs, ours)
		switch link := links[subject]; {
		case link == "starting":
			e.note(Warning, subject, "has not answered yet", advice)
		case link != "":
			e.judge(subject, map[string]error{"down": errSilent}[link], "answers", advice)
		case e.status != nil && e.status.Role == "active":
			e.note(Warning, subject, "is not known to the running daemon", "restart it")
		case e.status != nil || e.Virtual(ours.Addr()):
			e.note(Warning, subject, "can be tried only from the active box", "run this there")
		default:
			e.judge(subject, try(), "answers", advice)
		}
	}
	for i := 0; e.PDT != nil && i < len(e.PDT.Cores); i++ {
		core := e.PDT.Cores[i]
		check("core "+core.Name, e.PDT.Listen, core.Address, func() error { return e.tryCore(core) })
	}
	for i := 0; e.MCX != nil && i < len(e.MCX.Peers); i++ {
		peer := e.MCX.Peers[i]
		check("peer "+peer.Name, e.MCX.Listen, peer.Address, func() error {
			if peer.Transport != "udp" {
				return e.connect(peer.Address.String())
			}
			theirs := "sip:mcptt@" + peer.Domains[0]
			return heartbeat(e.MCX.Listen, sipstack.Dialect{}, "", sipstack.Outgoing{
				Flow: sipstack.Flow{Transport: sipstack.UDP, Remote: peer.Address}, URI: theirs, To: theirs, From: "sip:mcptt@" + e.MCX.Domain,
			})
		})
	}
	if e.PCF != nil {
		e.judge("pcf", e.connect(e.PCF.Address()), "takes connections", "check pcf.url, and the route to it")
	}
}
