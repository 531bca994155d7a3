package mcx

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/mcbody"
	"trunkgate/internal/sipstack"
)

// A request is one from a peer, with its body read.
type request struct {
	*sipstack.Incoming
	peer *peer
	body mcbody.Body
	info mcbody.Info // its URIs are canonical
	// spelled is the caller as the peer wrote it, and named says that it wrote it in the body.
	spelled string
	named   bool
	// These two are set if the INVITE has been taken on already, by a call that failed.
	session  *sipstack.Session
	handover *handover
}

// takeOn returns the session of an INVITE, with that handler.
func (r request) takeOn(handler sipstack.Handler) *sipstack.Session {
	if r.session == nil {
		return r.Session(handler)
	}
	r.handover.Handler = handler
	return r.session
}

// read fills in from the headers what the info body leaves out. A caller that the body names
// but that cannot be read is never taken from the headers, which name the peer's server.
func (p *peer) read(in *sipstack.Incoming) (r request, err error) {
	r = request{Incoming: in, peer: p}
	r.body, r.info, err = bodyOf(in.Request)
	if err != nil {
		return r, err
	}
	i := &r.info
	i.Service = cmp.Or(i.Service, serviceIn(sipstack.Header(in.Request, "P-Asserted-Service")))
	r.named = i.Caller != ""
	r.spelled = cmp.Or(i.Caller, uriIn(sipstack.Header(in.Request, "P-Asserted-Identity")), in.From().Address.String())
	i.Target, i.Group = p.called(i.Target), p.called(i.Group)
	i.Caller, i.OriginatedBy = p.canonical(r.spelled), p.standIn(i.OriginatedBy)
	if r.urgent() || i.Group != "" { // A home answers for whoever calls in its groups.
		i.Caller = p.standIn(r.spelled)
	}
	return r, nil
}

func bodyOf(m sip.Message) (mcbody.Body, mcbody.Info, error) {
	body, err := mcbody.Split(sipstack.Header(m, "Content-Type"), m.Body())
	if err != nil {
		return nil, mcbody.Info{}, err
	}
	info, err := body.Info()
	return body, info, err
}

// uriIn reads the first URI of a header's value.
func uriIn(value string) string {
	if _, bracketed, ok := strings.Cut(value, "<"); ok {
		value, _, _ = strings.Cut(bracketed, ">")
	}
	first, _, _ := strings.Cut(value, ",")
	return first
}

// urgent reports whether the request is a call for help, or the end of one.
func (r request) urgent() bool {
	i := r.info
	raises := i.Emergency == mcbody.True || i.Peril == mcbody.True || i.Alert == mcbody.True
	return raises || r.Method == sip.MESSAGE && (i.Alert == mcbody.False || i.Emergency == mcbody.False)
}

// mayCallForHelp errs toward yes, since it must not cost the parsing of a body.
func mayCallForHelp(req *sip.Request) bool {
	return slices.ContainsFunc([]string{"emergency-ind", "alert-ind", "imminentperil-ind"}, func(indicator string) bool {
		return bytes.Contains(req.Body(), []byte(indicator))
	})
}

// target is whom a request is for.
func (r request) target() string {
	return cmp.Or(r.peer.called(r.body.Recipient()), r.info.Target, r.peer.called(r.Recipient.String()))
}

// namesNobody reports whether the request is addressed only to one of our services.
func (r request) namesNobody() bool {
	if r.body.Recipient() != "" {
		return r.peer.called(r.body.Recipient()) == ""
	}
	user, _ := splitURI(r.target())
	_, _, known := r.peer.gw.Directory.Recipient(r.peer.numberOf(r.target()))
	service := slices.Contains([]mcbody.Service{mcbody.Voice, mcbody.Video, mcbody.Data}, mcbody.Service(user))
	return r.info.Target == "" && !known && (service || r.peer.ownerOf(r.target()) == nil && !isNumber(user))
}

func isNumber(text string) bool { return text != "" && strings.Trim(text, "+0123456789") == "" }

// of returns a request within a guest's dialog as that guest's, if its body names nobody.
func (r request) of(user string) request {
	if !r.named {
		r.info.Caller = user
	}
	return r
}
