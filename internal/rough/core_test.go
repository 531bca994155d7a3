package rough

import (
	"fmt"
	"net/netip"
	"strconv"
	"strings"
)

const radioAddress = 1048600

var coreHost = netip.MustParseAddr("192.0.2.20")

// A core is an eSCC with its AuC and one radio.
type core struct {
	home
	// renumbers makes it begin each of its bursts at sequence number 1.
	renumbers bool
}

func (w *world) newCore() *core {
	c := &core{renumbers: w.happens(0.3)}
	c.agent = newAgent(w.newHost("core", coreHost, coreHost, 40000), 5070, c.serve)
	c.compact, c.contact = true, "<s:core.pdt.cn;maddr="+coreHost.String()+":5060>"
	c.group, c.mood = w.group(radioGroup), willing
	c.local = &person{name: "radio", peer: "core", address: radioAddress, device: c}
	c.group.home = c.local
	c.newWire = c.openWire
	return c
}

func (c *core) serve(in *incoming) {
	registering := in.method == "REGISTER" && !strings.Contains(in.get("Contact"), "expires=0")
	switch {
	case in.method == "INVITE":
		c.invited(in)
	case registering && in.get("Authorization") == "":
		in.respond(401, with("WWW-Authenticate: i=8dfea84f1cec491aeec8,1a2b,c0ffee,"+authAnswer+",70ce70ce70"))
	default:
		in.respond(200, content{})
	}
}

// order sends a stun or a revive.
func (c *core) order(p *person, event string, done func(*message)) {
	d := c.newDialog("p:1081057", fmt.Sprint("p:", p.address))
	d.request("PUBLISH", with("Event: "+event, "Authorization: t=70ce70ce70"), done)
}

// A radioWire carries floor messages and voice in one RTP stream.
type radioWire struct {
	core   *core
	trunk  *trunk
	port   *port
	far    netip.AddrPort
	source source
}

func (c *core) openWire(t *trunk) wire {
	r := &radioWire{core: c, trunk: t, port: c.open(c.nextNumber()), source: c.w.newSource()}
	r.port.watch, r.port.receive = c.w.newEar(c.local).watch, r.receive
	return r
}

func (r *radioWire) describe() content {
	body := fmt.Sprintf("o=%s\r\nm=%d 100 NVOC\r\na=ptime:60\r\n", coreHost, r.port.number)
	return content{}.carrying("application/sdp", body)
}

func (r *radioWire) invitation(w *wish) (*dialog, content) {
	c, priority := r.describe(), ordinaryPriority
	if w.emergency {
		priority = emergencyPriority
	}
	c.headers = append(c.headers, fmt.Sprint("Priority: ", priority))
	if w.encrypted {
		c.headers = append(c.headers, "Call-Info: e=1")
	}
	return r.core.newDialog(fmt.Sprint("p:", radioAddress), radioGroupURI), c
}

func (r *radioWire) learn(m *message) {
	if far := mediaPort(m.body, "m="); far.IsValid() {
		r.far = far
	}
}

// The default profile's operations.
const askOperation, releaseOperation = 1, 4

var operations = map[byte]byte{floorGranted: 2, floorDeny: 3, floorTaken: 5, floorIdle: 6, floorRevoke: 7}

func (r *radioWire) tell(subtype byte, about claim) {
	address, _ := strconv.Atoi(about.talker)
	if about.talker == r.core.local.name {
		address = radioAddress
	}
	if subtype == floorTaken && r.core.renumbers {
		r.source.sequence = 0
	}
	element := append([]byte{operations[subtype], byte(about.priority), 0}, octets(uint32(address))...)
	r.send(r.source.packet(nil, floorElement, element))
}

func (r *radioWire) speak(payload []byte) {
	link := append(append([]byte{0, 0, 0}, octets(radioGroupAddress)...), octets(radioAddress)...)
	r.send(r.source.packet(payload, linkElement, link))
}

func (r *radioWire) send(data []byte) {
	if !r.core.deaf {
		r.port.send(r.far, data)
	}
}

func (r *radioWire) receive(p packet) {
	if !r.trunk.up() || r.core.deaf {
		return
	}
	elements, payload := readRTP(p.data)
	if len(payload) > 0 {
		r.trunk.heard(p.data)
	}
	floor := elements[floorElement]
	if len(floor) != 6 {
		return
	}
	c := claim{talker: fmt.Sprint(uint24(floor[3:])), priority: int(floor[1])}
	switch floor[0] {
	case askOperation:
		r.trunk.requested(c)
	case releaseOperation:
		r.trunk.released(c)
	}
}
