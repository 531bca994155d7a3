// Package ptrequest judges a core's request by its own text: which procedure
// it is, or why the gateway refuses it. The daemon serves requests by this
// judgement and `decode` reports by it, so the two cannot disagree. What
// depends on the directory or on a running call is judged later.
package ptrequest

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/profile"
	"trunkgate/internal/sipstack"
)

// A Procedure is what a request asks for.
type Procedure int

// The procedures.
const (
	Unknown       Procedure = iota
	Dialog                  // it changes or ends a call
	Call                    // a group call, or ambient listening
	Heartbeat               // or any other request that only wants an answer
	NodeRegister            // a neighbour announces itself
	Resynchronise           // of one user, or of all
	Message                 // a text or a status
	Order                   // about one user
	Eject                   // one user from a group's call
)

// NoKey is the remedy for what the profile cannot describe.
const NoKey = "no key mends this; the layout in the profile's source must change"

const (
	statusBadEvent = 489
	unsupported    = "it is refused as unsupported, and no key changes that"
)

// A Judgement says what is done with a request.
type Judgement struct {
	Procedure Procedure
	// Event is the name in its Event header, without parameters.
	Event string
	// Cause is Done unless the request is refused. Status, if set, replaces the cause's own.
	Cause  gateway.Cause
	Status int
	// Fault says what is not understood, in words that hold no secret and are
	// the same for every call. Remedy names the key that would mend it, if any.
	Fault, Remedy string
}

func (j Judgement) refused(cause gateway.Cause, remedy, format string, args ...any) Judgement {
	j.Cause, j.Remedy, j.Fault = cause, remedy, fmt.Sprintf(format, args...)
	return j
}

// eventCarriers are the methods by which an event is taken. The one source
// that names the events does not say which method carries each.
var eventCarriers = []sip.RequestMethod{sip.OPTIONS, sip.MESSAGE, sip.PUBLISH, sip.NOTIFY, sip.SUBSCRIBE, sip.INFO}

// Judge reads a request from a core with that profile.
func Judge(p *profile.Profile, req *sip.Request) Judgement {
	event, _, _ := strings.Cut(sipstack.Header(req, "Event"), ";")
	j := Judgement{Event: strings.TrimSpace(event)}
	switch {
	case withinDialog(req):
		j.Procedure = Dialog
	case req.IsInvite():
		return j.call(p, req)
	case j.Event == p.Events.Resynchronise:
		j.Procedure = Resynchronise
		if req.Recipient.Scheme == "g" {
			return j.refused(gateway.CauseUnsupported, unsupported, "the event %.20q about a group", j.Event)
		}
	case req.Method == sip.REGISTER && isNode(req.To().Address):
		j.Procedure = NodeRegister
	case req.Method == sip.REGISTER:
		return j.refused(gateway.CauseUnsupported, unsupported, "a user's REGISTER from the core")
	case j.Event == p.HeartbeatEvent, req.Method == sip.OPTIONS && j.Event == "":
		j.Procedure = Heartbeat
	case req.Method == sip.MESSAGE && j.Event == "":
		return j.message(req)
	case j.Event != "" && slices.Contains(eventCarriers, req.Method):
		return j.order(p, req)
	default:
		return j.refused(gateway.CauseUnsupported, unsupported, "the method %.20q", string(req.Method))
	}
	return j
}

func withinDialog(req *sip.Request) bool {
	if req.Method == sip.INVITE || req.Method == sip.UPDATE {
		return req.To().Params.Has("tag")
	}
	return req.Method == sip.ACK || req.Method == sip.CANCEL || req.Method == sip.BYE
}

func isNode(uri sip.Uri) bool {
	_, isUser := Address(uri, "p")
	return uri.Scheme == "s" || uri.Scheme == "sip" && !isUser
}

func (j Judgement) badAddress(cause gateway.Cause, uri sip.Uri, req *sip.Request, want string) Judgement {
	const fault = "a %.10q URI in %s that is not %s decimal address of 24 bits"
	return j.refused(cause, NoKey, fault, uri.Scheme, req.Method, want)
}

func (j Judgement) call(p *profile.Profile, req *sip.Request) Judgement {
	j.Procedure = Call
	_, hasCaller := Address(req.From().Address, "p")
	_, toIndividual := Address(req.Recipient, "p")
	_, toGroup := Address(req.Recipient, "g")
	switch listen := p.DecodeCallInfo(sipstack.Header(req, "Call-Info")).Listen; {
	case !hasCaller:
		return j.badAddress(gateway.CauseMalformed, req.From().Address, req, "an individual's")
	case listen && toIndividual, !listen && toGroup:
		return j
	case listen:
		return j.refused(gateway.CauseUnsupported, "listen_item", "ambient listening to a group")
	case toIndividual: // YJ/T 43.2 table 18 has no private call
		return j.refused(gateway.CauseUnsupported, "listen_item, if it is ambient listening", "a private call")
	}
	return j.badAddress(gateway.CauseUnsupported, req.Recipient, req, "a group's")
}

func (j Judgement) message(req *sip.Request) Judgement {
	j.Procedure = Message
	_, hasSender := Address(req.From().Address, "p")
	_, toIndividual := Address(req.Recipient, "p")
	_, toGroup := Address(req.Recipient, "g")
	switch {
	case !hasSender:
		return j.badAddress(gateway.CauseMalformed, req.From().Address, req, "an individual's")
	case !toIndividual && !toGroup:
		return j.badAddress(gateway.CauseUnknownCalled, req.Recipient, req, "a")
	}
	return j
}

func (j Judgement) order(p *profile.Profile, req *sip.Request) Judgement {
	e := p.Events
	known := []string{e.Stun, e.Kill, e.Revive, e.GroupAdd, e.GroupRemove, e.Moved, e.Authenticate, e.Locate, e.Eject}
	if !slices.Contains(known, j.Event) {
		j = j.refused(gateway.CauseUnsupported, "heartbeat_event, or one of events", "the event %.20q", j.Event)
		j.Status = statusBadEvent
		if req.Method == sip.OPTIONS { // a link must not be found down over a heartbeat's name
			j.Procedure, j.Cause, j.Status = Heartbeat, gateway.Done, 0
		}
		return j
	}
	j.Procedure = Order
	if j.Event == e.Eject {
		j.Procedure = Eject
	}
	if _, toIndividual := Address(req.Recipient, "p"); !toIndividual {
		return j.badAddress(gateway.CauseUnknownCalled, req.Recipient, req, "an individual's")
	}
	return j.particulars(p, req)
}

// particulars checks what an order must carry.
func (j Judgement) particulars(p *profile.Profile, req *sip.Request) Judgement {
	info := sipstack.Header(req, "Call-Info")
	switch e := p.Events; j.Event {
	case e.Stun, e.Kill, e.Revive: // YJ/T 43.2 13.1.1
		if !profile.IsHex(profile.Item(sipstack.Header(req, "Authorization"), p.TokenItem)) {
			return j.refused(gateway.CauseAuthentication, "token_item", "the event %q without a hexadecimal token", j.Event)
		}
	case e.Authenticate:
		if _, _, _, err := p.DecodeChallenge(sipstack.Header(req, "WWW-Authenticate")); err != nil {
			return j.refused(gateway.CauseMalformed, "challenge_item and challenge_order", "%v", err)
		}
	case e.GroupAdd, e.GroupRemove:
		if _, err := p.DecodeRegroupings(req.Body()); err != nil {
			return j.refused(gateway.CauseMalformed, NoKey,
				"a regrouping whose body is not <dgna><G>ADDRESS</G><N>NAME</N></dgna>")
		}
	case e.Locate:
		cycle := profile.Item(info, p.CycleItem)
		if cycle != "" && (!isNumber(cycle, 16) || !isNumber(profile.Item(info, p.DurationItem), 32)) {
			return j.refused(gateway.CauseMalformed, "cycle_item and duration_item",
				"a cycle without a duration, both in decimal")
		}
	case e.Eject:
		if !isNumber(profile.Item(info, p.GroupItem), 24) {
			return j.refused(gateway.CauseMissingElement, "group_item", "an ejection that names no group's address")
		}
	}
	return j
}

func isNumber(text string, bits int) bool {
	_, err := strconv.ParseUint(text, 10, bits)
	return err == nil
}

// Address reads p:ADDRESS or g:ADDRESS, whichever scheme is asked for. In a
// long-form sip:ADDRESS@HOST the kind is left to the context.
func Address(uri sip.Uri, scheme string) (uint32, bool) {
	digits := uri.User
	if uri.Scheme == scheme {
		digits = uri.Raw()
		if end := strings.IndexAny(digits, "@;"); end >= 0 {
			digits = digits[:end]
		}
	}
	address, err := strconv.ParseUint(digits, 10, 24)
	return uint32(address), err == nil && address != 0
}
