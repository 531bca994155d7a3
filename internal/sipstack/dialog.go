package sipstack

import (
	"net/netip"
	"slices"

	"github.com/emiago/sipgo/sip"
)

// Dialog is all that is needed to go on with a dialog (RFC 3261 clause 12),
// as plain data.
type Dialog struct {
	Flow      Flow     `json:"flow"`
	CallID    string   `json:"call_id"`
	LocalURI  string   `json:"local_uri"`
	LocalTag  string   `json:"local_tag"`
	LocalSeq  uint32   `json:"local_seq"`
	RemoteURI string   `json:"remote_uri"`
	RemoteTag string   `json:"remote_tag"`
	RemoteSeq uint32   `json:"remote_seq"`
	Target    string   `json:"target"`
	Routes    []string `json:"routes,omitempty"`
	// Contact is our own, as last sent.
	Contact string `json:"contact,omitempty"`
}

func (s *Stack) newDialog(out Outgoing) Dialog {
	dialect := s.Dialect(out.Flow.Remote)
	d := Dialog{
		Flow: out.Flow, CallID: out.CallID, Target: out.URI,
		LocalURI: out.From, LocalTag: dialect.tag(), LocalSeq: max(out.Seq, 1), RemoteURI: out.To,
	}
	if out.Route != "" {
		d.Routes = []string{out.Route}
	}
	if d.CallID == "" {
		d.CallID = dialect.callID()
	}
	return d
}

func (d *Dialog) request(s *Stack, method sip.RequestMethod, seq uint32, toParams string, content Content) *sip.Request {
	var target sip.Uri
	_ = sip.ParseUri(d.Target, &target) // written by us, or parsed before
	req := sip.NewRequest(method, target)
	if d.RemoteTag != "" {
		toParams += ";tag=" + d.RemoteTag
	}
	dialect := s.Dialect(d.Flow.Remote)
	via := &sip.ViaHeader{ProtocolName: "SIP", ProtocolVersion: "2.0", Transport: d.Flow.Transport}
	via.Host, via.Port = s.Via(d.Flow)
	if via.Params.Add("branch", dialect.branch()); !dialect.ShortIDs {
		via.Params.Add("rport", "")
	}
	callID := sip.CallIDHeader(d.CallID)
	req.AppendHeader(&callID)
	req.AppendHeader(sip.NewHeader("From", "<"+d.LocalURI+">;tag="+d.LocalTag))
	req.AppendHeader(sip.NewHeader("To", "<"+d.RemoteURI+">"+toParams))
	req.AppendHeader(&sip.CSeqHeader{SeqNo: seq, MethodName: method})
	req.AppendHeader(via)
	for _, route := range d.Routes {
		req.AppendHeader(sip.NewHeader("Route", route))
	}
	req.AppendHeader(sip.NewHeader("Max-Forwards", "70"))
	content.addTo(req)
	return req
}

// learn takes the peer's side of the dialog from its INVITE or its 2xx.
func (d *Dialog) learn(m sip.Message, contact *sip.ContactHeader) {
	d.retarget(contact)
	d.Routes = nil // a Path serves the first request only
	for _, h := range m.GetHeaders("Record-Route") {
		d.Routes = append(d.Routes, h.Value())
	}
	if _, answer := m.(*sip.Response); answer {
		slices.Reverse(d.Routes)
	}
}

func (d *Dialog) retarget(contact *sip.ContactHeader) {
	if contact != nil && !contact.Address.Wildcard {
		d.Target = contact.Address.String()
	}
}

// withContact notes the Contact in a message of ours, or adds the last one if it has none.
func (d *Dialog) withContact(content Content) Content {
	if contact := content.Header("Contact"); contact != "" {
		d.Contact = contact
	} else if d.Contact != "" {
		return content.With("Contact", d.Contact)
	}
	return content
}

// holds is lenient about absent tags: the BYE in YJ/T 43.2 9.2.4.2.1 has no
// To tag. The flow and Call-ID have matched already.
func (d *Dialog) holds(req *sip.Request) bool {
	local, remote := tagOf(req.To().Params), tagOf(req.From().Params)
	return (local == "" || local == d.LocalTag) && (remote == "" || d.RemoteTag == "" || remote == d.RemoteTag)
}

func hostOnly(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr(), 0) }
