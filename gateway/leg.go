package gateway

import (
	"encoding/json"
	"slices"
	"time"

	"trunkgate/internal/floor"
	"trunkgate/internal/loop"
	"trunkgate/internal/media"
	"trunkgate/internal/tap"
)

const (
	// setupTime is how long a leg may take to come up.
	setupTime = 16 * time.Second
	// redialTime is how long a terminal that has left a call is given to start another.
	redialTime = 200 * time.Millisecond
)

// Phase is how far a leg has come.
type Phase string

// The phases.
const (
	LegWaiting  Phase = "waiting"  // came in; waits for the call to be established
	LegAsking   Phase = "asking"   // came in; waits for the floor's verdict
	LegInviting Phase = "inviting" // went out; waits for the peer
	LegUp       Phase = "up"
)

// Terms are what a leg has negotiated about the floor.
type Terms struct {
	MayQueue    bool `json:"may_queue,omitempty"`
	ListenOnly  bool `json:"listen_only,omitempty"`
	MaxPriority int  `json:"max_priority"`
}

// LegState is a leg, as plain data.
type LegState struct {
	ID     floor.Leg `json:"id"`
	CallID uint32    `json:"call"`
	Phase  Phase     `json:"phase"`
	// Party is the terminal, or a relay's present speaker. On a leg to a home
	// it is the user on whose behalf we invited that.
	Party
	Relay      string `json:"relay,omitempty"`
	Home       string `json:"home,omitempty"`
	Terms      Terms  `json:"terms"`
	WantsFloor bool   `json:"wants_floor,omitempty"` // asked for it in setting up
	Declarer   string `json:"declarer,omitempty"`    // the user on it who declared an emergency

	Imperilled string      `json:"imperilled,omitempty"` // and the one who declared imminent peril
	Codec      media.Codec `json:"codec,omitempty"`

	// Peer is set on a guest's leg.
	Peer   string `json:"peer,omitempty"`
	Bound  bool   `json:"bound,omitempty"`
	Shared bool   `json:"shared,omitempty"` // others than its guest have asked on it
	// Feed marks the sound of a video call, which gives way to every other talker.
	Feed bool `json:"feed,omitempty"`
	// Follows marks a core that is not the group's home. It has been Asked for the floor for that address.
	Follows bool   `json:"follows,omitempty"`
	Asked   uint32 `json:"asked,omitempty"`

	// These are filled in only in copies.
	Media   media.State     `json:"media"`
	Session json.RawMessage `json:"session"`
}

// A Leg joins one terminal, or one trunk, to a call. Its methods are its
// adapter's reports, and do nothing once it has ended.
type Leg struct {
	LegState
	call    *call
	reg     *registration // nil unless the leg is one terminal's
	arrival *Arrival      // until a leg that came in is answered
	session Session
	stream  *media.Stream
	timer   *loop.Timer
	gone    bool
	urgent  bool // the call was an emergency when the leg began
	// A leg that came in notes whether our own invitation crossed it, and whether its peer had the floor on another.
	crossed, wasTalking bool
	// silentSince is when a home first left a request for the floor unanswered, until it speaks again.
	silentSince time.Time
	// arrived and asked are set while its INVITE, and its request for the floor, wait for an answer.
	arrived, asked time.Time
	lastAsked      time.Time // for the floor
}

func (c *call) blankLeg(phase Phase) *Leg {
	c.g.lastLeg++
	return &Leg{call: c, LegState: LegState{ID: c.g.lastLeg, CallID: c.ID, Phase: phase}}
}

// newLeg returns a leg for a user, or for the home if r is nil.
func (c *call) newLeg(phase Phase, r *registration) *Leg {
	l := c.blankLeg(phase)
	switch {
	case r == nil:
		l.Home = c.home.Name()
	case r.Relay != "" && !c.Listening():
		l.Party, l.Relay = r.user.party(), r.Relay
	default:
		l.Party, l.reg = r.user.party(), r
	}
	return l
}

func (c *call) attach(l *Leg) {
	l.urgent = c.Emergency
	if c.Emergency && l.Home == "" && l.Declarer == "" && l.IsCaller() { // its first leg was lost
		l.Declarer = c.Caller.key()
	}
	if c.legs = append(c.legs, l); l.reg != nil {
		l.reg.legs = append(l.reg.legs, l)
	}
	if l.Phase != LegUp {
		l.timer = c.g.loop.After(setupTime, func() { l.release(Ending{CauseNoAnswer, l.side()}) })
		c.changed()
		l.changed()
	}
}

func (l *Leg) state() LegState {
	state := l.LegState
	state.Media, state.Session = l.stream.State(), l.session.State()
	return state
}

// Call returns the leg's call, for reading.
func (l *Leg) Call() *Call { return &l.call.Call }

// Changed reports that the session's State has.
func (l *Leg) Changed() { l.changed() }

// Stream returns the leg's media.
func (l *Leg) Stream() *media.Stream { return l.stream }

// Open gives a leg its session and its media: the media that it had, if it is being resumed.
func (l *Leg) Open(session Session, config media.StreamConfig) (err error) {
	party := l.user()
	config.Leg = &tap.Leg{Call: l.CallID, Group: l.call.Group.GDN, Number: party.Number, URI: party.MCID, Via: l.via()}
	if l.session, config.Changed = session, l.changed; l.Media.Port != 0 {
		l.stream, err = l.call.bridge.Resume(config, l.Media)
	} else {
		l.stream, err = l.call.bridge.Open(config)
	}
	if err == nil && l.Codec != "" {
		l.stream.SetCodec(l.Codec)
	}
	return err
}

// Answered reports that a terminal has accepted our invitation.
func (l *Leg) Answered(terms Terms) {
	if !l.gone {
		l.Phase, l.Terms = LegUp, terms
		l.changed()
		if l.timer.Stop(); l.call.Listening() {
			l.call.openMicrophone(l)
		}
	}
}

// Ended reports that the peer has left, refused or fallen silent.
func (l *Leg) Ended(cause Cause) {
	c := l.call
	// Of two INVITEs that cross, each end may keep the other's. An emergency must not lose both.
	if l.crossed && c.Emergency && c.g.loop.Now().Sub(l.arrived) < crossingTime {
		l.Forgotten()
		return
	}
	l.depart(Ending{cause, l.side()})
}

// MayRelease reports whether the leg's user may ask to end the call: its caller
// may, one who has declared an emergency, and a user of pre-emptive priority above the call's.
func (l *Leg) MayRelease() bool {
	c, rank := l.call, l.rank(l.Party)
	return l.IsCaller() || c.Listening() || l.Declarer != "" || rank >= floor.PreEmptive && rank > c.Priority
}

// ReleaseCall reports that the peer has ended the call for everybody. Only the
// leg ends if that would cut off another's emergency, unless a home means to.
// A home that has broken down does not end its own user's emergency either.
func (l *Leg) ReleaseCall(cause Cause) {
	c := l.call
	othersInEmergency := slices.ContainsFunc(c.legs, func(other *Leg) bool {
		if other == c.trunk {
			return other != l && c.declaredAtHome
		}
		return other != l && other.Declarer != ""
	})
	switch {
	case l.gone:
	case l.Follows,
		othersInEmergency && (l != c.trunk || !cause.deliberate()),
		c.Emergency && l == c.trunk && !c.Listening() && cause.breakdown():
		l.Ended(cause)
	default:
		l.detach(Ending{cause, l.side()})
		c.end(Ending{cause, l.side()})
	}
}

func (l *Leg) side() Side {
	switch {
	case l.Home != "":
		return SideHome
	case l.Peer != "":
		return SidePeer
	}
	return SideTerminal
}

// release ends the leg from our side.
func (l *Leg) release(ending Ending) {
	if !l.gone {
		l.session.Release(ending.Cause)
		l.depart(ending)
	}
}

// replace ends a leg whose peer has another now.
func (l *Leg) replace() {
	l.session.Release(CauseNormal)
	if l.detach(Ending{CauseNormal, l.side()}); l.Home == "" || l.Follows {
		l.call.act(l.call.Floor.Leave(l.ID, l.call.g.loop.Now()))
	}
}

func (l *Leg) detach(ending Ending) {
	c := l.call
	c.left = c.Tally.Leave(c.left, l.recorded(ending))
	l.gone = true
	l.changed()
	l.timer.Stop()
	l.stream.Close()
	is := func(other *Leg) bool { return other == l }
	if c.legs = slices.DeleteFunc(c.legs, is); l.reg != nil {
		l.reg.legs = slices.DeleteFunc(l.reg.legs, is)
	}
	if c.trunk == l {
		c.trunk = nil
	}
}

func (l *Leg) depart(ending Ending) {
	if l.gone {
		return
	}
	c, g := l.call, l.call.g
	l.detach(ending)
	if ending.Cause == CauseBadMedia && l.Phase == LegInviting && l.Peer == "" {
		c.invitationRefused()
	}
	switch {
	case c.over:
	case c.Listening():
		c.end(ending)
	case l.Home != "" && !l.Follows:
		c.trunkLost(ending)
	case c.deserted(), c.Broadcast && l.IsCaller() && !c.expecting:
		c.end(ending)
	default:
		if l.Phase == LegInviting {
			g.legsFailed.Inc()
		}
		if l.choseToLeave(ending) {
			c.decline(l.seat())
		}
		g.log.Debug("leg ended", "call", c.ID, "mdn", l.Number, "cause", ending.Cause, "side", ending.Side)
		c.act(c.Floor.Leave(l.ID, g.loop.Now()))
	}
	l.offerOtherCalls(ending)
}

// choseToLeave reports whether the party of a leg that has ended wants to stay out of the call.
func (l *Leg) choseToLeave(ending Ending) bool {
	byParty := ending.Side == SideTerminal || ending.Side == SidePeer
	if !byParty || ending.Cause.transient() {
		return false
	}
	if l.call.Emergency && l.Phase == LegInviting {
		// "Temporarily unavailable" is no choice to stay out of an emergency.
		// Nor is the refusal of an invitation that did not say that it was one.
		return ending.Cause != CauseOffline && l.urgent
	}
	return true
}

// offerOtherCalls follows the end of a terminal's leg.
func (l *Leg) offerOtherCalls(ending Ending) {
	c, g := l.call, l.call.g
	switch {
	case l.reg == nil, g.registrations[l.Number] != l.reg, c.superseded:
	case l.Phase == LegUp && ending.Side == SideTerminal && len(g.calls) > 1:
		// It may have left in order to dial, and an invitation now would cross its own.
		g.loop.After(redialTime, func() {
			if g.registrations[l.Number] == l.reg {
				g.offerCalls(l.reg, c)
			}
		})
	case l.Phase == LegUp:
		g.offerCalls(l.reg, c) // it may have been busy when those began
	case l.Phase == LegInviting && ending.Cause == CauseBusy && c.Emergency && !c.over && !c.Listening():
		c.makeRoom(l.reg)
	}
}
