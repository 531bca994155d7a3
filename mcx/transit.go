package mcx

import (
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/internal/mcbody"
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

	adapter      *Adapter
	voice, video *media.Bridge
	resumed      bool
	invitation   *sip.Request
	content      sipstack.Content // of our own INVITE
	waiting      *request         // a re-INVITE that the other side has not answered
}

type side struct {
	dialog
	User  string        `json:"user"`
	Media []media.State `json:"media"` // by line; filled in by keep

	transit *transit
	streams []*media.Stream // by line; nil for one that is refused
}

func (s *side) other() *side {
	if sides := s.transit.Sides; s == sides[0] {
		return sides[1]
	}
	return s.transit.Sides[0]
}

func (t *transit) bridgeFor(line mcsdp.Line) *media.Bridge {
	if line.Kind == mcsdp.Video {
		return t.video
	}
	return t.voice
}

func (s *side) streamConfig() media.StreamConfig {
	config := s.peer.streamConfig(nil)
	config.Relay, config.Changed = media.Untouched, s.transit.keep
	return config
}

// carry follows this side's description, and returns it as the other side must see it.
func (s *side) carry(d mcsdp.Description) (part mcbody.Part, err error) {
	other, lines := s.other(), d.Refusal()
	for i, line := range d.Lines {
		carried := line.Open() && (line.Protocol == mcsdp.UDP || strings.HasPrefix(line.Protocol, "RTP/"))
		for _, end := range s.transit.Sides {
			if i == len(end.streams) {
				end.streams = append(end.streams, nil)
			}
			if !carried {
				end.streams[i].Close()
				end.streams[i] = nil
			} else if end.streams[i] == nil {
				if end.streams[i], err = s.transit.bridgeFor(line).Open(end.streamConfig()); err != nil {
					return part, err
				}
			}
		}
		if carried {
			s.streams[i].Configure(media.Peer{Voice: line.Address, Control: line.Reports, Latch: s.peer.settings.AlwaysLatch})
			s.streams[i].Forward(true, other.streams[i])
			s.streams[i].Start()
			lines[i] = line.At(other.streams[i].Port())
		}
	}
	return other.describe(lines), nil
}

// carried returns a message's headers and body for the other side.
func (s *side) carried(m sip.Message) (sipstack.Content, mcbody.Body, bool) {
	body, info, err := bodyOf(m)
	if info.Emergency != "" {
		s.transit.Emergency = info.Emergency == mcbody.True
	}
	if d, ok := descriptionIn(m); ok {
		var part mcbody.Part
		part, err = s.carry(d)
		body = body.With(part)
	} else if body.Find(mcsdp.ContentType) != nil {
		return sipstack.Content{}, nil, false
	}
	return copyHeaders(sipstack.Content{}, m, passedHeaders...).WithBody(body.Join()), body, err == nil
}

func (s *side) Ringing(res *sip.Response) {
	if content, _, ok := s.carried(res); ok {
		s.other().session.Ring(res.StatusCode, content.With("Contact", s.other().Contact))
	}
}

func (s *side) Answered(res *sip.Response) {
	t, caller := s.transit, s.other()
	content, body, ok := s.carried(res)
	if s.answered(res); !ok || body.Find(mcsdp.ContentType) == nil {
		t.end(byPeer(gateway.CauseBadMedia))
		return
	}
	caller.session.Accept(caller.accepting(t.invitation, content))
	t.Up, t.invitation, t.content = true, nil, sipstack.Content{}
	t.keep()
}

func (s *side) Confirmed(ack *sip.Request) {
	if answer, ok := descriptionIn(ack); ok {
		s.follow(answer)
	}
}

// follow moves our streams only: the other side has not been asked.
func (s *side) follow(answer mcsdp.Description) {
	for i, line := range answer.Lines {
		if i < len(s.streams) && s.streams[i] != nil && line.Open() {
			s.streams[i].Configure(media.Peer{Voice: line.Address, Control: line.Reports, Latch: s.peer.settings.AlwaysLatch})
		}
	}
}

func (s *side) Failed(f sipstack.Failure) {
	if s.wantsLonger(f.Refusal) {
		s.invite(s.transit.content)
		return
	}
	if f.Refusal != nil && f.Refusal.StatusCode >= sip.StatusBadRequest && f.Refusal.StatusCode != statusTooBrief {
		status, content := passedBack(f.Refusal)
		s.other().session.Hangup(status, content.WithBody(sipstack.Header(f.Refusal, "Content-Type"), f.Refusal.Body()))
	}
	s.transit.end(byPeer(failureOf(f)))
}

func (s *side) keep() { s.transit.keep() }

func (s *side) lost() { s.transit.end(byPeer(gateway.CauseNoAnswer)) }

func (s *side) Request(in *sipstack.Incoming) {
	t, other := s.transit, s.other()
	r, unhandled := s.routine(in)
	switch {
	case !unhandled:
	case in.Method == sip.BYE:
		t.end(byPeer(gateway.CauseNormal))
	case !t.Up || t.waiting != nil && in.Method != sip.INFO:
		r.refuse(gateway.CauseConflict)
	case in.Method == sip.INFO:
		in.Hold()
		content := copyHeaders(sipstack.Content{}, in.Request, passedHeaders...).WithBody(r.body.Join())
		other.session.Send(sip.INFO, content, func(res *sip.Response) { in.Respond(passedBack(res)) })
	default:
		s.renegotiate(r)
	}
}

// renegotiate lets the other end decide on a change.
func (s *side) renegotiate(r request) {
	t, other := s.transit, s.other()
	before := other.Ours.Lines
	content, body, ok := s.carried(r.Request)
	if !ok {
		r.refuse(gateway.CauseBadMedia)
		return
	}
	if body.Find(mcsdp.ContentType) == nil {
		content = content.WithBody(body.With(other.describe(before)).Join())
	}
	if r.Hold(); !other.reinvite(content, func(res *sip.Response) {
		t.waiting = nil
		if content, body, ok := other.carried(res); ok && res.IsSuccess() {
			s.accept(r, sipstack.Content{Headers: content.Headers}, body...)
		} else {
			other.describe(before)
			r.Respond(max(res.StatusCode, sip.StatusBadRequest), content)
		}
		t.keep()
	}) {
		other.describe(before)
		r.refuse(gateway.CauseConflict)
		return
	}
	t.waiting = &r
}

func (t *transit) closeStreams() {
	for _, s := range t.Sides {
		for _, stream := range s.streams {
			stream.Close()
		}
	}
}

func (t *transit) key() string { return transitsKeptAs + strconv.Itoa(int(t.ID)) }

func (t *transit) end(ending gateway.Ending) {
	a, cause := t.adapter, ending.Cause
	if a.transits[t.ID] != t {
		return
	}
	delete(a.transits, t.ID)
	if a.gw.Keep(t.key(), nil); t.waiting != nil {
		t.waiting.refuse(gateway.CauseCancelled)
	}
	call, legs := t.shown(), []record.Leg(nil)
	for _, s := range t.Sides {
		legs = call.Tally.Leave(legs, s.recorded(a.partyAt(s.User), t.Up, t.Started, ending, s.streams...))
	}
	call.Tally.TakenOver = t.resumed
	a.gw.RecordCall(&call, legs, ending)
	t.closeStreams()
	t.wantBearers()
	t.Sides[0].hangUp(cause, !t.Up)
	t.Sides[1].hangUp(cause, false)
	a.config.Log.Info("call ended", "call", t.ID, "cause", cause, "duration", a.loop.Now().Sub(t.Started).Round(time.Millisecond))
}

func (t *transit) shown() gateway.Call {
	a := t.adapter
	call := gateway.Call{ID: t.ID, Kind: t.Kind, Caller: a.partyAt(t.Sides[0].User), Started: t.Started, Established: t.Up, Priority: floor.Ordinary}
	if call.Group.GDN, call.Emergency = t.Group, t.Emergency; t.Group == "" {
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
