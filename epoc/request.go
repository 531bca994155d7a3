package epoc

import (
	"cmp"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/annexc"
	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

const (
	allowed = "INVITE,ACK,CANCEL,OPTIONS,BYE,REGISTER,UPDATE,MESSAGE,INFO"
	// heartbeatMisses is how many heartbeats a terminal may miss and stay registered.
	heartbeatMisses = 3
)

// request handles what a terminal sends outside a dialog. The standard
// challenges only REGISTER, so everything else counts only from the flow on
// which its sender registered. Its Request-URI is reduced to the number dialled.
func (a *Adapter) request(in *sipstack.Incoming) {
	if in.Method == sip.REGISTER {
		a.register(in)
		return
	}
	reg, ok := a.registeredOn(in)
	in.Recipient = sip.Uri{User: cmp.Or(a.numberOf(in.Recipient), a.numberOf(in.To().Address))}
	switch {
	case in.Method == sip.OPTIONS && (ok || a.fromServer(in)):
		a.heartbeat(in, reg)
	case !ok:
		a.refuseUnregistered(in)
	case in.IsInvite():
		a.invited(in, reg)
	case in.Method == sip.MESSAGE:
		a.message(in, reg)
	default:
		in.RespondOnce(sip.StatusMethodNotAllowed, sipstack.With("Allow", allowed))
	}
}

// fromServer reports whether a trunk or a proxy makes a request for itself.
func (a *Adapter) fromServer(in *sipstack.Incoming) bool {
	trunk := a.trunkAt(in.Flow.Remote)
	return trunk != nil && !trunk.speaksFor(a.senderOf(in)) || !in.Flow.Proxy.IsValid() && a.isProxy(in.Flow.Remote)
}

func (a *Adapter) registeredOn(in *sipstack.Incoming) (gateway.Registration, bool) {
	if reg, ok := a.gw.Registration(a.senderOf(in)); ok && flowOf(reg) == in.Flow {
		return reg, true
	}
	return gateway.Registration{}, false
}

// heartbeat is 9.2.2. It changes nothing that a repeat would harm, so it needs no transaction.
func (a *Adapter) heartbeat(in *sipstack.Incoming, reg gateway.Registration) {
	lifetime := a.config.Heartbeat
	content := carrying(pttext.New("pttHeartBeat").WithInt("LifeTime", seconds(lifetime)))
	in.RespondOnce(sip.StatusOK, content.With("Contact", a.contact("", in.Flow.Transport)).With("Allow", allowed))
	a.gw.Heartbeat(reg.MDN, heartbeatMisses*lifetime+lifetime/2)
}

// uri names a user or a group at the gateway.
func (a *Adapter) uri(number string) string {
	return (&sip.Uri{User: number, Host: a.addresses["listen"].Addr().String()}).String()
}

// contact is where the gateway takes requests for a number, or for itself if that is empty.
func (a *Adapter) contact(number, transport string) string {
	if number != "" {
		number += "@"
	}
	contact := "<sip:" + number + a.addressFor(transport).String()
	if transport != sipstack.UDP {
		contact += ";transport=" + strings.ToLower(transport)
	}
	return contact + ">"
}

func extensionOf(m sip.Message) pttext.Header {
	var values []string
	for _, h := range m.GetHeaders(pttext.Name) {
		values = append(values, h.Value())
	}
	return pttext.Parse(strings.Join(values, ";"))
}

func carrying(h pttext.Header) sipstack.Content { return sipstack.With(pttext.Name, h.String()) }

// explain gives 200 for Done, and otherwise the standard's "456XX": a fitting
// status, and the annex C value.
func explain(service string, cause gateway.Cause) (status int, content sipstack.Content) {
	value, status := annexc.Encode(cause)
	if cause == gateway.Done {
		return status, carrying(pttext.New(service))
	}
	if content = carrying(pttext.New(service).WithInt("Cause", value)); status == sip.StatusServiceUnavailable {
		content = content.With("Retry-After", "5")
	}
	return status, content
}

func causeIn(m sip.Message, otherwise gateway.Cause) gateway.Cause {
	if value, ok := extensionOf(m).Int("Cause"); ok {
		return annexc.FromValue(value)
	}
	return otherwise
}

func seconds(d time.Duration) int { return int((d + time.Second - 1) / time.Second) }

func digit(set bool) int {
	if set {
		return 1
	}
	return 0
}
