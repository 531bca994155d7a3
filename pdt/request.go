package pdt

import (
	"strconv"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/profile"
	"trunkgate/internal/ptrequest"
	"trunkgate/internal/sipstack"
)

// nodeExpires is the term, in seconds, of a node's registration that asks for none.
const nodeExpires = 3600

// request handles what the core sends, unless that changes or ends a call.
func (c *core) request(in *sipstack.Incoming) {
	if c.link == linkDown { // only an answer proves that the link works both ways
		c.probeNow()
	}
	switch j := ptrequest.Judge(c.profile, in.Request); {
	case j.Procedure == ptrequest.Call: // these two leave a record of a refusal
		c.invited(in, j.Cause)
	case j.Procedure == ptrequest.Message:
		c.message(in)
	case j.Cause != gateway.Done:
		c.refuse(in, j)
	case j.Procedure == ptrequest.Heartbeat:
		in.RespondOnce(sip.StatusOK, sipstack.Content{})
	case j.Procedure == ptrequest.NodeRegister:
		c.nodeRegistered(in)
	case j.Procedure == ptrequest.Resynchronise:
		c.resynchronise(in)
	case j.Procedure == ptrequest.Eject:
		c.eject(in)
	case j.Procedure == ptrequest.Order:
		c.event(in, j.Event)
	default:
		in.RespondOnce(sip.StatusCallTransactionDoesNotExists, sipstack.Content{})
	}
}

func (c *core) refuse(in *sipstack.Incoming, j ptrequest.Judgement) {
	c.config.Log.Warn("request refused", "core", c.Name(), "fault", j.Fault, "remedy", j.Remedy)
	status, content := c.explain(j.Cause)
	if j.Status != 0 {
		status = j.Status
	}
	in.Respond(status, content)
}

// nodeRegistered accepts a core that announces itself. Nothing is kept: a core
// is known by its configured address, and its life by its answers.
func (c *core) nodeRegistered(in *sipstack.Incoming) {
	expires, err := strconv.ParseUint(sipstack.Header(in.Request, "Expires"), 10, 32)
	if err != nil {
		expires = nodeExpires
	}
	var content sipstack.Content
	if contact := in.Contact(); contact != nil && !contact.Address.Wildcard {
		if own, err := strconv.ParseUint(contact.Params.GetOr("expires", ""), 10, 32); err == nil {
			expires = own
		}
		if expires > 0 {
			content = content.With("Contact", contact.Value())
		}
	}
	in.RespondOnce(sip.StatusOK, content.With("Expires", strconv.FormatUint(expires, 10)))
}

// eject has one terminal leave a group's call (YJ/T 43.2 9.2.4.3.2).
func (c *core) eject(in *sipstack.Incoming) {
	gw := c.config.Gateway
	user, isUser := c.userIn(in)
	gsi, _ := strconv.ParseUint(profile.Item(sipstack.Header(in.Request, "Call-Info"), c.profile.GroupItem), 10, 24)
	switch group, isGroup := gw.Directory.GroupAt(uint32(gsi)); {
	case !isUser:
		c.conclude(in, gateway.CauseUnknownCalled)
	case !isGroup:
		c.conclude(in, gateway.CauseUnknownGroup)
	default:
		c.conclude(in, gw.EjectByHome(c, group.GDN, user.MDN, c.causeIn(in.Request, gateway.CauseForced)))
	}
}
