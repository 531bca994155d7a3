package pdt

import (
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/profile"
	"trunkgate/internal/sipstack"
)

// Register is messages 2 and 10 of YJ/T 43.2 figure 37. The core judges the
// terminal's answer; the gateway never compares it with anything.
func (c *core) Register(e gateway.Enrolment, done func(gateway.Verdict)) {
	out := c.registration(e.User)
	out.Content = sipstack.With("Contact", c.contact()).With("Expires", strconv.Itoa(int(e.Expires/time.Second)))
	if e.Answer != "" {
		seq, callID, _ := strings.Cut(e.Ticket, " ")
		last, _ := strconv.ParseUint(seq, 10, 31)
		out.CallID, out.Seq = callID, uint32(last)+1
		out.Content = out.Content.With("Authorization", c.profile.AnswerItem+"="+e.Answer)
	}
	if len(e.Groups) > 0 {
		addresses := make([]uint32, len(e.Groups))
		for i, group := range e.Groups {
			addresses[i] = group.GSI
		}
		out.Content = out.Content.WithBody("application/xml", c.profile.EncodeAttachments(addresses))
	}
	c.ask(out, func(res *sip.Response) { done(c.verdict(e, res)) })
}

func (c *core) Deregister(u gateway.User) {
	out := c.registration(u)
	out.Content = sipstack.With("Contact", c.contact()+";expires=0")
	c.ask(out, func(*sip.Response) {})
}

func (c *core) registration(u gateway.User) sipstack.Outgoing {
	uri := individualURI(u.ISI)
	return sipstack.Outgoing{Method: sip.REGISTER, URI: uri, From: uri, To: uri, ToParams: ";" + c.profile.RegisterMark}
}

func (c *core) verdict(e gateway.Enrolment, res *sip.Response) gateway.Verdict {
	switch {
	case res == nil && !c.Reachable():
		return gateway.Verdict{Outcome: gateway.NoHome, Cause: gateway.CauseNetwork}
	case res == nil:
		return gateway.Verdict{Cause: gateway.CauseNetwork}
	case res.IsServerError(): // which must not read as a judgement of the user
		if cause := c.causeIn(res, gateway.Done); cause == gateway.CauseCongestion || cause == gateway.CauseNoResources {
			return gateway.Verdict{Cause: cause}
		}
		return gateway.Verdict{Cause: gateway.CauseNetwork}
	case res.IsSuccess():
		return c.acceptance(e, res)
	case res.StatusCode == sip.StatusUnauthorized:
		rand, seql, code, err := c.profile.DecodeChallenge(sipstack.Header(res, "WWW-Authenticate"))
		if err != nil {
			c.config.Log.Warn("unusable challenge", "core", c.Name(), "mdn", e.User.MDN, "error", err)
			return gateway.Verdict{Cause: gateway.CauseAuthentication}
		}
		return gateway.Verdict{
			Outcome:   gateway.Challenged,
			Challenge: gateway.Challenge{Rand: rand, Sequence: seql, NetworkCode: code},
			Ticket:    strconv.Itoa(int(res.CSeq().SeqNo)) + " " + res.CallID().Value(),
		}
	case res.StatusCode == sip.StatusNotFound:
		return gateway.Verdict{Cause: c.causeIn(res, gateway.CauseUnknownUser)}
	}
	return gateway.Verdict{Cause: c.causeIn(res, gateway.CauseAuthentication)}
}

func (c *core) acceptance(e gateway.Enrolment, res *sip.Response) gateway.Verdict {
	v := gateway.Verdict{Outcome: gateway.Accepted, Expires: e.Expires}
	if e.Answer == "" && !c.settings.AllowUnauthenticated {
		v.Outcome = gateway.Unchecked
	}
	if seconds, err := strconv.ParseUint(sipstack.Header(res, "Expires"), 10, 31); err == nil && seconds > 0 {
		v.Expires = min(v.Expires, time.Duration(seconds)*time.Second)
	}
	info := sipstack.Header(res, "Call-Info")
	if code := profile.Item(info, c.profile.ConfirmItem); profile.IsHex(code) {
		v.Confirmation = code
	}
	if arc := profile.Item(info, c.profile.ArcItem); profile.IsHex(arc) {
		v.Arc = arc
	}
	return v
}
