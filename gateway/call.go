package gateway

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"trunkgate/internal/floor"
	"trunkgate/internal/loop"
	"trunkgate/internal/media"
	"trunkgate/internal/record"
)

const maxCalls = 20_000

// Traits are what a caller asks of a call.
type Traits struct {
	Emergency  bool `json:"emergency,omitempty"`
	PreEmptive bool `json:"pre_emptive,omitempty"`
	Broadcast  bool `json:"broadcast,omitempty"`
	Encrypted  bool `json:"encrypted,omitempty"` // end to end
	Peril      bool `json:"imminent_peril,omitempty"`
	Chat       bool `json:"chat,omitempty"` // guests join by themselves
}

// Call is a group call, as plain data.
type Call struct {
	ID    uint32 `json:"id"`
	Group Group  `json:"group"`
	// Kind is empty, except in the calls that an adapter runs by itself.
	Kind string `json:"-"`
	// Target is the terminal that is listened to, in ambient listening. There is no group then.
	Target Party `json:"target,omitzero"`
	// Caller started the call, or last made it an emergency.
	Caller Party `json:"caller"`
	// Opener started it, and is set once that is no longer Caller.
	Opener       Party        `json:"opener,omitzero"`
	WasEmergency bool         `json:"was_emergency,omitempty"`
	Tally        record.Tally `json:"tally,omitzero"`
	// Pleaders have called for help in the present emergency, the latest last. There are none while only the
	// call's first caller has. Pleas counts the calls for help that came in the course of the call.
	Pleaders []Party `json:"pleaders,omitempty"`
	Pleas    int     `json:"pleas,omitempty"`
	Traits
	Priority int         `json:"priority"`
	Codec    media.Codec `json:"codec"`
	Started  time.Time   `json:"started"`
	// Established is false while the caller waits for the home.
	Established bool `json:"established"`
	// HomeInvolved is set once the call means something beyond the home: it
	// was started there, or somebody there has talked.
	HomeInvolved bool `json:"home_involved,omitempty"`
	// Standing marks the call of a peer's chat group, which is on Standby while nobody talks.
	Standing bool `json:"standing,omitempty"`
	Standby  bool `json:"standby,omitempty"`

	Declined map[string]bool `json:"declined,omitempty"` // seats not to invite again
	Floor    floor.State     `json:"floor"`
	Legs     []LegState      `json:"-"`    // filled in by Gateway.Calls only
	Lane     int             `json:"lane"` // of its media
}

// Listening reports whether the call is ambient listening.
func (c *Call) Listening() bool { return c.Target.Number != "" && c.Kind == "" }

func (c *Call) key() string {
	if c.Listening() {
		return listeningKey(c.Target.Number)
	}
	return c.Group.GDN
}

type call struct {
	Call
	g       *Gateway
	bridge  *media.Bridge
	legs    []*Leg
	left    []record.Leg
	home    GroupHome // nil for a local group
	trunk   *Leg      // to the home
	over    bool
	rejoins int // failures in a row to bring the home in
	// expecting is set while a leg is about to be attached. Its peer's old leg
	// may end just then, and must not take the call with it.
	expecting bool
	// superseded is set when the call ends to make way for another of its group.
	superseded bool
	// lastDeclarer is the latest user beyond a trunk to have declared an emergency.
	lastDeclarer string
	// recalled is when the absent were last called back to an emergency.
	recalled time.Time
	// declaredAtHome is set while an emergency stands that began beyond the home.
	declaredAtHome bool

	floorTimer, rejoinTimer, summonTimer *loop.Timer
}

func (g *Gateway) newCall(group Group, caller Party, traits Traits, priority int) *call {
	c := &call{g: g, bridge: g.config.Media.NewBridge(), home: g.homeOfGroup(group), Call: Call{
		ID: g.NewCallID(), Group: group, Caller: caller, Traits: traits, Priority: priority,
		Started: g.loop.Now(), Floor: floor.New(g.config.Timers, g.loop.Now()),
	}}
	if c.Lane = c.bridge.Lane(); traits.Broadcast {
		c.Floor.Only = caller.Number
	}
	return c
}

func (g *Gateway) homeOfGroup(group Group) GroupHome {
	switch {
	case group.Home == homePDT:
		return g.router.Home(group.GDN, group.GSI)
	case g.partners != nil:
		return g.partners.Peer(group.Home)
	}
	return nil
}

// callsInOrder returns the calls by their IDs, so that what is done to each is
// done in an order that can be repeated. A call may end while the list is in use.
func (g *Gateway) callsInOrder() []*call {
	return slices.SortedFunc(maps.Values(g.calls), func(a, b *call) int { return cmp.Compare(a.ID, b.ID) })
}

// Calls returns every call with its legs. The values share maps and slices
// with the live calls, so they must be used up on the loop.
func (g *Gateway) Calls() []Call {
	calls := make([]Call, 0, len(g.calls))
	for _, c := range g.callsInOrder() {
		calls = append(calls, c.state())
	}
	return append(calls, g.foreignCalls()...)
}

func (c *call) state() Call {
	state := c.Call
	for _, l := range c.legs {
		leg := l.LegState
		leg.Media = l.stream.State()
		state.Legs = append(state.Legs, leg)
	}
	return state
}

// establish fixes the codec and starts the call's clock.
func (c *call) establish(codec media.Codec) {
	if !c.Established {
		c.Codec, c.Established = codec, true
		c.bridge.SetCodec(codec, c.Encrypted)
		c.bridge.SetUrgent(c.Emergency)
		c.changed()
		c.Floor.InactiveAt = c.g.loop.Now().Add(c.Floor.Timers.Inactivity)
	}
}

// gather answers those who wait and invites the rest. granted says that the
// home has given the caller the floor already.
func (c *call) gather(granted bool) {
	c.establish(c.Codec)
	for _, l := range slices.Clone(c.legs) {
		if l.Phase == LegWaiting {
			l.enter(granted && l.key() == c.Caller.key())
		}
	}
	c.inviteMembers()
	c.act(nil)
}

func (c *call) inviteMembers() {
	for _, mdn := range c.g.Directory.Members(c.Group.GDN) {
		if r := c.g.registrations[mdn]; r != nil {
			c.invite(r)
		}
	}
	c.inviteFollower()
	c.inviteGuests()
}

func (c *call) invite(r *registration) {
	if c.over || !c.Established || c.g.stopping || c.Declined[r.seat()] || r.mayTalk(c.Group.GDN) != Done || r.legIn(c) != nil {
		return
	}
	if c.Standby || c.reservedElsewhere(r) {
		return
	}
	l := c.newLeg(LegInviting, r)
	if l.Relay != "" {
		l.Party = Party{} // it has yet to name a talker
	}
	c.invited(l, c.g.access.Invite(l, r.Registration))
}

// decline keeps a seat from being invited again.
func (c *call) decline(seat string) {
	if c.Declined == nil {
		c.Declined = map[string]bool{}
	}
	c.Declined[seat] = true
}

func (c *call) invited(l *Leg, err error) {
	if err != nil {
		c.g.legsFailed.Inc()
		c.g.log.Warn("cannot invite", "call", c.ID, "party", cmp.Or(l.Home, l.seat()), "error", err)
		return
	}
	c.attach(l)
	c.act(c.Floor.Join(l.ID))
}

func (c *call) end(ending Ending) {
	if c.over {
		return
	}
	c.over = true
	c.floorTimer.Stop()
	c.rejoinTimer.Stop()
	c.summonTimer.Stop()
	delete(c.g.calls, c.key())
	maps.DeleteFunc(c.g.reserved, func(_ string, emergency *call) bool { return emergency == c })
	c.changed()
	c.bridge.SetTalker(nil, 0)
	for _, l := range slices.Clone(c.legs) {
		l.release(ending)
	}
	if !c.Standby {
		c.g.RecordCall(&c.Call, c.left, ending)
	}
	if c.Listening() {
		c.g.Audit(listeningAction, c.Caller.Number, c.Target.Number, "ended: "+string(ending.Cause), nil)
	}
	c.g.log.Info("call ended", "call", c.ID, "group", c.Group.GDN, "cause", ending.Cause, "side", ending.Side,
		"duration", c.g.loop.Now().Sub(c.Started).Round(time.Millisecond))
}

// deserted reports whether nobody is left for whom to keep the call. One that
// radios are using stays, so that terminals can still enter it.
func (c *call) deserted() bool {
	if c.expecting || c.HomeInvolved && c.trunk != nil {
		return false
	}
	return !slices.ContainsFunc(c.legs, func(l *Leg) bool { return l != c.trunk && l.Phase != LegInviting })
}
