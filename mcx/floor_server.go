package mcx

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/floor"
	"trunkgate/mcx/mcpt"
)

// The causes of TS 24.380 8.2.6.2 and 8.2.10.2, and the places of 8.2.3.5.
var (
	denials     = map[floor.Reason]uint16{floor.Busy: 1, floor.HomeFailed: 2, floor.TooSoon: 4, floor.NotAllowed: 5}
	revocations = map[floor.Reason]uint16{floor.TooLong: 2, floor.NotAllowed: 3, floor.PreEmpted: 4}
)

const (
	notQueued    = 254
	unknownPlace = 255
	otherCause   = 255
	// mostInADatagram keeps one datagram from costing more than its share of the rate.
	mostInADatagram = 8
)

func (a *Adapter) decodeControl(data []byte) []mcpt.Message {
	messages, err := mcpt.Decode(data)
	if err != nil || len(messages) > mostInADatagram {
		a.badControl.Inc()
		return nil
	}
	return messages
}

// Control takes a datagram of floor control.
func (l *voiceLeg) Control(data []byte) {
	for _, m := range l.peer.decodeControl(data) {
		source, handle := mcpt.FromControlling, l.fromParticipant
		if l.AtHome {
			source, handle = mcpt.FromParticipating, l.fromServer
		}
		if m.WantsAck && m.Type < mcpt.Ack {
			l.sendFloor(m.Acknowledgement(source).WithTrack(m.Track()))
		}
		if !l.session.Over() && !handle(m) {
			l.peer.badControl.Inc()
		}
	}
}

func (l *voiceLeg) sendFloor(m mcpt.Message) {
	m.SSRC = cmp.Or(controlOf(l.Theirs).SSRC, l.leg.Stream().SSRC())
	l.leg.Stream().SendControl(m.Encode())
}

func (l *voiceLeg) indicator() uint16 {
	bits := indicatorOf(l.leg.Call().Traits)
	if controlOf(l.Theirs).Queueing {
		bits |= mcpt.Queueing
	}
	return bits
}

// Unexpected takes voice without the floor. A home's stands for a Taken that was lost.
func (l *voiceLeg) Unexpected(uint32) {
	if call := l.leg.Call(); !l.AtHome {
		l.leg.StrayVoice()
	} else if call.Floor.Burst == nil {
		unknown := gateway.Party{Number: call.Group.GDN}
		l.leg.Wake(unknown)
		l.leg.HomeTaken(unknown, floor.Ordinary)
	}
}

func (l *voiceLeg) Floor(a floor.Action) {
	if l.AtHome {
		l.ask(a)
		return
	}
	var m mcpt.Message
	switch a.Kind {
	case floor.Granted:
		m = mcpt.Message{Type: mcpt.Granted}.WithNumber(mcpt.Duration, uint16(max(a.Time/time.Second, 1))).
			WithSSRC(mcpt.AudioSSRC, ^l.leg.Stream().SSRC()).WithOctets(mcpt.Priority, uint8(a.Priority), 0)
	case floor.Denied:
		m = mcpt.Message{Type: mcpt.Deny}.WithNumber(mcpt.RejectCause, cmp.Or(denials[a.Reason], otherCause))
	case floor.Revoked:
		m = mcpt.Message{Type: mcpt.Revoke}.WithNumber(mcpt.RejectCause, cmp.Or(revocations[a.Reason], otherCause))
	case floor.Queued:
		place := uint8(min(a.Position, notQueued-1))
		m = mcpt.Message{Type: mcpt.QueuePositionInfo}.WithOctets(mcpt.QueueInfo, cmp.Or(place, notQueued), uint8(a.Priority))
	case floor.Taken, floor.Idle:
		l.announce(a)
		return
	default:
		return
	}
	if a.Via != "" {
		if m = m.WithTrack(trackOf(a.Via)); a.Kind != floor.Revoked {
			m = m.WithText(mcpt.UserID, a.URI)
		}
	}
	l.sendFloor(m.WithNumber(mcpt.Indicator, l.indicator()))
}

func (l *voiceLeg) announce(a floor.Action) {
	call, m := l.leg.Call(), mcpt.Message{Type: mcpt.Idle}
	// One who is in the video call hears its sound there.
	muted := a.Kind == floor.Taken && l.peer.videos[call.Group.GDN].feeds(a.Leg, l.User)
	if muted != l.muted && l.Format.Codec != "" {
		l.muted = muted
		l.aim()
	}
	if a.Kind == floor.Taken {
		permitted := uint16(1)
		if call.Broadcast {
			permitted = 0
		}
		// The talker's voice reaches this peer under the stream's own SSRC.
		m = mcpt.Message{Type: mcpt.Taken}.WithText(mcpt.Talker, l.peer.uriOf(gateway.Party{Number: a.Number, URI: a.URI})).
			WithNumber(mcpt.Permission, permitted).WithSSRC(mcpt.AudioSSRC, l.leg.Stream().SSRC())
	}
	l.Sequence++
	l.sendFloor(m.WithNumber(mcpt.Sequence, l.Sequence).WithNumber(mcpt.Indicator, l.indicator()))
}

func trackOf(via string) (track mcpt.Track) {
	_ = json.Unmarshal([]byte(via), &track) // written by speakerOf
	return track
}

// speakerAt has no number unless the peer may speak for that user, and so gets no floor.
func (l *voiceLeg) speakerAt(uri string) gateway.Speaker {
	guest, _ := l.peer.guest(uri)
	return gateway.Speaker{Party: guest.Party, MayQueue: true}
}

// speakerOf finds whose message it is. Only with Track Info, or for a bound
// group, can that be another than the dialog's user.
func (l *voiceLeg) speakerOf(m mcpt.Message) gateway.Speaker {
	track, named := m.Track(), l.peer.standIn(m.Text(mcpt.UserID))
	if len(track.References) == 0 && !l.leg.Bound {
		return l.speakerAt(l.User)
	}
	state := &l.leg.Call().Floor
	claims := slices.Concat(state.Queue, state.Pending)
	if state.Burst != nil {
		claims = slices.Insert(claims, 0, state.Burst.Claim)
	}
	for _, c := range claims {
		if c.Leg == l.leg.ID && slices.Equal(trackOf(c.Via).References, track.References) && (named == "" || named == c.URI || c.Via != "") {
			return gateway.Speaker{Party: gateway.Party{Number: c.Number, Name: c.Name, Address: c.Address, URI: c.URI}, Via: c.Via, MayQueue: c.MayQueue}
		}
	}
	speaker := l.speakerAt(cmp.Or(named, l.User))
	if len(track.References) > 0 {
		speaker.Via, speaker.MayQueue = string(encode(track)), track.Queueing
	}
	return speaker
}

func (l *voiceLeg) fromParticipant(m mcpt.Message) bool {
	switch m.Type {
	case mcpt.Request:
		priority, given := m.Octet(mcpt.Priority)
		if !given {
			priority = floor.Emergency // the user's own
		}
		l.leg.RequestFloorFor(l.speakerOf(m), int(priority))
	case mcpt.Release:
		l.leg.ReleaseFloorFor(l.speakerOf(m))
	case mcpt.QueuePositionRequest:
		l.leg.QueuePositionFor(l.speakerOf(m))
	case mcpt.Ack:
	default:
		return false
	}
	return true
}
