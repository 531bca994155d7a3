package pdt

import (
	"cmp"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/charset"
	"trunkgate/internal/profile"
	"trunkgate/internal/shortdata"
	"trunkgate/internal/sipstack"
)

// Deliver sends a text or a status to a radio or a group.
func (c *core) Deliver(m gateway.Message, done func(gateway.Cause)) {
	contentType, body, err := shortdata.Encode(m, c.profile.Charset, c.profile.Charset)
	if err != nil {
		done(gateway.CauseBadText)
		return
	}
	var content sipstack.Content
	if m.Sealed != nil {
		content = sipstack.With("Call-Info", c.profile.EncodeCallInfo(profile.CallInfo{Encrypted: true}))
		if !m.IsStatus {
			contentType = shortdata.Binary
		}
	}
	uri := individualURI(m.To.Address)
	if m.ToGroup {
		uri = groupURI(m.To.Address)
	}
	c.ask(sipstack.Outgoing{
		Method: sip.MESSAGE, URI: uri, To: uri, From: individualURI(m.From.Address),
		Content: content.WithBody(contentType, body), Timeout: sipstack.RelayTimeout(c.profile.T1),
	}, func(res *sip.Response) { done(c.outcomeOf(res)) })
}

// message takes a text or a status from the radio side.
func (c *core) message(in *sipstack.Incoming) {
	gw := c.config.Gateway
	sender, hasSender := addressIn(in.From().Address, "p")
	m := gateway.Message{From: gw.Directory.PartyAt(sender)}
	sealed := c.profile.DecodeCallInfo(sipstack.Header(in.Request, "Call-Info")).Encrypted
	cause := shortdata.Decode(&m, sipstack.Header(in.Request, "Content-Type"), in.Body(), sealed, func(name string, data []byte) (string, error) {
		return charset.Decode(cmp.Or(name, c.profile.Charset), data)
	})
	gsi, _ := addressIn(in.Recipient, "g")
	group, isGroup := gw.Directory.GroupAt(gsi)
	switch user, isUser := c.userIn(in); {
	case !hasSender:
		cause = gateway.CauseMalformed
	case isUser:
		m.To = gateway.Party{Number: user.MDN, Address: user.ISI}
	case isGroup:
		m.To, m.ToGroup = gateway.Party{Number: group.GDN, Address: group.GSI}, true
	case in.Recipient.Scheme == "g":
		cause = gateway.CauseUnknownGroup
	default:
		cause = gateway.CauseUnknownCalled
	}
	if cause != gateway.Done {
		m.To.Number = cmp.Or(m.To.Number, dialled(in))
		gw.RefuseMessage(m, cause)
		c.conclude(in, cause)
		return
	}
	in.Hold()
	gw.Send(m, c, func(d gateway.Delivery) { c.conclude(in, d.Cause) })
}
