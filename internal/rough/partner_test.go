package rough

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"trunkgate/mcx/mcpt"
)

const ourDomain, theirDomain = "iwf.example", "mc.example"

var partnerHost = netip.MustParseAddr("192.0.2.30")

// A partner is an MC system. It is the home of one group, and has guests in the others.
type partner struct {
	home
	guests []*guest
}

func (w *world) newPartner() *partner {
	p := &partner{}
	p.agent = newAgent(w.newHost("partner", partnerHost, partnerHost, 44000), 5090, p.serve)
	p.contact = "<sip:mcptt@" + partnerHost.String() + ":5060>"
	p.port.watch = p.watch
	p.group, p.mood = w.group(partnerGroup), willing
	p.local = &person{name: "commander", peer: "partner", uri: "sip:commander@" + theirDomain, device: p}
	p.group.home = p.local
	p.newWire = p.openWire
	for index := range 2 {
		p.guests = append(p.guests, p.newGuest(index))
	}
	return p
}

// addressee finds the guest whom a request is for.
func (p *partner) addressee(m *message) *guest {
	_, target, _ := strings.Cut(m.body, "<mcptt-request-uri")
	target, _, _ = strings.Cut(target, "</mcptt-request-uri")
	for _, g := range p.guests {
		if strings.Contains(target, g.person.uri) {
			return g
		}
	}
	return nil
}

func (p *partner) watch(in packet) {
	m := parse(in.data, false)
	if g := p.addressee(m); g != nil && m.method == "INVITE" {
		p.w.watchSignalling(g.person, m)
	}
}

func (p *partner) serve(in *incoming) {
	switch g := p.addressee(in.message); {
	case in.method == "INVITE" && g != nil:
		g.invited(in)
	case in.method == "INVITE":
		p.invited(in)
	default:
		in.respond(200, with("Expires: "+cmp.Or(in.get("Expires"), "0"), "SIP-ETag: 1"))
	}
}

func (p *partner) restart() {
	p.home.restart()
	for _, g := range p.guests {
		g.reset()
		g.affiliateAll()
	}
}

// request words one of MCPTT: the parameters go into its mcptt-info, and the part, if any, before that.
func (p *partner) request(target, caller, parameters, partType, part string, headers ...string) (*dialog, content) {
	info := `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + parameters +
		uriElement("mcptt-request-uri", target) + uriElement("mcptt-calling-user-id", caller) +
		`</mcptt-Params></mcpttinfo>`
	body := "--b\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n\r\n" + info + "\r\n--b--\r\n"
	if part != "" {
		body = "--b\r\nContent-Type: " + partType + "\r\n\r\n" + part + "\r\n" + body
	}
	headers = append(headers, "P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt")
	return p.newDialog("sip:mcptt@"+theirDomain, "sip:mcptt@"+ourDomain), with(headers...).carrying("multipart/mixed;boundary=b", body)
}

func uriElement(name, uri string) string {
	return fmt.Sprintf(`<%[1]s type="Normal"><mcpttURI>%[2]s</mcpttURI></%[1]s>`, name, uri)
}

func flagElement(name string, value bool) string {
	return fmt.Sprintf(`<%[1]s type="Normal"><mcpttBoolean>%[2]t</mcpttBoolean></%[1]s>`, name, value)
}

func sessionType(w *wish) string {
	if w.emergency {
		return "<session-type>prearranged</session-type>" + flagElement("emergency-ind", true)
	}
	return "<session-type>prearranged</session-type>"
}

// A guest is a user of the partner in the groups that the gateway controls.
type guest struct {
	handset
	partner    *partner
	affiliated map[*group]bool
	alert      alert
}

// An alert is what a guest knows of its emergency alert.
type alert struct {
	sent     time.Time // the latest raising or cancelling
	group    *group
	raised   bool
	accepted bool
}

func (p *partner) newGuest(index int) *guest {
	who := &person{name: fmt.Sprint("guest", index), number: fmt.Sprint(32820300 + index), peer: "partner"}
	who.uri = "sip:" + who.name + "@" + theirDomain
	g := &guest{partner: p, handset: handset{agent: p.agent, person: who, mc: true, queues: p.w.happens(0.5)}}
	who.device, g.dial = g, g.invitation
	g.reset()
	return g
}

func (g *guest) invitation(w *wish, sdp string) (*dialog, content) {
	return g.partner.request(w.group.uri, g.person.uri, sessionType(w), "application/sdp", sdp)
}

func (g *guest) affiliateAll() {
	g.affiliated = map[*group]bool{}
	for _, to := range g.w.groups {
		if to != g.partner.group && g.w.entitled(g.person, to) {
			g.affiliate(to)
		}
	}
}

// affiliate tries until it succeeds, or the user is known not to be a member.
func (g *guest) affiliate(to *group) {
	presence := fmt.Sprintf(`<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity=%q>`+
		`<tuple id=%q><status><m:affiliation client="urn:uuid:1"/></status></tuple></presence>`, to.uri, g.person.uri)
	d, c := g.partner.request(to.uri, g.person.uri, "", "application/pidf+xml", presence, "Event: presence", "Expires: 4294967295")
	d.request("PUBLISH", c, func(answer *message) {
		g.affiliated[to] = answer.succeeded()
		if !answer.succeeded() && g.w.entitled(g.person, to) {
			g.after(2*time.Second, func() { g.affiliate(to) })
		}
	})
}

// toggleAlert raises an alert, or cancels the one that the user has raised.
func (g *guest) toggleAlert(in *group) {
	if g.alert.raised {
		in = g.alert.group
	}
	g.alert = alert{sent: time.Now(), group: in, raised: !g.alert.raised}
	d, c := g.partner.request(in.uri, g.person.uri, flagElement("alert-ind", g.alert.raised), "", "")
	d.request("MESSAGE", c, func(answer *message) { g.alert.accepted = answer.succeeded() })
}

// An mcWire is the partner's floor control server for its own group.
type mcWire struct {
	partner *partner
	trunk   *trunk
	portPair
	farVoice, farFloor netip.AddrPort
	source             source
	announcements      uint16
}

func (p *partner) openWire(t *trunk) wire {
	m := &mcWire{partner: p, trunk: t, source: p.w.newSource()}
	m.voice, m.floor = p.open(p.nextNumber()), p.open(p.nextNumber())
	m.voice.watch = p.w.newEar(p.local).watch
	m.voice.receive, m.floor.receive = m.receiveVoice, m.receiveFloor
	return m
}

func (m *mcWire) sdp() string { return sdpOf(partnerHost, m.portPair, "MCPTT", "mc_priority=15") }

func (m *mcWire) describe() content { return content{}.carrying("application/sdp", m.sdp()) }

// invitation is for the first of the group's members, as a home invites those who have affiliated.
func (m *mcWire) invitation(w *wish) (*dialog, content) {
	p, member := m.partner, m.partner.w.terminals[0]
	for _, t := range p.w.terminals {
		if t.registered && p.w.entitled(t.person, p.group) {
			member = t
			break
		}
	}
	parameters := sessionType(w) + uriElement("mcptt-calling-group-id", p.group.uri)
	return p.request(member.person.uri, p.local.uri, parameters, "application/sdp", m.sdp())
}

func (m *mcWire) learn(from *message) {
	if voice := mediaPort(from.body, "m=audio "); voice.IsValid() {
		m.farVoice, m.farFloor = voice, mediaPort(from.body, "m=application ")
	}
}

func (m *mcWire) tell(subtype byte, about claim) {
	out := mcpt.Message{Type: mcpt.Type(subtype), SSRC: m.source.ssrc}
	if request, _ := mcpt.Decode(about.echo); len(request) > 0 && about.talker != "" {
		out = out.WithText(mcpt.UserID, about.talker).WithTrack(request[0].Track())
	}
	if subtype == floorTaken {
		out = out.WithText(mcpt.Talker, m.partner.local.uri)
	}
	if subtype == floorTaken || subtype == floorIdle {
		m.announcements++
		out = out.WithNumber(mcpt.Sequence, m.announcements)
	}
	if !m.partner.deaf {
		m.floor.send(m.farFloor, out.Encode())
	}
}

func (m *mcWire) speak(payload []byte) {
	if !m.partner.deaf {
		m.voice.send(m.farVoice, m.source.packet(payload, 0, nil))
	}
}

func (m *mcWire) receiveVoice(p packet) {
	if m.trunk.up() && !m.partner.deaf && !isRTCP(p.data) {
		m.trunk.heard(p.data)
	}
}

func (m *mcWire) receiveFloor(p packet) {
	messages, _ := mcpt.Decode(p.data)
	if !m.trunk.up() || m.partner.deaf || len(messages) == 0 {
		return
	}
	priority, _ := messages[0].Octet(mcpt.Priority)
	c := claim{talker: messages[0].Text(mcpt.UserID), priority: int(priority), echo: p.data}
	switch messages[0].Type {
	case mcpt.Request:
		m.trunk.requested(c)
	case mcpt.Release:
		m.trunk.released(c)
	default:
	}
}
