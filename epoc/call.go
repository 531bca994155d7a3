package epoc

import (
	"bytes"
	"cmp"

	"github.com/emiago/sipgo/sip"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/media"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/pttext"
	"trunkgate/internal/record"
	"trunkgate/internal/sipstack"
)

// Values of tables 17 to 19.
const (
	groupCall          = 3
	ambientListening   = 15
	emergencyCall      = 1 // PrioAttribute
	preEmptiveCall     = 2 // PrioAttribute
	broadcastAttribute = 1 // CallAttribute
)

func (a *Adapter) newLeg(reg gateway.Registration) *leg {
	return &leg{adapter: a, flow: flowOf(reg), storedLeg: storedLeg{
		BehindNAT: reg.Contact.BehindNAT || a.config.AlwaysLatch,
		Private:   privateAddress(reg.Contact),
		Ours: pocsdp.Description{
			ID: uint64(a.config.Loop.Random().Uint32()), Direction: pocsdp.SendRecv, PacketTime: defaultPacketTime,
		},
	}}
}

func (l *leg) streamConfig() media.StreamConfig {
	return media.StreamConfig{
		Local: l.adapter.config.MediaLocal, Sources: l.sources(l.Theirs), Events: l,
		Announces: l.adapter.trunkAt(l.flow.Remote) != nil, Hidden: l.BehindNAT,
	}
}

// invited takes a terminal's INVITE, which starts a call (9.2.4.1) or joins one (9.2.4.4).
func (a *Adapter) invited(in *sipstack.Incoming, reg gateway.Registration) {
	ext := extensionOf(in.Request)
	dialled := in.Recipient.User
	group, known := a.gw.Directory.Group(dialled)
	offer, err := pocsdp.Decode(in.Body())
	callType, typed := ext.Int("CallType")
	var admitted *gateway.Leg
	var cause gateway.Cause
	l := a.newLeg(reg)
	codecs := codecsOf(offer)
	if len(bytes.TrimSpace(in.Body())) == 0 { // our answer makes the offer (RFC 3261 13.2.1)
		l.offering, codecs, err = true, media.Codecs(), nil
	}
	switch {
	case cmp.Or(a.numberIn(ext.Get("CallerMDN")), reg.MDN) != reg.MDN:
		cause = gateway.CauseNotPermitted
	case typed && callType != groupCall:
		cause = gateway.CauseUnsupported
	case !known:
		cause = gateway.CauseUnknownGroup
	case err != nil:
		cause = gateway.CauseBadMedia
	default:
		l.Theirs = offer
		admitted, cause = a.gw.Admit(gateway.Arrival{
			Group: group, Caller: gateway.Party{Number: reg.MDN}, Traits: traitsOf(ext), WantsFloor: ext.Has("pttRequest"),
			Terms: termsOf(offer), Codecs: codecs, Session: l, Stream: l.streamConfig(),
		})
	}
	if admitted == nil {
		a.gw.RecordRefusal(record.Record{Type: record.Group, From: record.Party{Number: reg.MDN}, Group: dialled, Emergency: traitsOf(ext).Emergency}, cause)
		in.Respond(explain("pttCall", cause))
		return
	}
	l.leg, l.session = admitted, in.Session(l)
	admitted.Proceed()
}

func traitsOf(ext pttext.Header) gateway.Traits {
	is := func(name string, value int) bool { n, _ := ext.Int(name); return n == value }
	return gateway.Traits{
		Emergency: is("PrioAttribute", emergencyCall), PreEmptive: is("PrioAttribute", preEmptiveCall),
		Broadcast: is("CallAttribute", broadcastAttribute), Encrypted: is("e2ee", 1),
	}
}

// Invite is message 2 of figure 13.
func (a *Adapter) Invite(out *gateway.Leg, reg gateway.Registration) error {
	l, call := a.newLeg(reg), out.Call()
	formats, err := formatsToOffer(out)
	if err != nil {
		return err
	}
	if err = out.Open(l, l.streamConfig()); err != nil {
		return err
	}
	l.leg = out
	l.Ours.Formats = formats
	l.Ours.Floor, l.declarer = l.floorToOffer(), declarerOf(call)
	invite := sipstack.Outgoing{
		Flow: l.flow, URI: reg.Contact.URI, Route: reg.Contact.Path, From: a.uri(call.Group.GDN), To: a.uri(reg.MDN),
	}
	switch {
	case call.Listening(): // 9.2.7
		invite.From, l.Ours.Direction, l.Ours.Layout = a.uri(call.Caller.Number), pocsdp.RecvOnly, []pocsdp.Line{{Voice: true}}
	case out.Relay != "": // the trunk is invited for the group, not for one of its users
		invite.URI, invite.To = "sip:"+call.Group.GDN+"@"+l.flow.Remote.String(), a.uri(call.Group.GDN)
	}
	invite.Content = l.describe(carrying(invitationTo(call)))
	l.session = a.stack.Invite(invite, l)
	return nil
}

// Answer is message 6 of figure 13. The standard has pttAccept answer every
// pttRequest, even one that a Deny then follows (9.2.4.4.1).
func (l *leg) Answer(granted bool) {
	call := l.leg.Call()
	ext := describeCall("pttCall", call)
	if l.leg.WantsFloor {
		ext = describeCall("pttAccept", call).WithInt("SpeakTime", seconds(call.Floor.Timers.StopTalking))
	}
	if l.offering {
		l.Ours.Formats, _ = formatsToOffer(l.leg) // admitting the leg has made sure of one
		l.Ours.Floor = l.floorToOffer()
	} else {
		l.answerOffer(l.Theirs)
		l.Ours.Floor.Granted = granted && l.Theirs.Floor.Granted
	}
	l.declarer = declarerOf(call)
	l.session.Accept(l.describe(carrying(ext)))
}

func (l *leg) floorToOffer() pocsdp.Floor {
	return pocsdp.Floor{Queuing: true, Timestamp: true, HasPriority: true, Priority: int(l.highestLevel())}
}

// invitationTo is table 20.
func invitationTo(call *gateway.Call) pttext.Header {
	return describeCall("pttCall", call).With("CallerMDN", call.Caller.Number).With("NAME", call.Caller.Name)
}

func describeCall(service string, call *gateway.Call) pttext.Header {
	callType, attribute := groupCall, 0
	if call.Listening() {
		callType = ambientListening
	}
	if call.Emergency {
		attribute = emergencyCall
	} else if call.PreEmptive {
		attribute = preEmptiveCall
	}
	// Priority runs from 0, the highest, to 255 (table 20).
	ext := pttext.New(service).WithInt("CallType", callType).WithInt("PrioAttribute", attribute).WithInt("e2ee", digit(call.Encrypted)).
		WithInt("Priority", (floor.Emergency-call.Priority)*17).WithInt("OnlineCallID", int(call.ID)).
		WithInt("InactiveTime", seconds(call.Floor.Timers.Inactivity))
	if call.Broadcast {
		ext = ext.WithInt("CallAttribute", broadcastAttribute)
	}
	return ext
}

// highestLevel is the TBCP priority that the user may ask for.
func (l *leg) highestLevel() tbcp.Priority {
	if l.leg.InEmergency() || l.leg.Relay != "" { // each of a trunk's users is held to its own when it asks
		return tbcp.PreEmptive
	}
	user, _ := l.adapter.gw.Directory.User(l.leg.Number)
	return levelOf(user.Priority)
}

// leaver returns the user for whom a trunk sends BYE: the one that it names, or else its latest speaker.
func (l *leg) leaver(in *sipstack.Incoming) string {
	named := l.adapter.senderOf(in)
	if _, known := l.adapter.gw.Directory.User(named); known {
		return named
	}
	return l.leg.Number
}

// bye is 9.2.4.2 and 9.2.4.3. A BYE that names neither service releases the
// call if it comes from the caller, and is an exit otherwise.
func (l *leg) bye(in *sipstack.Incoming) {
	if l.leg.Relay != "" && l.leg.CarriesEmergencyOfAnother(l.leaver(in)) {
		// The trunk's one dialog has gone, so its user in the emergency needs another.
		in.Respond(sip.StatusOK, sipstack.Content{})
		l.session.Forget()
		l.leg.Forgotten()
		return
	}
	ext := extensionOf(in.Request)
	release := ext.Has("pttRelease") || !ext.Has("pttExit") && l.leg.IsCaller()
	if release && !l.leg.MayRelease() {
		in.Respond(explain("pttRelease", gateway.CauseNotPermitted)) // 9.2.4.2.3: it stays in the call
		return
	}
	in.Respond(sip.StatusOK, sipstack.Content{})
	l.session.Forget()
	if cause := causeIn(in.Request, gateway.CauseNormal); release {
		l.leg.ReleaseCall(cause)
	} else {
		l.leg.Ended(cause)
	}
}
