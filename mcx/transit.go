package mcx

import (
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/record"
	"trunkgate/internal/sipstack"
)

const (
	maxTransits    = 20_000
	transitsKeptAs = "mcx transit "
)

// passedHeaders mean something from one end to the other.
var passedHeaders = []string{"Answer-Mode", "Priv-Answer-Mode", "Resource-Priority", "Referred-By", "Warning", "P-Answer-State", "Info-Package", "Recv-Info"}

// A transit is a call that only crosses the gateway, from one peer to another.
// Its two ends agree on codecs, duplex and floor between them, so every stream
// is passed on untouched, encrypted or not.
type transit struct {
	ID        uint32    `json:"id"`
	Kind      string    `json:"kind"`
	Group     string    `json:"group,omitempty"`
	Emergency bool      `json:"emergency,omitempty"`
	Started   time.Time `json:"started"`
	Lane      int       `json:"lane"`
	Up        bool      `json:"up"`
	Sides     [2]*side  `json:"sides"` // the caller's first
	// Pleas counts the calls for help, so that each has its own alarm.
	Pleas int `json:"pleas,omitempty"`
	// WasEmergency marks an emergency that has been cancelled, for the record.
	WasEmergency bool `json:"was_emergency,omitempty"`
	Chat         bool `json:"chat,omitempty"`

	adapter      *Adapter
	voice, video *media.Bridge
	resumed      bool
	invitation   *sip.Request
	content      sipstack.Content // of our own INVITE
	waiting      *request         // a re-INVITE that the other side has not answered
	// withoutHome, if set, serves the caller of an emergency whose home has failed it.
	withoutHome func()
	stall       *loop.Timer // runs until the other end accepts an emergency
	watching    *loop.Timer // for the home of a guest's emergency
	handedOver  bool        // withoutHome has the caller's session
}

type side struct {
	dialog
	User  string        `json:"user"`
	Media []media.State `json:"media"` // by line; filled in by keep
	// Theirs is the side's latest description in a group's call, for going on without the home.
	Theirs mcsdp.Description `json:"theirs,omitzero"`
	InNeed bool              `json:"in_need,omitempty"` // it has declared the emergency

	transit *transit
	streams []*media.Stream // by line; nil for one that is refused
	// answersLate says that this side's ACK will bring the answer that the other side waits for.
	answersLate bool
}

func (s *side) other() *side {
	if sides := s.transit.Sides; s == sides[0] {
		return sides[1]
	}
	return s.transit.Sides[0]
}

func (s *side) Ringing(res *sip.Response) {
	if s.transit.withoutHome != nil { // The caller may yet get the gateway's own answer, so it is given no early one.
		s.other().session.Ring(res.StatusCode, sipstack.With("Contact", s.other().Contact))
	} else if content, _, ok := s.carried(res); ok {
		s.other().session.Ring(res.StatusCode, content.With("Contact", s.other().Contact))
	}
}

func (s *side) Answered(res *sip.Response) {
	t, caller := s.transit, s.other()
	t.stall.Stop()
	content, body, ok := s.carried(res)
	if s.answered(res); !ok || body.Find(mcsdp.ContentType) == nil {
		s.fail(gateway.CauseBadMedia)
		return
	}
	caller.session.Accept(caller.accepting(t.invitation, content))
	t.Up, t.invitation, t.content, t.withoutHome = true, nil, sipstack.Content{}, nil
	t.keep()
	t.watchHome()
}

func (s *side) Confirmed(ack *sip.Request) {
	if !s.answersLate {
		if answer, ok := descriptionIn(ack); ok {
			s.follow(answer)
		}
		return
	}
	s.answersLate = false
	content, body, ok := s.carried(ack)
	if !ok || body.Find(mcsdp.ContentType) == nil {
		s.fail(gateway.CauseBadMedia)
		return
	}
	s.other().session.Ack(content)
	s.transit.keep()
}

func (s *side) Failed(f sipstack.Failure) {
	if s.wantsLonger(f.Refusal) {
		s.transit.inviteCallee()
		return
	}
	if s != s.transit.guest() && s.transit.goOnWithoutHome() {
		return
	}
	if f.Refusal != nil && f.Refusal.IsRedirection() { // Its new address would lead the caller round the gateway.
		s.other().session.Hangup(sip.StatusTemporarilyUnavailable, sipstack.Content{})
		s.transit.end(byPeer(gateway.CauseOffline))
		return
	}
	if f.Refusal != nil && f.Refusal.StatusCode >= sip.StatusBadRequest && f.Refusal.StatusCode != statusTooBrief {
		s.other().session.Hangup(refusalFor(f.Refusal))
	}
	s.transit.end(byPeer(failureOf(f)))
}

func (s *side) keep() {
	s.transit.keep()
	s.transit.watchHome()
}

func (s *side) lost() { s.fail(gateway.CauseNoAnswer) }

// bye ends the call. But a home that is failing, or that has not accepted it yet, does not end an emergency.
func (s *side) bye(cause gateway.Cause) {
	if isFailure(cause) || s.transit.upgrading() || !s.transit.Up {
		s.fail(cause)
	} else {
		s.transit.end(byPeer(cause))
	}
}

func (s *side) Request(in *sipstack.Incoming) {
	t, other := s.transit, s.other()
	if t.Up && t.waiting == nil && asksForOffer(in) && s.directed() { // Only the other end can lift a hold.
		if r, err := s.peer.read(in); err == nil && !r.tooBrief() {
			s.renegotiate(r)
		}
		return
	}
	r, unhandled := s.routine(in)
	if group, exists := t.adapter.gw.Directory.Group(t.Group); exists && unhandled {
		r.of(s.User).heed(group)
	}
	switch {
	case !unhandled:
	case in.Method == sip.BYE:
		s.bye(reasonIn(in.Request, gateway.CauseNormal))
	case !t.Up || t.waiting != nil && in.Method != sip.INFO:
		r.refuse(gateway.CauseConflict)
	case in.Method == sip.INFO:
		in.Hold()
		content := copyHeaders(sipstack.Content{}, in.Request, passedHeaders...).WithBody(r.body.Join())
		other.session.Send(sip.INFO, content, func(res *sip.Response) { in.Respond(passedBack(res)) })
	default:
		s.renegotiate(r.of(s.User))
	}
}

func (t *transit) key() string { return transitsKeptAs + strconv.Itoa(int(t.ID)) }

func (t *transit) over() bool { return t.adapter.transits[t.ID] != t }

func (t *transit) end(ending gateway.Ending) {
	a, cause := t.adapter, ending.Cause
	if t.over() {
		return
	}
	delete(a.transits, t.ID)
	t.stall.Stop()
	t.watching.Stop()
	if a.gw.Keep(t.key(), nil); t.waiting != nil {
		t.waiting.refuse(gateway.CauseCancelled)
	}
	call, legs := t.shown(), []record.Leg(nil)
	for _, s := range t.Sides {
		legs = call.Tally.Leave(legs, s.recorded(a.partyAt(s.User), t.Up, t.Started, ending, s.streams...))
	}
	call.Tally.TakenOver = t.resumed
	if !t.handedOver { // Otherwise the call goes on, and is recorded when it ends.
		a.gw.RecordCall(&call, legs, ending)
	}
	t.closeStreams()
	t.wantBearers()
	if !t.handedOver {
		t.Sides[0].hangUp(cause, !t.Up)
	}
	t.Sides[1].hangUp(cause, false)
	a.config.Log.Info("call ended", "call", t.ID, "cause", cause, "duration", a.loop.Now().Sub(t.Started).Round(time.Millisecond))
}

func (t *transit) shown() gateway.Call {
	a := t.adapter
	call := gateway.Call{ID: t.ID, Kind: t.Kind, Caller: a.partyAt(t.Sides[0].User), Started: t.Started, Established: t.Up, Priority: floor.Ordinary}
	call.Group.GDN, call.Emergency, call.WasEmergency = t.Group, t.Emergency || t.upgrading(), t.WasEmergency
	call.Pleas = t.Pleas
	if t.guestInNeed() {
		call.Opener, call.Caller = call.Caller, a.partyAt(t.guest().User)
	}
	if t.Group == "" {
		call.Target = a.partyAt(t.Sides[1].User)
	}
	for i, s := range t.Sides {
		leg := gateway.LegState{Party: gateway.Party{URI: s.User}, Peer: s.Peer, Phase: gateway.LegUp}
		if !t.Up {
			leg.Phase = [...]gateway.Phase{gateway.LegWaiting, gateway.LegInviting}[i]
		}
		if len(s.streams) > 0 && s.streams[0] != nil {
			leg.Media = s.streams[0].State()
		}
		call.Legs = append(call.Legs, leg)
	}
	return call
}
