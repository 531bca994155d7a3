package pdt

import (
	"cmp"
	"strconv"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/loop"
	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/record"
	"trunkgate/internal/resend"
	"trunkgate/internal/sipstack"
	"trunkgate/pdt/numbering"
)

const (
	// stallInT1 is how long a call waits for any reaction from its core: the
	// INVITE and its first two repeats.
	stallInT1 = 5
	// defaultPriority is that of a call whose INVITE names none.
	defaultPriority = 8
)

// A leg is the one dialog of a group's call with its core.
type leg struct {
	core *core
	// Voice is addressed to a group, or in ambient listening to a dispatcher.
	destination uint32
	private     bool
	extension   profile.ExtensionLayout
	leg         *gateway.Leg
	session     *sipstack.Session

	payloadType uint8
	offering    bool // our 2xx holds an offer, so the ACK holds the answer
	stallTimer  *loop.Timer
	repeats     resend.Set
}

func (c *core) newLeg(destination uint32) *leg {
	return &leg{core: c, destination: destination, extension: c.profile.Extension()}
}

func (l *leg) streamConfig() media.StreamConfig {
	return media.StreamConfig{Local: l.core.config.MediaLocal, Sources: l.core.sources, Events: l, Announces: true, Inspect: l.inspect}
}

// Invite offers a terminal's call to the core.
func (c *core) Invite(out *gateway.Leg) error {
	call := out.Call()
	l := c.newLeg(call.Group.GSI)
	if _, err := out.Offer(c.Codecs()); err != nil {
		return err
	}
	if l.leg, l.payloadType = out, c.profile.PayloadType; out.Codec == media.PCMA {
		l.payloadType = pcmaPayloadType
	}
	if err := out.Open(l, l.streamConfig()); err != nil {
		return err
	}
	info := profile.CallInfo{Floor: out.WantsFloor, Broadcast: call.Broadcast, Encrypted: call.Encrypted}
	uri := groupURI(l.destination)
	l.session = c.stack.Invite(sipstack.Outgoing{
		Flow: c.flow, URI: uri, To: uri, From: individualURI(out.Address),
		Content: l.describe(info).With("Priority", strconv.Itoa(call.Priority)),
	}, l)
	l.stallTimer = c.config.Loop.After(stallInT1*c.profile.T1, func() {
		if !l.session.Proceeding() {
			c.probeNow()
			out.Stalled()
		}
	})
	return nil
}

// invited takes a call that the core starts.
func (c *core) invited(in *sipstack.Incoming) {
	offer, err := c.profile.SDP().Decode(in.Body())
	arrival, cause := c.arrivalOf(in)
	if cause == gateway.Done && err != nil {
		c.config.Log.Warn("unusable offer", "core", c.Name(), "error", err)
		cause = gateway.CauseBadMedia
	}
	var admitted *gateway.Leg
	l := c.newLeg(arrival.Group.GSI)
	if arrival.Target.Number != "" {
		l.destination, l.private = arrival.Caller.Address, true
	}
	if cause == gateway.Done {
		arrival.Codecs, arrival.Session, arrival.Stream = c.codecsIn(offer), l, l.streamConfig()
		admitted, cause = c.config.Gateway.Admit(arrival)
	}
	if admitted == nil {
		c.recordRefusal(in, arrival, cause)
		c.conclude(in, cause)
		return
	}
	l.leg, l.session, l.payloadType = admitted, in.Session(l), offer.PayloadType
	l.aim(offer)
	admitted.Proceed()
}

func (c *core) recordRefusal(in *sipstack.Incoming, a gateway.Arrival, cause gateway.Cause) {
	r := record.Record{Type: record.Group, From: a.Caller.Recorded(), Group: cmp.Or(a.Group.GDN, dialled(in)), Emergency: a.Emergency}
	if a.Target.Number != "" {
		r.Type, r.To, r.Group = record.Listening, a.Target.Recorded(), ""
	} else if in.Recipient.Scheme == "p" {
		r.Type, r.To.Number, r.Group = record.Private, r.Group, ""
	}
	c.config.Gateway.RecordRefusal(r, cause)
}

// dialled names whom a request is for, when the directory cannot.
func dialled(in *sipstack.Incoming) string {
	address, _ := addressIn(in.Recipient, in.Recipient.Scheme)
	number, _ := numbering.Plan{}.Number(address, in.Recipient.Scheme == "g")
	return cmp.Or(number, in.Recipient.String())
}

func (c *core) arrivalOf(in *sipstack.Incoming) (gateway.Arrival, gateway.Cause) {
	directory := c.config.Gateway.Directory
	priority, err := strconv.Atoi(sipstack.Header(in.Request, "Priority"))
	if err != nil || priority < 0 || priority > floor.Emergency {
		priority = defaultPriority
	}
	info := c.profile.DecodeCallInfo(sipstack.Header(in.Request, "Call-Info"))
	caller, hasCaller := addressIn(in.From().Address, "p")
	a := gateway.Arrival{Caller: directory.PartyAt(caller), Home: c, Priority: priority, WantsFloor: info.Floor, Traits: gateway.Traits{
		Emergency: priority == floor.Emergency, PreEmptive: priority >= floor.PreEmptive && priority < floor.Emergency,
		Broadcast: info.Broadcast, Encrypted: info.Encrypted,
	}}
	target, isIndividual := addressIn(in.Recipient, "p")
	gsi, isGroup := addressIn(in.Recipient, "g")
	var known bool
	switch a.Group, known = directory.GroupAt(gsi); {
	case !hasCaller:
		return a, gateway.CauseMalformed
	case info.Listen && isIndividual:
		a.Group, a.Target = gateway.Group{}, directory.PartyAt(target)
	case info.Listen || !isGroup: // YJ/T 43.2 table 18 has no private call
		return a, gateway.CauseUnsupported
	case !known:
		return a, gateway.CauseUnknownGroup
	}
	return a, gateway.Done
}

func (l *leg) Answer(granted bool) {
	l.session.Accept(l.describe(profile.CallInfo{Floor: granted}))
	l.leg.Stream().Start()
}

func (l *leg) Release(cause gateway.Cause) {
	l.stopTimers()
	l.session.Hangup(l.core.explain(cause))
}

func (l *leg) stopTimers() {
	l.stallTimer.Stop()
	l.repeats.Stop(resend.All)
}

func (l *leg) giveUp(cause gateway.Cause) {
	l.Release(cause)
	l.leg.Ended(cause)
}

func (l *leg) Answered(res *sip.Response) {
	l.stallTimer.Stop()
	answer, err := l.core.profile.SDP().Decode(res.Body())
	// FEC is off unless both sides ask for it.
	answer.FEC = answer.FEC && l.leg.Codec == media.NVOCFEC
	codec, known := codecOf(answer)
	if err != nil || !known {
		l.core.config.Log.Warn("unusable answer", "core", l.core.Name(), "codec", answer.Codec, "error", err)
		l.giveUp(gateway.CauseBadMedia)
		return
	}
	l.aim(answer)
	l.leg.Stream().Start()
	info := l.core.profile.DecodeCallInfo(sipstack.Header(res, "Call-Info"))
	l.leg.HomeAnswered(codec, info.Floor && l.leg.WantsFloor)
}

func (l *leg) Confirmed(ack *sip.Request) {
	if l.offering {
		if l.offering = false; !l.retarget(ack.Body()) {
			l.giveUp(gateway.CauseBadMedia)
		}
	}
}

func (l *leg) Request(in *sipstack.Incoming) {
	switch in.Method {
	case sip.BYE:
		in.Respond(sip.StatusOK, sipstack.Content{})
		l.session.Forget()
		l.stopTimers()
		l.leg.ReleaseCall(l.core.causeIn(in.Request, gateway.CauseNormal))
	case sip.INVITE:
		if l.offering = len(in.Body()) == 0; !l.offering && !l.retarget(in.Body()) {
			l.core.conclude(in, gateway.CauseBadMedia)
			return
		}
		l.session.AcceptAgain(in, l.describe(profile.CallInfo{}))
	case sip.OPTIONS:
		in.RespondOnce(sip.StatusOK, sipstack.Content{})
	default:
		l.core.conclude(in, gateway.CauseUnsupported)
	}
}

func (l *leg) Failed(f sipstack.Failure) {
	l.stopTimers()
	switch {
	case f.Cancelled:
		l.leg.Ended(gateway.CauseCancelled)
	case f.Refusal != nil && f.Refusal.StatusCode == sip.StatusRequestPending: // the core's own INVITE is on its way
		l.leg.Ended(gateway.CauseConflict)
	default:
		l.leg.Ended(l.core.outcomeOf(f.Refusal))
	}
}
