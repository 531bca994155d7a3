package pdt

import (
	"slices"
	"strconv"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/annexc"
	"trunkgate/internal/profile"
	"trunkgate/internal/sipstack"
)

func (c *core) userIn(in *sipstack.Incoming) (gateway.User, bool) {
	address, _ := addressIn(in.Recipient, "p")
	return c.userAt(address)
}

func (c *core) userAt(address uint32) (gateway.User, bool) {
	directory := c.config.Gateway.Directory
	user, ok := directory.User(directory.PartyAt(address).Number)
	return user, ok && user.ISI == address
}

// event takes an order about one user. Only the user's own core may give it.
func (c *core) event(in *sipstack.Incoming, event string) {
	gw, events := c.config.Gateway, c.profile.Events
	user, known := c.userIn(in)
	var by gateway.Party
	if address, ok := addressIn(in.From().Address, "p"); ok {
		by = gw.Directory.PartyAt(address)
	}
	conclude := func(cause gateway.Cause) { c.conclude(in, cause) }
	state, isOrder := map[string]gateway.State{events.Stun: gateway.Stunned, events.Kill: gateway.Killed, events.Revive: gateway.Active}[event]
	token := profile.Item(sipstack.Header(in.Request, "Authorization"), c.profile.TokenItem)
	in.Hold()
	switch {
	case !known:
		conclude(gateway.CauseUnknownCalled)
	case c.Home(user.MDN, user.ISI) != c:
		conclude(gateway.CauseNotPermitted)
	case isOrder && !profile.IsHex(token): // YJ/T 43.2 13.1.1
		conclude(gateway.CauseAuthentication)
	case isOrder:
		gw.Obey(user.MDN, gateway.Order{State: state, By: by, Token: token}, conclude)
	case event == events.Moved:
		gw.MovedAway(user.MDN)
		conclude(gateway.Done)
	case event == events.Authenticate:
		c.authenticate(in, user, by)
	case event == events.Locate:
		c.locate(in, user, by)
	case event == events.GroupAdd, event == events.GroupRemove:
		c.regroup(in, user, event == events.GroupRemove)
	default:
		in.Respond(489, sipstack.Content{}) // Bad Event
	}
}

// resynchronise registers again the user that the request names, which has the
// core challenge it with a new sequence number. A request to the node itself
// says that the core has lost every registration.
func (c *core) resynchronise(in *sipstack.Incoming) {
	gw := c.config.Gateway
	address, aboutOne := addressIn(in.Recipient, "p")
	if !aboutOne {
		address, aboutOne = addressIn(in.To().Address, "p")
	}
	user, known := c.userAt(address)
	switch {
	case in.Recipient.Scheme == "g": // A group has no sequence number.
		c.conclude(in, gateway.CauseUnsupported)
	case !aboutOne:
		c.conclude(in, gateway.Done)
		gw.HomeForgot(c)
	case !known:
		c.conclude(in, gateway.CauseUnknownCalled)
	case c.Home(user.MDN, user.ISI) != c:
		c.conclude(in, gateway.CauseNotPermitted)
	default:
		if _, registered := gw.Registration(user.MDN); !registered {
			c.conclude(in, gateway.CauseOffline)
			return
		}
		c.conclude(in, gateway.Done)
		gw.Reenrol(user.MDN)
	}
}

func (c *core) authenticate(in *sipstack.Incoming, user gateway.User, by gateway.Party) {
	rand, seql, code, err := c.profile.DecodeChallenge(sipstack.Header(in.Request, "WWW-Authenticate"))
	if err != nil {
		c.conclude(in, gateway.CauseMalformed)
		return
	}
	c.config.Gateway.Challenge(user.MDN, by, gateway.Challenge{Rand: rand, Sequence: seql, NetworkCode: code}, func(answer string, cause gateway.Cause) {
		if cause == gateway.Done {
			in.Respond(sip.StatusOK, sipstack.With("Authorization", c.profile.AnswerItem+"="+answer))
		} else {
			c.conclude(in, cause)
		}
	})
}

// locate pulls one position, or with a cycle sets how often they come. A
// duration of 0 returns the terminal to its own configuration.
func (c *core) locate(in *sipstack.Incoming, user gateway.User, by gateway.Party) {
	var reporting *gateway.Reporting
	if info := sipstack.Header(in.Request, "Call-Info"); profile.Item(info, c.profile.CycleItem) != "" {
		cycle, errCycle := strconv.ParseUint(profile.Item(info, c.profile.CycleItem), 10, 16)
		duration, errDuration := strconv.ParseUint(profile.Item(info, c.profile.DurationItem), 10, 32)
		if errCycle != nil || errDuration != nil {
			c.conclude(in, gateway.CauseMalformed)
			return
		}
		reporting = &gateway.Reporting{Reset: duration == 0, Cycle: uint16(cycle), Duration: uint32(duration)}
	}
	c.config.Gateway.Locate(user.MDN, by, reporting, func(cause gateway.Cause) { c.conclude(in, cause) })
}

// regroup answers with each group's result. The status is a success if any one was.
func (c *core) regroup(in *sipstack.Incoming, user gateway.User, remove bool) {
	asked, err := c.profile.DecodeRegroupings(in.Body())
	if err != nil {
		c.config.Log.Warn("unusable order", "core", c.Name(), "error", err)
		c.conclude(in, gateway.CauseMalformed)
		return
	}
	list := make([]gateway.Regrouping, len(asked))
	for i, r := range asked {
		list[i] = gateway.Regrouping{Group: gateway.Group{GSI: r.Address, Name: r.Name}, Remove: remove}
	}
	c.config.Gateway.Regroup(user.MDN, c, list, func(list []gateway.Regrouping) {
		for i, r := range list {
			asked[i].Result, _ = annexc.Encode(r.Result)
			if asked[i].Result == 0 && r.Result != gateway.Done {
				asked[i].Result, _ = annexc.Encode(gateway.CauseAbnormal)
			}
		}
		best := max(slices.IndexFunc(list, func(r gateway.Regrouping) bool { return r.Result == gateway.Done }), 0)
		status, content := c.explain(list[best].Result)
		in.Respond(status, content.WithBody("application/xml", c.profile.EncodeRegroupResults(asked)))
	})
}
