package mcx

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/loosesdp"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/sipstack"
)

const (
	linksKeptAs    = "mcx link "
	ipConnectivity = "mcdata.ipconn"
	tunnelFormat   = "MCDATA"
	sendingPort    = "mcdata-ipconn-s-port"
)

// A commandLink is the dialog of an aircraft's tunnel: MCData IP connectivity
// toward an airspace platform (the low-altitude standard's 8.3).
type commandLink struct {
	dialog
	State gateway.LinkState `json:"state"` // filled in by keep
	// HeldUp and HeldDown say which directions are on hold. Up is from the aircraft.
	HeldUp   bool `json:"held_up,omitempty"`
	HeldDown bool `json:"held_down,omitempty"`
	// Addressed says that the peer has named an address, so that 0.0.0.0 from it means a hold.
	Addressed bool `json:"addressed,omitempty"`

	link *gateway.Link
}

// tunnelIn finds the far end in a description, and the index of its line, which is -1 if there is none.
// An address that the peer merely claims could be anybody's, so its own is used instead.
func (p *peer) tunnelIn(d mcsdp.Description) (remote netip.AddrPort, from uint16, index int) {
	index = slices.IndexFunc(d.Lines, func(l mcsdp.Line) bool {
		return l.Kind == mcsdp.Application && l.Open() && l.Protocol == mcsdp.UDP && len(l.Formats) > 0 && strings.EqualFold(l.Formats[0], tunnelFormat)
	})
	if index < 0 {
		return remote, 0, index
	}
	line := d.Lines[index]
	if remote = line.Address; !slices.Contains(p.sources, remote.Addr()) {
		remote = netip.AddrPortFrom(p.sources[0], remote.Port())
	}
	parameters := strings.ReplaceAll(loosesdp.About(line.Attributes, "fmtp", tunnelFormat), " ", ";")
	port, err := strconv.ParseUint(loosesdp.Parameter(parameters, sendingPort), 10, 16)
	if err != nil {
		port = 0
	}
	return remote, uint16(port), index
}

func (a *Adapter) linkInvited(r request) {
	offer, _ := descriptionIn(r.Request)
	remote, from, index := r.peer.tunnelIn(offer)
	c := &commandLink{}
	_, cause := r.peer.guest(r.info.Caller)
	switch {
	case index < 0 && !strings.Contains(r.info.Kind+sipstack.Header(r.Request, "P-Asserted-Service"), "ipconn"): // short data or a file, over MSRP
		cause = gateway.CauseUnsupported
	case index < 0:
		cause = gateway.CauseBadMedia
	case cause == gateway.Done:
		c.link, cause = a.gw.OpenLink(gateway.LinkState{
			Aircraft: r.info.Caller, Platform: r.target(), Peer: r.peer.Name(), Local: netip.AddrPortFrom(a.config.MediaLocal, 0), Remote: remote, From: from,
		}, c.release)
	}
	if c.link == nil {
		r.refuse(cause)
		return
	}
	c.dialog = r.peer.newDialog(c, ipConnectivity, "link", c.link.ID, false)
	c.session = r.Session(c)
	c.direct(offer.Lines[index])
	c.session.Accept(c.accepting(r.Request, sipstack.Content{}).WithBody(mcbody.Body{c.answer(offer, index)}.Join()))
	c.keep()
}

func (c *commandLink) answer(offer mcsdp.Description, index int) mcbody.Part {
	lines, port := offer.Refusal(), c.link.Local.Port()
	if _, from, _ := c.peer.tunnelIn(offer); from != 0 { // the parameter is optional, so it is only answered
		lines[index] = lines[index].With("fmtp", tunnelFormat+" "+sendingPort+"="+strconv.Itoa(int(port)))
	}
	lines[index] = lines[index].At(port).Answering(offer.Lines[index])
	return c.describe(lines)
}

func (c *commandLink) key() string { return linksKeptAs + strconv.Itoa(int(c.link.ID)) }

func (c *commandLink) keep() {
	c.State = c.link.LinkState
	c.snapshot()
	c.peer.gw.Keep(c.key(), encode(c))
}

func (c *commandLink) follow(d mcsdp.Description) {
	if remote, from, index := c.peer.tunnelIn(d); index >= 0 {
		c.link.Move(remote, from)
		c.direct(d.Lines[index])
	}
	c.keep()
}

// direct follows a hold, or its end (RFC 3264 8.4).
func (c *commandLink) direct(theirs mcsdp.Line) {
	addressed := !theirs.Address.Addr().IsUnspecified()
	c.HeldUp = !theirs.Sends()
	c.HeldDown = !theirs.Receives() || c.Addressed && !addressed
	c.Addressed = c.Addressed || addressed
	c.link.Hold(c.HeldUp, c.HeldDown)
}

func (c *commandLink) Request(in *sipstack.Incoming) {
	if asksForOffer(in) {
		c.offerBothWays()
	}
	r, unhandled := c.routine(in)
	offer, _ := descriptionIn(in.Request)
	switch _, _, index := c.peer.tunnelIn(offer); {
	case !unhandled:
	case in.Method == sip.BYE:
		c.end(reasonIn(in.Request, gateway.CauseNormal))
	case in.Method == sip.INFO:
		in.Respond(sip.StatusOK, sipstack.Content{})
	case r.offerless() && r.IsInvite():
		c.accept(r, sipstack.Content{}, c.describe(c.Ours.Lines))
	case r.offerless():
		c.accept(r, sipstack.Content{})
	case index < 0:
		r.refuse(gateway.CauseBadMedia)
	default:
		c.follow(offer)
		c.accept(r, sipstack.Content{}, c.answer(offer, index))
	}
}

func (c *commandLink) Confirmed(ack *sip.Request) {
	if answer, ok := descriptionIn(ack); ok {
		c.follow(answer)
	}
}

func (c *commandLink) release(cause gateway.Cause) {
	c.hangUp(cause, false)
	c.peer.gw.Keep(c.key(), nil)
}

func (c *commandLink) end(cause gateway.Cause) {
	c.release(cause)
	c.link.Ended(cause)
}

func (c *commandLink) lost()                     { c.end(gateway.CauseNoAnswer) }
func (c *commandLink) Failed(f sipstack.Failure) { c.end(failureOf(f)) }
func (c *commandLink) Answered(*sip.Response)    {}

func (a *Adapter) restoreLinks() {
	restore(a, linksKeptAs, func(_ string, c *commandLink) bool {
		if !c.resume(a, c, true) {
			return false
		}
		var cause gateway.Cause
		if c.link, cause = a.gw.OpenLink(c.State, c.release); c.link == nil {
			c.hangUp(cause, false)
			return false
		}
		c.link.Hold(c.HeldUp, c.HeldDown)
		return true
	})
}
