package epoc

import (
	"cmp"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/annexc"
	"trunkgate/internal/pttext"
	"trunkgate/internal/shortdata"
	"trunkgate/internal/sipstack"
)

// message takes a MESSAGE: a text or a status (9.2.6), or a change of working group (9.2.3.3).
func (a *Adapter) message(in *sipstack.Incoming, reg gateway.Registration) {
	ext := extensionOf(in.Request)
	if ext.Has("pttWorkGrpUpd") {
		cause := a.gw.SetWorkGroup(reg.MDN, a.numberIn(ext.Get("GDN")))
		in.Respond(explain("pttWorkGrpUpd", cause))
		return
	}
	m := gateway.Message{From: gateway.Party{Number: reg.MDN}}
	sealed, _ := ext.Int("e2ee")
	read := func(name string, data []byte) (string, error) { return readText(a.config.TextEncoding, name, data) }
	cause := shortdata.Decode(&m, sipstack.Header(in.Request, "Content-Type"), in.Body(), sealed == 1, read)
	var known bool
	dialled := cmp.Or(in.Recipient.User, in.To().Address.User)
	m.To, m.ToGroup, known = a.gw.Directory.Recipient(dialled)
	switch kind, typed := ext.Int("MessageType"); {
	case cause != gateway.Done:
	case typed && kind == 1 && !m.ToGroup:
		cause = gateway.CauseUnknownGroup
	case !known, typed && kind == 0 && m.ToGroup:
		cause = gateway.CauseUnknownCalled
	default:
		in.Hold()
		a.gw.SendFromTerminal(m, func(d gateway.Delivery) {
			status, content := explain("pttMessage", d.Cause)
			if d.RadiosMissed {
				content = content.With("Warning", `399 trunkgate "Not delivered to the radio side"`)
			}
			in.Respond(status, content)
		})
		return
	}
	m.To.Number = dialled
	a.gw.RefuseMessage(m, cause)
	in.Respond(explain("pttMessage", cause))
}

// Deliver is message 3 of figure 22, or message 4 of figure 24.
func (a *Adapter) Deliver(reg gateway.Registration, m gateway.Message, done func(gateway.Cause)) {
	contentType, body, err := shortdata.Encode(m, a.config.TextEncoding, unicode16)
	if err != nil {
		a.config.Loop.After(0, func() { done(gateway.CauseBadText) })
		return
	}
	from, ext := m.From.Number, pttext.New("pttMessage").WithInt("MessageType", digit(m.ToGroup)).WithInt("e2ee", digit(m.Sealed != nil))
	if m.ToGroup {
		from, ext = m.To.Number, ext.With("CallerMDN", m.From.Number)
	}
	a.ask(reg, sip.MESSAGE, from, carrying(ext).WithBody(contentType, body), func(res *sip.Response) { done(outcomeOf(res)) })
}

// ask sends a request to a terminal, from a number or from the server itself.
func (a *Adapter) ask(reg gateway.Registration, method sip.RequestMethod, from string, content sipstack.Content, done func(*sip.Response)) {
	// RFC 3428 has no Contact in a MESSAGE, but the examples of 9.2 do, and terminals are built to those.
	content = content.With("Contact", a.contact(from, reg.Contact.Transport)).With("Allow", allowed)
	a.stack.Send(sipstack.Outgoing{
		Flow: flowOf(reg), Method: method, URI: reg.Contact.URI, From: a.uri(from), To: a.uri(reg.MDN),
		Route: reg.Contact.Path, Content: content, Timeout: sipstack.RelayTimeout(a.config.T1),
	}, done)
}

// outcomeOf reads a final answer, which is nil if none came.
func outcomeOf(res *sip.Response) gateway.Cause {
	const outOfSequence = 432
	switch {
	case res == nil:
		return gateway.CauseNoAnswer
	case res.IsSuccess():
		return gateway.Done
	case res.StatusCode == outOfSequence:
		return gateway.CauseOutOfSequence
	}
	return causeIn(res, annexc.FromStatus(res.StatusCode))
}
