package mcx

import (
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/sipstack"
)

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

func crosses(line mcsdp.Line) bool {
	return line.Open() && (line.Protocol == mcsdp.UDP || strings.HasPrefix(line.Protocol, "RTP/"))
}

// propose returns this side's description as the other side must see it. It opens the streams
// of new lines, and leaves those that run as they are, since the other side may refuse.
func (s *side) propose(d mcsdp.Description) (mcbody.Part, error) {
	other, lines := s.other(), d.Refusal()
	for i, line := range d.Lines {
		for _, end := range s.transit.Sides {
			if i == len(end.streams) {
				end.streams = append(end.streams, nil)
			}
			if !crosses(line) || end.streams[i] != nil {
				continue
			}
			stream, err := s.transit.bridgeFor(line).Open(end.streamConfig())
			if err != nil {
				return mcbody.Part{}, err
			}
			end.streams[i] = stream
		}
		if crosses(line) {
			lines[i] = line.At(other.streams[i].Port())
		}
	}
	return other.describe(lines), nil
}

// adopt makes the streams follow a description that this side has proposed.
func (s *side) adopt(d mcsdp.Description) {
	s.remember(d)
	for i, line := range d.Lines {
		if !crosses(line) {
			s.transit.closeLine(i)
			continue
		}
		s.aim(i, line)
		s.streams[i].Forward(true, s.other().streams[i])
		s.streams[i].Start()
	}
}

func (s *side) remember(d mcsdp.Description) {
	if s.transit.Group != "" && len(d.Lines) > 0 {
		s.Theirs = d
	}
}

// carry is propose and adopt in one, for a description that cannot be refused without ending the call.
func (s *side) carry(d mcsdp.Description) (mcbody.Part, error) {
	part, err := s.propose(d)
	if err == nil {
		s.adopt(d)
	}
	return part, err
}

func (s *side) aim(i int, line mcsdp.Line) {
	s.streams[i].Configure(media.Peer{
		Voice: line.Address, Control: line.Reports, Latch: s.peer.settings.AlwaysLatch,
		Deaf: line.Kind != mcsdp.Application && !line.Receives(), Held: line.Held, ClockRate: line.ClockRate(),
	})
}

// follow moves our streams only: the other side has not been asked.
func (s *side) follow(answer mcsdp.Description) {
	s.remember(answer)
	for i, line := range answer.Lines {
		if i < len(s.streams) && s.streams[i] != nil && line.Open() {
			s.aim(i, line)
		}
	}
}

func (t *transit) closeLine(i int) {
	for _, s := range t.Sides {
		if i < len(s.streams) {
			s.streams[i].Close()
			s.streams[i] = nil
		}
	}
}

func (t *transit) closeStreams() {
	for _, s := range t.Sides {
		for _, stream := range s.streams {
			stream.Close()
		}
	}
}

// carried follows an answer or an ACK from this side, and returns its headers and body for the other side.
func (s *side) carried(m sip.Message) (sipstack.Content, mcbody.Body, bool) {
	body, info, err := bodyOf(m)
	s.transit.regrade(info)
	if d, ok := descriptionIn(m); ok {
		var part mcbody.Part
		part, err = s.carry(d)
		body = body.With(part)
	} else if body.Find(mcsdp.ContentType) != nil {
		return sipstack.Content{}, nil, false
	}
	return copyHeaders(sipstack.Content{}, m, passedHeaders...).WithBody(body.Join()), body, err == nil
}

// directed reports whether any stream runs only one way, or not at all.
func (s *side) directed() bool {
	return slices.ContainsFunc(s.Ours.Lines, func(line mcsdp.Line) bool {
		return len(line.Undirected().Attributes) != len(line.Attributes)
	})
}

// renegotiate lets the other end decide on a change. Nothing changes here before
// it has agreed, so a refusal leaves the session as it was (RFC 3261 14.1).
func (s *side) renegotiate(r request) {
	t := s.transit
	if r.traits().Emergency && s == t.guest() {
		t.stall.Stop()
		t.stall = t.adapter.loop.After(stallInT1*t.adapter.config.T1, func() {
			if t.upgrading() {
				t.goOnWithoutHome()
			}
		})
	}
	if r.traits().Emergency && !s.InNeed {
		t.Pleas++
	}
	s.passOn(r)
}

// passOn lets a call for help wait for an exchange that is under way with the other end.
func (s *side) passOn(r request) {
	t := s.transit
	switch {
	case s.other().session.MayReinvite():
		s.ask(r)
	case r.traits().Emergency:
		s.passOnLater(r, t.adapter.config.T1/5)
	default:
		r.refuse(gateway.CauseConflict)
	}
}

func (s *side) passOnLater(r request, pause time.Duration) {
	t := s.transit
	r.Hold()
	t.waiting = &r
	t.adapter.loop.After(pause, func() {
		if !t.over() {
			t.waiting = nil
			s.passOn(r)
		}
	})
}

func (s *side) ask(r request) {
	t, other := s.transit, s.other()
	offer, offered := descriptionIn(r.Request)
	undo, body := other.checkpoint(), r.body
	late := asksForOffer(r.Incoming) && s.directed()
	switch {
	case offered:
		part, err := s.propose(offer)
		if err != nil {
			undo()
			r.refuse(gateway.CauseNoResources)
			return
		}
		body = body.With(part)
	case !r.offerless():
		r.refuse(gateway.CauseBadMedia)
		return
	case !late:
		body = body.With(other.describe(other.Ours.Lines))
	}
	r.Hold()
	t.waiting = &r
	content := copyHeaders(sipstack.Content{}, r.Request, passedHeaders...).WithBody(body.Join())
	other.reinvite(content, func(res *sip.Response) {
		if t.over() {
			return
		}
		if res.IsSuccess() {
			s.answersLate = late
			s.agreed(r, offer, res)
		} else {
			undo()
			s.refused(r, res)
		}
		s.keep()
	})
	if late {
		other.session.HoldAck()
	}
}

// checkpoint returns what takes back a proposal to this side.
func (s *side) checkpoint() (undo func()) {
	lines, streams := s.Ours.Lines, slices.Clone(s.streams)
	return func() {
		s.describe(lines)
		for i := range max(len(s.streams), len(s.other().streams)) {
			if i >= len(streams) || streams[i] == nil {
				s.transit.closeLine(i)
			}
		}
	}
}

// agreed carries out a change that the other end has accepted.
func (s *side) agreed(r request, offer mcsdp.Description, res *sip.Response) {
	s.transit.regrade(r.info)
	if r.traits().Emergency && !s.InNeed {
		s.InNeed = true
		s.transit.adapter.gw.ReportEmergency(new(s.transit.shown()))
	}
	s.adopt(offer)
	content, body, ok := s.other().carried(res)
	if !ok || body.Find(mcsdp.ContentType) == nil { // The two ends no longer agree on the media.
		if s != s.transit.guest() || !s.transit.goOnWithoutHome() {
			s.transit.waiting = nil
			r.refuse(gateway.CauseBadMedia)
			s.transit.end(byPeer(gateway.CauseBadMedia))
		}
		return
	}
	s.transit.waiting = nil
	if r.offerless() && !r.IsInvite() { // The answer to such an UPDATE may hold no offer (RFC 3311 5.2).
		body = slices.DeleteFunc(body, func(p mcbody.Part) bool { return p.Type == mcsdp.ContentType })
	}
	s.accept(r, sipstack.Content{Headers: content.Headers}, body...)
}

// refused follows the other end's refusal of a change. A home cannot refuse a guest's emergency.
func (s *side) refused(r request, res *sip.Response) {
	t := s.transit
	help := t.upgrading() && !s.InNeed // A refresh may repeat an emergency that has been accepted.
	switch {
	case help && s == t.guest() && res.StatusCode == sip.StatusRequestPending:
		s.passOnLater(r, t.adapter.config.T1)
	case help && s == t.guest() && t.goOnWithoutHome():
	default:
		if help {
			s.upgradeRefused(outcomeOf(res))
		}
		t.waiting = nil
		r.Respond(refusalFor(res))
	}
}

// refusalFor passes a refusal on to the other end. A description in it would show the refuser's own addresses.
func refusalFor(res *sip.Response) (int, sipstack.Content) {
	status, content := passedBack(res)
	if status < sip.StatusBadRequest || status == statusTooBrief { // These are about the other dialog only.
		status = sip.StatusInternalServerError
	}
	body, _, _ := bodyOf(res) // One that cannot be read is left out.
	body = slices.DeleteFunc(body, func(p mcbody.Part) bool { return p.Type == mcsdp.ContentType })
	return status, content.WithBody(body.Join())
}
