package pdt

import (
	"bytes"
	"cmp"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/annexc"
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
	// stallInT1 is how long a call waits for its core's final answer: the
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

	emergency       bool // the core knows the call to be one
	regradeTimer    *loop.Timer
	regradeFailures int // in a row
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
	l.leg, l.payloadType, l.emergency = out, c.payloadTypeOf(out.Codec), call.Emergency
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
		}
		out.Stalled()
	})
	return nil
}

func (c *core) payloadTypeOf(codec media.Codec) uint8 {
	const pcmuPayloadType = 0
	switch codec {
	case media.PCMA:
		return pcmaPayloadType
	case media.PCMU:
		return pcmuPayloadType
	default:
		return c.profile.PayloadType
	}
}

func hasBody(req *sip.Request) bool { return len(bytes.TrimSpace(req.Body())) > 0 }

func priorityIn(req *sip.Request) int {
	priority, err := strconv.Atoi(sipstack.Header(req, "Priority"))
	switch {
	case strings.EqualFold(sipstack.Header(req, "Priority"), "emergency"): // RFC 3261 20.26
		return floor.Emergency
	case err != nil || priority < 0 || priority > floor.Emergency:
		return defaultPriority
	}
	return priority
}

// invited takes a call that the core starts. refusal is Done unless its text alone rules it out.
func (c *core) invited(in *sipstack.Incoming, refusal gateway.Cause) {
	offer, err := c.profile.SDP().Decode(in.Body())
	arrival, cause := c.arrivalOf(in)
	cause = cmp.Or(refusal, cause)
	arrival.Codecs = c.codecsIn(offer)
	offering := !hasBody(in.Request)
	if offering { // our answer makes the offer (RFC 3261 13.2.1)
		arrival.Codecs = c.Codecs()
	} else if cause == gateway.Done && err != nil {
		c.config.Log.Warn("unusable offer", "core", c.Name(), "error", err)
		cause = gateway.CauseBadMedia
	}
	var admitted *gateway.Leg
	l := c.newLeg(arrival.Group.GSI)
	if arrival.Target.Number != "" {
		l.destination, l.private = arrival.Caller.Address, true
	}
	if cause == gateway.Done {
		arrival.Session, arrival.Stream = l, l.streamConfig()
		admitted, cause = c.config.Gateway.Admit(arrival)
	}
	if admitted == nil {
		c.recordRefusal(in, arrival, cause)
		c.conclude(in, cause)
		return
	}
	l.leg, l.session, l.payloadType = admitted, in.Session(l), offer.PayloadType
	l.offering, l.emergency = offering, arrival.Emergency
	if !offering {
		l.aim(offer)
	}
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
	priority := priorityIn(in.Request)
	info := c.profile.DecodeCallInfo(sipstack.Header(in.Request, "Call-Info"))
	caller, _ := addressIn(in.From().Address, "p")
	a := gateway.Arrival{Caller: directory.PartyAt(caller), Home: c, Priority: priority, WantsFloor: info.Floor, Traits: gateway.Traits{
		Emergency: priority == floor.Emergency, PreEmptive: priority >= floor.PreEmptive && priority < floor.Emergency,
		Broadcast: info.Broadcast, Encrypted: info.Encrypted,
	}}
	target, isIndividual := addressIn(in.Recipient, "p")
	if info.Listen && isIndividual {
		a.Target = directory.PartyAt(target)
		return a, gateway.Done
	}
	gsi, _ := addressIn(in.Recipient, "g")
	group, known := directory.GroupAt(gsi)
	if !known {
		return a, gateway.CauseUnknownGroup
	}
	a.Group = group
	return a, gateway.Done
}

func (l *leg) Answer(granted bool) {
	if l.offering {
		l.payloadType = l.core.payloadTypeOf(l.leg.Codec)
	}
	l.session.Accept(l.describe(profile.CallInfo{Floor: granted}))
	if !l.offering {
		l.leg.Stream().Start()
	}
}

func (l *leg) Release(cause gateway.Cause) {
	l.stopTimers()
	l.session.Hangup(l.core.explain(cause))
}

func (l *leg) stopTimers() {
	l.stallTimer.Stop()
	l.regradeTimer.Stop()
	l.repeats.Stop(resend.All)
}

// forgotten follows the core's 481: it has restarted, or its BYE was lost.
func (l *leg) forgotten() {
	l.stopTimers()
	l.leg.Forgotten()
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
	l.Regraded()
}

func (l *leg) Confirmed(ack *sip.Request) {
	offering := l.offering
	l.offering = false
	if offering && !l.retarget(ack.Body()) {
		l.giveUp(gateway.CauseBadMedia)
	}
	l.Regraded()
}

func (l *leg) Request(in *sipstack.Incoming) {
	switch in.Method {
	case sip.BYE:
		in.Respond(sip.StatusOK, sipstack.Content{})
		l.session.Forget()
		l.stopTimers()
		l.released(l.core.causeIn(in.Request, gateway.CauseNormal))
	case sip.INVITE, sip.UPDATE:
		l.renegotiate(in)
	default:
		l.core.request(in)
	}
}

func (l *leg) Failed(f sipstack.Failure) {
	l.stopTimers()
	switch {
	case f.Cancelled:
		l.leg.Ended(gateway.CauseCancelled)
	case f.Refusal != nil && f.Refusal.StatusCode == sip.StatusRequestPending: // the core's own INVITE is on its way
		l.leg.Ended(gateway.CauseConflict)
	case f.Refusal != nil && annexc.FromStatus(f.Refusal.StatusCode) == gateway.CauseUnknownCalled:
		l.leg.Ended(l.core.causeIn(f.Refusal, gateway.CauseUnknownGroup)) // the called party is a group
	default:
		l.leg.Ended(l.core.outcomeOf(f.Refusal))
	}
}
