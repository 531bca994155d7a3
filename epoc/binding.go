package epoc

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/sipstack"
)

// A registration is replicated, so what it keeps of a REGISTER is bounded.
const (
	maxContactURI = 512
	maxPath       = 1024
)

// A binding is what a REGISTER asks for (RFC 3261 10.3 steps 6 and 7). With none of these it only asks what there is.
type binding struct {
	add     *sip.Uri // a user has one, so only the first counts
	expires time.Duration
	remove  []sip.Uri
	all     bool // remove every one
}

// bindingIn reports false if the request is malformed.
func bindingIn(req *sip.Request, longest time.Duration) (b binding, ok bool) {
	general := sipstack.Header(req, "Expires")
	for _, h := range req.Headers() {
		contact, isContact := h.(*sip.ContactHeader)
		if !isContact {
			continue
		}
		text := general
		for _, param := range contact.Params {
			if strings.EqualFold(param.K, "expires") {
				text = param.V
			}
		}
		expires, valid := parseExpires(text, longest)
		switch {
		case !valid, contact.Address.Wildcard && expires != 0:
			return b, false
		case contact.Address.Wildcard:
			b.all = true
		case expires == 0:
			b.remove = append(b.remove, contact.Address)
		case b.add == nil:
			b.add, b.expires = &contact.Address, expires
		}
	}
	return b, !b.all || b.add == nil
}

func parseExpires(text string, longest time.Duration) (time.Duration, bool) {
	if text == "" {
		return longest, true
	}
	// A number that is too large comes back as the largest, as RFC 3261 20.19 wants.
	n, _ := strconv.ParseUint(text, 10, 32)
	return min(time.Duration(n)*time.Second, longest), sipstack.IsNumber(text)
}

// names reports whether a URI to be removed is the registered one. Parameters differ too often to count.
func (b binding) names(registered string) bool {
	var bound sip.Uri
	if sip.ParseUri(registered, &bound) != nil {
		return false
	}
	for _, uri := range b.remove {
		sameHost := strings.EqualFold(uri.Host, bound.Host) && portOf(uri) == portOf(bound)
		if sameHost && sipstack.Number(uri) == sipstack.Number(bound) {
			return true
		}
	}
	return false
}

func portOf(uri sip.Uri) uint16 { return uint16(cmp.Or(uri.Port, 5060)) }

func flowOf(reg gateway.Registration) sipstack.Flow { return flowTo(reg.Contact) }

func flowTo(c gateway.Contact) sipstack.Flow {
	return sipstack.Flow{Transport: c.Transport, Remote: c.Remote, Proxy: c.Proxy}
}

// contactOf returns where the sender of a REGISTER is. It reports false if its Contact or Path is too long.
func contactOf(in *sipstack.Incoming, uri sip.Uri) (gateway.Contact, bool) {
	c := gateway.Contact{
		Transport: in.Flow.Transport, Remote: in.Flow.Remote, Proxy: in.Flow.Proxy,
		URI: uri.String(), SentBy: in.SentBy(), Asked: in.Asked(),
		BehindNAT: in.SentBy().Addr() != in.Flow.Remote.Addr(),
	}
	if c.Proxy.IsValid() {
		var path []string
		for _, h := range in.GetHeaders("Path") {
			path = append(path, h.Value())
		}
		c.Path = strings.Clone(strings.Join(path, ", "))
	} else {
		c.Connected, c.ListenPort = c.Transport != sipstack.UDP, listenPortOf(in, uri)
	}
	return c, len(c.URI) <= maxContactURI && len(c.Path) <= maxPath
}

// listenPortOf returns where a terminal takes requests if it does not listen where it sends from, or 0.
func listenPortOf(in *sipstack.Incoming, contact sip.Uri) uint16 {
	viaPort, apart := in.ListensApart()
	host, _ := sipstack.AddressOf(contact.Host)
	switch {
	case !apart:
		return 0
	case host == in.Flow.Remote.Addr():
		return portOf(contact)
	}
	return viaPort
}
