package epoc

import (
	"cmp"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/floor"
)

// levelCeilings holds the highest core priority of each TBCP level. A request
// with no level has the user's own priority.
var levelCeilings = [...]int{
	tbcp.NoPriority: floor.Emergency,
	tbcp.Normal:     8,
	tbcp.High:       floor.PreEmptive - 1,
	tbcp.PreEmptive: floor.Emergency,
}

func levelOf(priority int) tbcp.Priority {
	level := tbcp.Normal
	for priority > levelCeilings[level] {
		level++
	}
	return level
}

var (
	denials = map[floor.Reason]tbcp.DenyReason{
		floor.Busy: tbcp.DenyTaken, floor.HomeFailed: tbcp.DenyServerError,
		floor.TooSoon: tbcp.DenyRetryAfter, floor.NotAllowed: tbcp.DenyListenOnly,
	}
	revocations = map[floor.Reason]tbcp.RevokeReason{
		floor.TooLong: tbcp.RevokeTooLong, floor.NotAllowed: tbcp.RevokeNoPermission, floor.PreEmpted: tbcp.RevokePreEmpted,
	}
)

func (l *leg) Floor(a floor.Action) {
	stream := l.leg.Stream()
	m := tbcp.Message{SSRC: stream.SSRC()}
	switch a.Kind {
	case floor.Granted:
		m.Type, m.StopTalking = tbcp.Granted, uint16(seconds(a.Time))
	case floor.Taken:
		// The talker's voice reaches this terminal under the stream's own SSRC.
		m.Type, m.TalkerSSRC, m.URI, m.Name = tbcp.Taken, stream.SSRC(), l.adapter.uri(a.Number), cmp.Or(a.Name, a.Number)
	case floor.Idle:
		m.Type = tbcp.Idle
	case floor.Denied:
		m.Type, m.DenyReason = tbcp.Deny, denials[a.Reason]
	case floor.Revoked:
		m.Type, m.RevokeReason, m.RetryAfter = tbcp.Revoke, revocations[a.Reason], uint16(seconds(a.Time))
	case floor.Queued:
		if m.Type, m.Position = tbcp.QueueStatusResponse, uint16(a.Position); a.Position > 0 {
			m.Priority = levelOf(a.Priority)
		}
	default:
		return
	}
	stream.SendControl(m.Encode())
}

// Control takes a datagram of TBCP.
func (l *leg) Control(data []byte) {
	messages, err := tbcp.Decode(data)
	const mostInADatagram = 4
	if err != nil || len(messages) > mostInADatagram {
		l.adapter.badFloor.Inc()
		return
	}
	stream := l.leg.Stream()
	for _, m := range messages {
		if l.leg.Relay != "" && !l.relayed(&m) {
			continue
		}
		switch m.Type {
		case tbcp.Request:
			l.request(m)
		case tbcp.Release:
			if m.IgnoreSequence {
				l.leg.ReleaseFloor()
			} else { // the two ports keep no order between them
				stream.Drain(m.LastSequence, l.leg.ReleaseFloor)
			}
		case tbcp.QueueStatusRequest:
			l.leg.QueuePosition()
		case tbcp.Ack:
		default:
			l.adapter.badFloor.Inc()
		}
	}
}

func (l *leg) request(m tbcp.Message) {
	l.leg.Stream().FinishDrain() // a release that is still waiting came first
	if !l.Theirs.Floor.Timestamp {
		m.Timestamp = 0
	}
	l.leg.RequestFloor(levelCeilings[min(m.Priority, tbcp.PreEmptive)], m.Timestamp)
}

// Unexpected takes the news that the terminal is sending without the floor.
func (l *leg) Unexpected(uint32) { l.leg.StrayVoice() }
