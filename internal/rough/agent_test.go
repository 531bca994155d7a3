package rough

import (
	"fmt"
	"net/netip"
	"time"
)

const (
	t1 = 500 * time.Millisecond
	t2 = 4 * time.Second
	// patience is how long a peer waits for an answer. Handsets do not wait the 32 s of RFC 3261.
	patience = 8 * time.Second
)

// An agent is a peer's SIP transactions.
type agent struct {
	*host
	gateway netip.AddrPort
	compact bool // pSIP
	contact string
	port    *port
	overTCP bool
	stream  *stream
	// serve takes each new request outside a dialog.
	serve func(*incoming)
	// deaf makes it ignore everything, and fussy refuse every re-INVITE and UPDATE.
	deaf, fussy bool

	life     int // restarts
	serial   int
	outgoing map[string]*outgoing
	incoming map[string]*incoming
	dialogs  map[string]*dialog
}

func newAgent(h *host, gatewayPort uint16, serve func(*incoming)) *agent {
	a := &agent{host: h, gateway: netip.AddrPortFrom(gatewayHost, gatewayPort), serve: serve}
	a.port = h.open(5060)
	a.port.receive = a.receive
	a.forget()
	return a
}

// forget is a restart: every transaction, dialog and timer is gone without a word.
func (a *agent) forget() {
	a.life++
	a.outgoing = map[string]*outgoing{}
	a.incoming = map[string]*incoming{}
	a.dialogs = map[string]*dialog{}
}

// after is the world's, for something that a restart forgets.
func (a *agent) after(d time.Duration, do func()) *appointment {
	life := a.life
	return a.w.after(d, func() {
		if a.life == life {
			do()
		}
	})
}

func (a *agent) token() string {
	a.serial++
	return fmt.Sprintf("%d.%d", a.base, a.serial)
}

func (a *agent) transmit(m *message) {
	switch {
	case a.deaf:
	case !a.overTCP:
		a.port.send(a.gateway, m.encode(a.compact))
	case a.stream != nil:
		a.stream.send(m.encode(a.compact))
	}
}

// repeat sends a message now, and again at growing intervals for as long as it is wanted.
func (a *agent) repeat(m *message, pause time.Duration, wanted func() bool) {
	a.transmit(m)
	if a.overTCP && m.status == 0 {
		return
	}
	a.after(pause, func() {
		if wanted() {
			a.repeat(m, min(2*pause, t2), wanted)
		}
	})
}

func (a *agent) receive(p packet) {
	if a.deaf {
		return
	}
	m := parse(p.data, a.compact)
	if m.status != 0 {
		a.answered(m)
	} else {
		a.requested(m)
	}
}

func keyOf(m *message, method string) string {
	return m.get("Call-ID") + " " + m.tag("From") + " " + m.sequence() + " " + method
}

// An outgoing request waits for its answer, and then for repeats of that.
type outgoing struct {
	request    *message
	done       func(*message) // nil once it has been called
	proceeding bool
	abandoned  bool
	ack        *message
}

// send starts a transaction. done gets the final answer, or nil if none comes.
func (a *agent) send(m *message, done func(*message)) {
	out := &outgoing{request: m, done: done}
	a.outgoing[keyOf(m, m.method)] = out
	a.repeat(m, t1, func() bool { return out.done != nil && !out.proceeding })
	a.after(patience, func() {
		if out.done == nil {
			return
		}
		out.done, out.abandoned = nil, true
		if out.proceeding {
			a.send(out.sibling("CANCEL", m.get("To")), func(*message) {})
		}
		done(nil)
	})
}

// sibling builds a CANCEL, or the ACK for a refusal.
func (out *outgoing) sibling(method, to string) *message {
	m := out.request
	return &message{method: method, uri: m.uri, headers: []string{
		"Via: " + m.get("Via"), "From: " + m.get("From"), "To: " + to,
		"Call-ID: " + m.get("Call-ID"), "CSeq: " + m.sequence() + " " + method, "Max-Forwards: 70",
	}}
}

func (a *agent) answered(answer *message) {
	out := a.outgoing[keyOf(answer, answer.answers())]
	if out == nil {
		return
	}
	inviting := out.request.method == "INVITE"
	if answer.status < 200 {
		out.proceeding = inviting
		return
	}
	if inviting {
		a.acknowledge(out, answer)
	}
	if done := out.done; done != nil {
		out.done = nil
		done(answer)
	}
}

// An incoming request keeps its answer, for repeats.
type incoming struct {
	*message
	agent        *agent
	answer       *message
	ownTag       string
	acknowledged func(ack *message)
}

func (a *agent) requested(m *message) {
	invitation := a.incoming[keyOf(m, "INVITE")]
	if m.method == "ACK" {
		if invitation != nil && invitation.acknowledged != nil {
			invitation.acknowledged(m)
			invitation.acknowledged = nil
		}
		return
	}
	if known := a.incoming[keyOf(m, m.method)]; known != nil {
		if known.answer != nil {
			a.transmit(known.answer)
		}
		return
	}
	in := &incoming{message: m, agent: a, ownTag: a.token()}
	a.incoming[keyOf(m, m.method)] = in
	switch {
	case m.method == "CANCEL":
		in.cancel(invitation)
	case m.tag("To") != "":
		a.withinDialog(in)
	default:
		a.serve(in)
	}
}

func (in *incoming) cancel(invitation *incoming) {
	if invitation == nil {
		in.respond(481, content{})
		return
	}
	in.respond(200, content{})
	if invitation.pending() {
		invitation.respond(487, content{})
	}
}

func (in *incoming) pending() bool { return in.answer == nil || in.answer.status < 200 }

func (in *incoming) to() string {
	if in.tag("To") != "" {
		return in.get("To")
	}
	return in.get("To") + ";tag=" + in.ownTag
}

func (in *incoming) respond(status int, c content) {
	in.answer = &message{status: status, body: c.body, headers: append([]string{
		"Via: " + in.get("Via"), "From: " + in.get("From"), "To: " + in.to(),
		"Call-ID: " + in.get("Call-ID"), "CSeq: " + in.get("CSeq"),
	}, c.headers...)}
	if in.method != "INVITE" || status < 200 {
		in.agent.transmit(in.answer)
		return
	}
	if in.acknowledged == nil {
		in.acknowledged = func(*message) {}
	}
	giveUp := time.Now().Add(64 * t1)
	in.agent.repeat(in.answer, t1, func() bool { return in.acknowledged != nil && time.Now().Before(giveUp) })
}
