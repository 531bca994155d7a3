package rough

import (
	"fmt"
	"strconv"
	"strings"
)

// A dialog is a peer's side of one INVITE, or the headers of a request outside any.
type dialog struct {
	agent         *agent
	callID        string
	local, remote string // From and To, in our requests
	target        string
	sequence      int
	// description returns our SDP, and learn takes the gateway's latest.
	description func() content
	learn       func(*message)
	ended       func()
}

func (a *agent) newDialog(from, to string) *dialog {
	token := a.token()
	return &dialog{agent: a, callID: token, local: "<" + from + ">;tag=" + token, remote: "<" + to + ">", target: to}
}

func (d *dialog) build(method string, sequence int, c content) *message {
	a, transport := d.agent, "UDP"
	if a.overTCP {
		transport = "TCP"
	}
	return &message{method: method, uri: d.target, body: c.body, headers: append([]string{
		fmt.Sprintf("Via: SIP/2.0/%s %s:5060;branch=z9hG4bK%s", transport, a.inside, a.token()),
		"From: " + d.local,
		"To: " + d.remote,
		"Call-ID: " + d.callID,
		"CSeq: " + strconv.Itoa(sequence) + " " + method,
		"Max-Forwards: 70",
		"Contact: " + a.contact,
	}, c.headers...)}
}

func (d *dialog) request(method string, c content, done func(*message)) {
	d.sequence++
	d.agent.send(d.build(method, d.sequence, c), done)
}

// invite calls done with the final answer. After a success the dialog is up.
func (d *dialog) invite(c content, done func(*message)) {
	d.request("INVITE", c, func(answer *message) {
		if answer.succeeded() {
			d.establish(answer)
			d.agent.dialogs[d.callID] = d
			d.learn(answer)
		}
		done(answer)
	})
}

func (d *dialog) establish(answer *message) {
	address, _, _ := strings.Cut(d.remote, ";tag=")
	d.remote = address + ";tag=" + answer.tag("To")
	d.target = following(answer.get("Contact"), "<", ">")
}

// acknowledge answers a final answer to an INVITE. A success that comes too late is hung up.
func (a *agent) acknowledge(out *outgoing, answer *message) {
	if out.ack != nil {
		a.transmit(out.ack)
		return
	}
	m := out.request
	d := &dialog{agent: a, callID: m.get("Call-ID"), local: m.get("From"), remote: m.get("To")}
	d.sequence, _ = strconv.Atoi(m.sequence())
	d.establish(answer)
	out.ack = out.sibling("ACK", d.remote)
	if answer.succeeded() {
		out.ack = d.build("ACK", d.sequence, content{})
	}
	a.transmit(out.ack)
	if answer.succeeded() && out.abandoned && m.tag("To") == "" {
		d.request("BYE", with("Ptt-Extension: pttExit"), func(*message) {})
	}
}

// accept answers the gateway's INVITE, and makes the dialog its own.
func (d *dialog) accept(in *incoming, headers ...string) {
	d.agent, d.callID = in.agent, in.get("Call-ID")
	d.local, d.remote = in.to(), in.get("From")
	d.target = following(in.get("Contact"), "<", ">")
	d.agent.dialogs[d.callID] = d
	d.answerOffer(in, headers...)
}

func (d *dialog) answerOffer(in *incoming, headers ...string) {
	d.learn(in.message)
	in.acknowledged = d.learn
	c := d.description()
	c.headers = append(append(c.headers, "Contact: "+d.agent.contact), headers...)
	in.respond(200, c)
}

func (a *agent) withinDialog(in *incoming) {
	d := a.dialogs[in.get("Call-ID")]
	renegotiating := in.method == "INVITE" || in.method == "UPDATE"
	switch {
	case d == nil:
		in.respond(481, content{})
	case in.method == "BYE":
		in.respond(200, content{})
		d.drop()
	case renegotiating && a.fussy:
		in.respond(pick(a.w, []int{403, 488, 491, 500}), content{})
	case in.method == "INVITE", renegotiating && in.body != "":
		d.answerOffer(in)
	default:
		in.respond(200, content{})
	}
}

func (d *dialog) up() bool { return d.agent != nil && d.agent.dialogs[d.callID] == d }

func (d *dialog) drop() {
	if d.up() {
		delete(d.agent.dialogs, d.callID)
		d.ended()
	}
}

func (d *dialog) hangUp(c content) {
	if d.up() {
		d.request("BYE", c, func(*message) {})
		d.drop()
	}
}

// verify asks whether the gateway still has the dialog, and drops it if not.
func (d *dialog) verify(method string, c content) {
	d.request(method, c, func(answer *message) {
		switch {
		case answer.succeeded():
			d.learn(answer)
		case answer == nil:
			d.hangUp(with("Ptt-Extension: pttExit"))
		case answer.status == 481:
			d.drop()
		}
	})
}
