package epoc

import (
	"cmp"
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/sipstack"
)

// TrunkSettings describes another PoC server that registers its users here.
// The core calls it a relay.
type TrunkSettings struct {
	Name    string         `yaml:"name"`
	Address netip.AddrPort `yaml:"address"`
	// AnyPort takes everything from its IP address as its own, which TCP and TLS need.
	AnyPort      bool          `yaml:"any_port"`
	Numbers      []NumberRange `yaml:"numbers"`
	MediaSources []netip.Addr  `yaml:"media_sources"`
}

// A NumberRange is written FIRST-LAST, or as one number.
type NumberRange struct{ First, Last string }

// UnmarshalText reads the written form.
func (r *NumberRange) UnmarshalText(text []byte) error {
	first, last, _ := strings.Cut(string(text), "-")
	r.First = strings.TrimSpace(first)
	r.Last = cmp.Or(strings.TrimSpace(last), r.First)
	if r.First == "" || len(r.First) != len(r.Last) || r.First > r.Last || strings.Trim(r.First+r.Last, "0123456789") != "" {
		return errors.New("must be a number, or a rising range of numbers of one length such as 32820200-32820299")
	}
	return nil
}

func (t *TrunkSettings) speaksFor(number string) bool {
	return slices.ContainsFunc(t.Numbers, func(r NumberRange) bool {
		return len(number) == len(r.First) && number >= r.First && number <= r.Last
	})
}

// trunkAt returns the trunk at an address, or nil for a terminal.
func (a *Adapter) trunkAt(from netip.AddrPort) *TrunkSettings {
	for i := range a.config.Trunks {
		if t := &a.config.Trunks[i]; t.Address == from || t.AnyPort && t.Address.Addr() == from.Addr() {
			return t
		}
	}
	return nil
}

// senderOf returns the number in whose name a request is made. A terminal has
// only its own; a trunk may name one in CallerMDN or P-Asserted-Identity.
func (a *Adapter) senderOf(in *sipstack.Incoming) string {
	if a.trunkAt(in.Flow.Remote) == nil {
		return a.numberOf(in.From().Address)
	}
	return cmp.Or(a.namedIn(in.Request), a.numberOf(in.From().Address))
}

func (a *Adapter) namedIn(req *sip.Request) string {
	var asserted []string
	for _, h := range req.GetHeaders("P-Asserted-Identity") {
		asserted = append(asserted, h.Value())
	}
	return a.numberIn(cmp.Or(extensionOf(req).Get("CallerMDN"), strings.Join(asserted, ",")))
}

// info takes a trunk's naming of its talker in SIP. With pttRequest it asks for
// the floor too; otherwise the name holds for the TBCP Requests that follow.
func (l *leg) info(in *sipstack.Incoming) {
	cause := l.leg.SetSpeaker(l.adapter.namedIn(in.Request))
	in.Respond(explain("pttCall", cause))
	if cause == gateway.Done && extensionOf(in.Request).Has("pttRequest") {
		l.request(tbcp.Message{})
	}
}

// relayed turns a trunk's TBCP into a client's, and reports false if it names a
// talker that it may not. A server announces Taken and Idle where a client asks
// and releases.
func (l *leg) relayed(m *tbcp.Message) bool {
	switch m.Type {
	case tbcp.Idle:
		// It may only be echoing ours, and an answer to that could echo for ever.
		if holder, _ := l.leg.Call().Floor.Holder(); holder.Leg == l.leg.ID || l.announced {
			*m, l.announced = tbcp.Message{Type: tbcp.Release, IgnoreSequence: true}, false
			return true
		}
		return false
	case tbcp.Taken, tbcp.TakenWantingAck:
		if m.Type == tbcp.TakenWantingAck {
			l.leg.Stream().SendControl(tbcp.Message{Type: tbcp.Ack, SSRC: l.leg.Stream().SSRC(), Acked: m.Type}.Encode())
		}
		m.Type, l.announced = tbcp.Request, true
	default:
	}
	if m.Type != tbcp.Request || m.URI == "" {
		return true
	}
	l.leg.Stream().FinishDrain() // the last speaker's release comes first
	if l.leg.SetSpeaker(l.adapter.numberIn(m.URI)) != gateway.Done {
		l.adapter.unregistered.Inc()
		l.leg.Stream().SendControl(tbcp.Message{Type: tbcp.Deny, SSRC: l.leg.Stream().SSRC(), DenyReason: tbcp.DenyListenOnly}.Encode())
		return false
	}
	return true
}
