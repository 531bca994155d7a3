package epoc

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/sipstack"
)

// ProxySettings describes an outbound proxy whose Path, Via and SDP are believed.
type ProxySettings struct {
	Address netip.AddrPort `yaml:"address"`
}

func (a *Adapter) isProxy(address netip.AddrPort) bool {
	return slices.Contains(a.config.Proxies, ProxySettings{Address: address})
}

// screen decides which flow a request counts for, before its dialog or its
// sender's registration is looked for. If it reports false, the request is dealt with.
func (a *Adapter) screen(in *sipstack.Incoming) bool {
	proxied := in.Flow.Proxy.IsValid()
	trunk := a.trunkAt(in.Flow.Remote)
	if trunk == nil && !proxied {
		trunk = a.trunkOverTCP(in)
	}
	switch {
	case trunk != nil && !proxied:
		a.trunkLinks[trunk.Name].heard(in.Flow)
		return true
	case trunk != nil:
		return a.refuseProxy(in, "A trunk may not come through a proxy")
	case in.Forwarded():
		return a.refuseProxy(in, "This proxy is not named in epoc.proxies")
	case !proxied && a.isProxy(in.Flow.Remote):
		return in.Method != sip.REGISTER || a.refuseProxy(in, "The proxy must keep the terminal's Via")
	case in.Method == sip.REGISTER:
		return true
	}
	reg, registered := a.gw.Registration(a.senderOf(in))
	return !registered || a.screenRegistered(in, reg)
}

func (a *Adapter) screenRegistered(in *sipstack.Incoming, reg gateway.Registration) bool {
	own := flowOf(reg)
	switch {
	case in.Flow.Proxy.IsValid() && !mayHaveWritten(reg.Contact, in.SentBy().Addr()):
		// A proxy need not correct a "received" that the sender wrote itself, unless the Via's host is false too.
		return a.refuseUnregistered(in)
	case in.Flow == own:
		return true
	case sameSocket(in.Flow, own):
		in.Flow = own
		return true
	case besideOwnFlow(in, own):
		return a.screenConnection(in, reg)
	case in.To().Params.Has("tag") && !a.stack.Knows(in.Flow):
		// Its dialog will follow it once it has registered. A 481 would make it give the call up.
		return a.refuseUnregistered(in)
	}
	return true
}

func mayHaveWritten(c gateway.Contact, viaHost netip.Addr) bool {
	return viaHost == c.SentBy.Addr() || viaHost == c.Remote.Addr()
}

// sameSocket reports whether two flows differ only in how a terminal's packets get from its port to
// us. A proxy may change the transport for a large request, and need not stay in a dialog's route.
func sameSocket(flow, own sipstack.Flow) bool {
	downgraded := own.Transport == sipstack.TLS && flow.Transport != sipstack.TLS
	return flow.Remote == own.Remote && (flow.Proxy.IsValid() || own.Proxy.IsValid()) && !downgraded
}

// besideOwnFlow reports whether a request came over TCP from the address of a terminal
// that registered over UDP, as RFC 3261 18.1.1 orders above 1,300 octets.
func besideOwnFlow(in *sipstack.Incoming, own sipstack.Flow) bool {
	if in.Flow.Remote.Addr() != own.Remote.Addr() || in.Flow.Proxy != own.Proxy || own.Transport == sipstack.TLS {
		return false
	}
	if own.Proxy.IsValid() {
		return strings.EqualFold(in.SenderVia().Transport, sipstack.TCP)
	}
	return in.Flow.Transport == sipstack.TCP && own.Transport == sipstack.UDP
}

// screenConnection lets such a request count for the registered flow. Behind NAT the
// address may be a neighbour's too, so there the user's password is asked for if it has one.
func (a *Adapter) screenConnection(in *sipstack.Incoming, reg gateway.Registration) bool {
	user, _ := a.gw.Directory.User(reg.MDN)
	hasPassword := user.Digest.Hash != ""
	sameVia := in.SentBy().IsValid() && in.SentBy() == reg.Contact.SentBy
	switch {
	case in.IsAck(), in.IsCancel(): // These cannot be challenged, and must name an INVITE that has passed.
	case sameVia && (!reg.Contact.BehindNAT || !hasPassword):
	case !hasPassword:
		return a.refuseUnregistered(in)
	default:
		// The answer to the challenge may come on yet another connection.
		anyPort := in.Flow
		anyPort.Remote = netip.AddrPortFrom(in.Flow.Remote.Addr(), 0)
		if !a.passwordProven(in, user, anyPort) {
			return false
		}
	}
	in.Flow = flowOf(reg)
	return true
}

// trunkOverTCP finds the UDP trunk that has opened a connection for a large request, and gives that its flow.
func (a *Adapter) trunkOverTCP(in *sipstack.Incoming) *TrunkSettings {
	if in.Flow.Transport != sipstack.TCP || in.Method == sip.REGISTER {
		return nil
	}
	trunk := a.trunkAt(netip.AddrPortFrom(in.Flow.Remote.Addr(), in.SentBy().Port()))
	if trunk != nil {
		in.Flow = sipstack.Flow{Transport: sipstack.UDP, Remote: trunk.Address}
	}
	return trunk
}

// refuseProxy always reports false.
func (a *Adapter) refuseProxy(in *sipstack.Incoming, why string) bool {
	if !in.IsAck() {
		a.badProxies.Inc()
		a.config.Log.Debug("request refused", "from", in.Flow, "why", why)
		status, content := explain(serviceOf(in), gateway.CauseNotPermitted)
		in.RespondOnce(status, content.With("Warning", `399 trunkgate "`+why+`"`))
	}
	return false
}

// refuseUnregistered always reports false.
func (a *Adapter) refuseUnregistered(in *sipstack.Incoming) bool {
	if !in.IsAck() {
		a.unregistered.Inc()
		in.RespondOnce(explain(serviceOf(in), gateway.CauseRegisterAgain))
	}
	return false
}

// serviceOf returns the identifier that a refusal of the request carries.
func serviceOf(in *sipstack.Incoming) string {
	switch in.Method {
	case sip.REGISTER:
		return "pttRegister"
	case sip.OPTIONS:
		return "pttHeartBeat"
	case sip.MESSAGE:
		return "pttMessage"
	default:
		return "pttCall"
	}
}
