package mcx

import (
	"cmp"
	"slices"
	"time"

	"trunkgate/internal/floor"
	"trunkgate/internal/media"
	"trunkgate/internal/transmit"
	"trunkgate/mcx/mcpt"
)

// videoCauses are those of Transmission Rejected and Transmission Revoked (TS 24.581 9.2.6.2, 9.2.10.2).
var videoCauses = map[transmit.Reason]uint16{transmit.Full: 1, transmit.NotAllowed: 5, transmit.PreEmpted: 4, transmit.Silent: 5}

func (l *videoLeg) ownPriority() int {
	user, _ := l.peer.gw.Directory.User(l.Guest.Number)
	return user.Priority
}

func (l *videoLeg) priority(asked int) int {
	switch {
	case l.need() == emergency:
		return floor.Emergency
	case l.InNeed:
		return floor.Emergency - 1
	}
	return min(asked, l.ownPriority(), cmp.Or(l.Terms.Priority, floor.Emergency), floor.Emergency-1)
}

// askToSend refuses a leg whose packets the others could not read, unless it has an emergency.
func (l *videoLeg) askToSend(priority int) []transmit.Action {
	if l.foreign() && l.need() != emergency {
		return []transmit.Action{{Kind: transmit.Rejected, To: l.ID, Reason: transmit.NotAllowed}}
	}
	return l.call.Control.Request(l.ID, l.priority(priority), l.peer.loop.Now())
}

// foreign reports whether the leg's own picture is not in the call's format.
func (l *videoLeg) foreign() bool { return l.ReceivesOnly || l.SoundOnly }

// lastSent returns when the leg last used its right to send.
func (l *videoLeg) lastSent() time.Time {
	if l.foreign() && l.audio.Relayed().After(l.video.Relayed()) {
		return l.audio.Relayed()
	}
	return l.video.Relayed()
}

// route brings the leg's streams into line with who receives it.
func (l *videoLeg) route() {
	var viewers []transmit.Leg
	if sender := l.call.Control.Sender(l.ID); sender != nil {
		viewers = append([]transmit.Leg{}, sender.Viewers...)
	}
	if slices.Equal(viewers, l.viewers) && (viewers == nil) == (l.viewers == nil) && l.routedForeign == l.foreign() {
		return
	}
	var audio, video []*media.Stream
	for _, id := range viewers {
		viewer := l.call.legs[id]
		audio = append(audio, viewer.audio)
		if !l.foreign() || l.ReceivesOnly && viewer.ReceivesOnly {
			video = append(video, viewer.video)
		}
	}
	l.audio.Forward(viewers != nil, audio...)
	if l.video.Forward(viewers != nil, video...); len(viewers) > len(l.viewers) {
		l.video.AskForKeyFrame()
	}
	l.viewers, l.routedForeign = viewers, l.foreign()
}

// naming adds who a message is about, and the SSRCs that this sender was given.
func (l *videoLeg) naming(m mcpt.Message, sender *videoLeg) mcpt.Message {
	if sender == nil {
		return m
	}
	return m.WithText(mcpt.Talker, sender.Guest.URI).WithSSRC(mcpt.AudioSSRC, sender.SSRC).WithSSRC(mcpt.Field(l.peer.settings.VideoSSRCField), sender.SSRC+1)
}

func (l *videoLeg) tell(a transmit.Action) {
	v := l.call
	about, indicator := v.legs[a.About], indicatorOf(v.Traits)
	var m mcpt.Message
	switch a.Kind {
	case transmit.Granted:
		m = mcpt.Message{Type: mcpt.TransmissionGranted}.WithSSRC(mcpt.AudioSSRC, l.SSRC).
			WithSSRC(mcpt.Field(l.peer.settings.VideoSSRCField), l.SSRC+1).WithNumber(mcpt.Indicator, indicator)
	case transmit.Rejected:
		m = mcpt.Message{Type: mcpt.TransmissionRejected}.WithNumber(mcpt.RejectCause, videoCauses[a.Reason])
	case transmit.Revoked:
		m = mcpt.Message{Type: mcpt.TransmissionRevoked}.WithNumber(mcpt.RejectCause, videoCauses[a.Reason])
	case transmit.Stopped:
		m = l.naming(mcpt.Message{Type: mcpt.TransmissionEndResponse}, l)
	case transmit.Idle:
		l.Sequence++
		m = mcpt.Message{Type: mcpt.TransmissionIdle}.WithNumber(mcpt.Sequence, l.Sequence).WithNumber(mcpt.Indicator, indicator)
	case transmit.Started:
		m = l.naming(mcpt.Message{Type: mcpt.TransmissionNotification, WantsAck: true}, about).WithNumber(mcpt.Permission, bit(v.Control.Only == 0)).
			WithNumber(mcpt.ReceptionMode, bit(!v.Control.Automatic)).WithNumber(mcpt.Indicator, indicator)
	case transmit.Ended:
		m = l.naming(mcpt.Message{Type: mcpt.TransmissionEndNotify}, about)
	case transmit.Receiving:
		m = l.naming(mcpt.Message{Type: mcpt.ReceiveResponse}.WithNumber(mcpt.Result, 1), about)
	case transmit.NotReceiving:
		const other = 255
		m = l.naming(mcpt.Message{Type: mcpt.ReceiveResponse}.WithNumber(mcpt.Result, 0).WithNumber(mcpt.RejectCause, other), about)
	case transmit.Left:
		m = l.naming(mcpt.Message{Type: mcpt.ReceptionEndResponse}, about)
	case transmit.Watched:
		m = mcpt.Message{Type: mcpt.ReceptionNotification}.WithText(mcpt.UserID, about.Guest.URI)
	default: // 8.6.10.2 c wants the sender told that a viewer has left, but we know of no message for that
		return
	}
	l.sendControl(m)
}

func bit(set bool) uint16 {
	if set {
		return 1
	}
	return 0
}

func (l *videoLeg) sendControl(m mcpt.Message) {
	m.SSRC = cmp.Or(l.Terms.SSRC, l.control.SSRC())
	l.control.SendControl(m.Encode())
}

// senderIn finds whom a viewer means: by name, by SSRC, or because only one is sending.
func (l *videoLeg) senderIn(m mcpt.Message) transmit.Leg {
	v := l.call
	named, ssrc := l.peer.canonical(m.Text(mcpt.Talker)), cmp.Or(m.SSRCOf(mcpt.VideoSSRC), m.SSRCOf(mcpt.OtherVideoSSRC))
	for _, s := range v.Control.Senders {
		if sender := v.legs[s.Leg]; sender.Guest.URI == named || named == "" && (ssrc == sender.SSRC+1 || len(v.Control.Senders) == 1) {
			return s.Leg
		}
	}
	return 0
}

// Control takes a datagram of transmission control.
func (l *videoLeg) Control(data []byte) {
	v := l.call
	for _, m := range l.peer.decodeControl(data) {
		if !l.Up || v.legs[l.ID] != l {
			return
		}
		if m.WantsAck && m.Type >= mcpt.TransmissionRequest && m.Type != mcpt.TransmissionAck {
			l.sendControl(m.Acknowledgement(mcpt.FromControlling))
		}
		switch now := l.peer.loop.Now(); m.Type {
		case mcpt.TransmissionRequest:
			asked, given := m.Octet(mcpt.Priority)
			if !given {
				asked = floor.Emergency // the user's own
			}
			v.act(l.askToSend(int(asked)))
		case mcpt.TransmissionEndRequest, mcpt.TransmissionRelease:
			v.act(v.Control.Stop(l.ID, now))
		case mcpt.ReceiveRequest:
			v.act(v.Control.Receive(l.ID, l.senderIn(m)))
		case mcpt.ReceptionEndRequest:
			v.act(v.Control.StopReceiving(l.ID, l.senderIn(m)))
		case mcpt.TransmissionAck:
			if m.Acknowledges(mcpt.TransmissionNotification) {
				v.Control.Noted(l.ID)
			}
		default:
			l.peer.badControl.Inc()
		}
	}
}

// Unexpected never comes: no voice is taken on the control stream.
func (l *videoLeg) Unexpected(uint32) {}
