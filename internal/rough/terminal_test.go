package rough

import (
	"crypto/md5"
	"fmt"
	"net/netip"
	"strings"
	"time"
)

const (
	terminalHeartbeat = 10 * time.Second
	authAnswer        = "5ec7e7"
)

// A terminal is an ePoC handset. It registers for as long as it is on.
type terminal struct {
	handset
	registered bool
	beating    bool         // The gateway has had a heartbeat since then, and so will miss the next.
	upkeep     *appointment // its next heartbeat or attempt to register
	round      int          // outdates the answers to earlier ones
}

func (w *world) newTerminal(index int) *terminal {
	p := &person{name: fmt.Sprint("terminal", index), number: fmt.Sprint(32820200 + index), address: uint32(1048577 + index)}
	p.peer, p.uri = p.name, "sip:"+p.number+"@"+ourDomain
	outside := netip.AddrFrom4([4]byte{198, 51, 100, byte(10 + index)})
	inside := outside
	if w.happens(0.6) {
		inside, outside = netip.AddrFrom4([4]byte{203, 0, 113, byte(10 + index)}), natHost
	}
	t := &terminal{}
	t.agent = newAgent(w.newHost(p.name, inside, outside, uint16(10000+4000*index)), 5060, t.serve)
	t.person, p.device = p, t
	t.contact = fmt.Sprintf("<sip:%s@%s:5060>", p.number, inside)
	t.overTCP, t.queues, t.dial = w.happens(0.25), w.happens(0.5), t.invitation
	t.port.watch = t.watch
	if w.happens(0.5) {
		t.fixed = new(t.openPorts())
	}
	t.reset()
	return t
}

func (t *terminal) watch(p packet) { t.w.watchSignalling(t.person, parse(p.data, false)) }

func (t *terminal) at(number string) string { return "sip:" + number + "@" + gatewayHost.String() }

func (t *terminal) later(d time.Duration, do func()) {
	t.round++
	t.upkeep.cancel()
	t.upkeep = t.after(d, do)
}

func (t *terminal) registerSoon() {
	t.registered = false
	t.later(t.w.between(500*time.Millisecond, 3*time.Second), t.register)
}

// connected opens the terminal's connection, if it needs one.
func (t *terminal) connected() bool {
	if !t.overTCP || t.stream != nil {
		return true
	}
	t.stream = t.connect(t.gateway)
	if t.stream == nil {
		return false
	}
	t.stream.watch, t.stream.receive = t.watch, t.receive
	t.stream.gone = func() {
		t.stream = nil
		t.registerSoon()
	}
	return true
}

func (t *terminal) register() {
	if !t.connected() {
		t.registerSoon()
		return
	}
	me, round := t.at(t.person.number), t.round
	d := t.newDialog(me, me)
	d.target = "sip:" + gatewayHost.String()
	first := "Ptt-Extension: pttRegister;UEID=8600000" + t.person.number + ";Version=1"
	conclude := func(answer *message) {
		switch {
		case t.round != round:
		case answer.succeeded():
			t.registered, t.beating = true, false
			t.later(t.w.between(0, terminalHeartbeat), t.heartbeat)
		default:
			t.registerSoon()
		}
	}
	d.request("REGISTER", with("Expires: 3600", first), func(answer *message) {
		if answer != nil && answer.status == 401 && t.round == round {
			d.request("REGISTER", t.proof(answer, d.target), conclude)
		} else {
			conclude(answer)
		}
	})
}

// proof answers the AuC's challenge, or the gateway's own.
func (t *terminal) proof(challenge *message, uri string) content {
	number, digest := t.person.number, challenge.get("WWW-Authenticate")
	second := "Ptt-Extension: pttRegister;IMSI=4600000" + number
	if digest == "" {
		return with("Expires: 3600", second+";MSAuthCode="+authAnswer)
	}
	hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
	realm, nonce := following(digest, `realm="`, `"`), following(digest, `nonce="`, `"`)
	response := hash(hash(number, realm, password), nonce, "00000001", "c", "auth", hash("REGISTER", uri))
	return with("Expires: 3600", second, fmt.Sprintf(
		`Authorization: Digest username=%q, realm=%q, nonce=%q, uri=%q, response=%q, qop=auth, nc=00000001, cnonce="c"`,
		number, realm, nonce, uri, response))
}

func (t *terminal) heartbeat() {
	round := t.round
	beat := with("Ptt-Extension: pttHeartBeat;IMSI=4600000" + t.person.number)
	t.newDialog(t.at(t.person.number), "sip:"+gatewayHost.String()).request("OPTIONS", beat, func(answer *message) {
		switch {
		case t.round != round:
		case answer.succeeded():
			t.beating = true
			t.later(terminalHeartbeat, t.heartbeat)
		case answer == nil && t.stream != nil:
			t.stream.reset(true)
		default:
			t.registerSoon()
		}
	})
}

func (t *terminal) serve(in *incoming) {
	extension := in.get("Ptt-Extension")
	switch {
	case in.method == "INVITE":
		t.invited(in)
	case strings.Contains(extension, "pttSysAuth"):
		in.respond(200, with("Ptt-Extension: pttSysAuth;MSAuthCode="+authAnswer))
	case strings.Contains(extension, "pttKickOff"):
		in.respond(200, content{})
		t.registerSoon()
	default:
		// It acknowledges a stun and takes no notice, so that the gateway has to enforce it.
		in.respond(200, content{})
	}
}

func (t *terminal) invitation(w *wish, sdp string) (*dialog, content) {
	extension := "Ptt-Extension: pttCall;CallType=3;pttRequest"
	if w.emergency {
		extension += ";PrioAttribute=1"
	}
	if w.encrypted {
		extension += ";e2ee=1"
	}
	if w.broadcast {
		extension += ";CallAttribute=1"
	}
	return t.newDialog(t.at(t.person.number), t.at(w.group.number)), with(extension).carrying("application/sdp", sdp)
}

func (t *terminal) text(to string) {
	extension := "Ptt-Extension: pttMessage;MessageType=0;e2ee=0"
	if t.w.group(to) != nil {
		extension = "Ptt-Extension: pttMessage;MessageType=1;e2ee=0"
	}
	c := with(extension).carrying("text/plain;charset=UTF-8", "集合")
	t.newDialog(t.at(t.person.number), t.at(to)).request("MESSAGE", c, func(*message) {})
}

// switchOff pulls the battery.
func (t *terminal) switchOff() {
	if t.stream != nil {
		t.stream.reset(false)
	}
	t.forget()
	t.reset()
	t.registered, t.deaf = false, true
}

func (t *terminal) switchOn() {
	t.deaf = false
	t.registerSoon()
}
