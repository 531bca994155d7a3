package pdt

import (
	"slices"

	"github.com/pion/rtp"

	"trunkgate/gateway"
	"trunkgate/internal/annexc"
	"trunkgate/internal/floor"
	"trunkgate/internal/profile"
	"trunkgate/internal/resend"
)

// triesBeforeProbe is the try of a floor message at which the core is asked
// whether it still knows the call. If it has restarted, the request is then
// decided here before its user has been denied.
const triesBeforeProbe = 3

func (l *leg) Floor(a floor.Action) {
	ops := l.core.profile.Operations
	switch a.Kind {
	case floor.Ask:
		l.send(profile.Floor{Operation: ops.Request, Priority: uint8(a.Priority), Talker: a.Address})
	case floor.GiveUp:
		l.send(profile.Floor{Operation: ops.Release, Priority: uint8(a.Priority), Cause: annexc.TalkerDone, Talker: a.Address})
	case floor.Taken:
		l.label(a.Claim)
	default: // the rest is the core's own to announce
	}
}

// label sets the LC that goes with a talker's voice.
func (l *leg) label(talker floor.Claim) {
	call := l.leg.Call()
	l.leg.Stream().SetExtension(l.extension.EncodeLC(profile.LC{
		Emergency: talker.Priority == floor.Emergency || call.Emergency,
		Encrypted: call.Encrypted, Broadcast: call.Broadcast,
		Private: l.private, Destination: l.destination, Source: talker.Address,
	}))
}

func (l *leg) send(f profile.Floor) {
	p, extension := l.core.profile, l.extension.EncodeFloor(f)
	tries := 0
	l.repeats.Start(l.core.config.Loop, &resend.Message{
		Talker: f.Talker, Release: f.Operation == p.Operations.Release, Tries: 1 + p.FloorRepeats, Every: p.FloorRepeat,
		Send: func() {
			l.leg.Stream().SendSignal(extension)
			tries++
			if tries == triesBeforeProbe {
				l.Probe()
			}
		},
		Unanswered: func() { // it may have been granted all the same
			l.core.floorTimeouts.Inc()
			l.core.probeNow()
			l.Probe()
			l.Floor(floor.Action{Kind: floor.GiveUp, Claim: floor.Claim{Talker: floor.Talker{Address: f.Talker}}})
			l.leg.HomeDenied(f.Talker, floor.HomeFailed)
		},
	})
}

// heardOf stops what is answered by the news that this talker has the floor.
func (l *leg) heardOf(holder uint32) {
	l.repeats.Stop(func(talker uint32, release bool) bool { return release != (talker == holder) })
}

// Control takes a floor message from the core.
func (l *leg) Control(data []byte) {
	var header rtp.Header
	_, err := header.Unmarshal(data)
	f, presence := l.extension.DecodeFloor(&header)
	ops := l.core.profile.Operations
	if err != nil || presence != profile.Present || f.Talker == 0 && f.Operation != ops.Idle {
		l.core.badFloor.Inc()
		return
	}
	switch f.Operation {
	case ops.Grant:
		l.heardOf(f.Talker)
		l.leg.HomeGranted(f.Talker)
	case ops.Deny:
		l.repeats.Stop(func(talker uint32, release bool) bool { return talker == f.Talker && !release })
		l.leg.HomeDenied(f.Talker, l.denial(f.Cause))
	case ops.Taken:
		l.taken(f.Talker, int(f.Priority))
	case ops.Idle:
		l.repeats.Stop(resend.Releases)
		l.leg.HomeIdle()
	case ops.Revoke:
		l.leg.HomeRevoked(f.Talker, revocation(f.Cause))
	default:
		l.core.badFloor.Inc()
	}
}

// Unexpected takes voice with a new source in its LC for Taken.
func (l *leg) Unexpected(source uint32) {
	if source != 0 {
		l.taken(source, defaultPriority)
	}
}

func (l *leg) taken(talker uint32, priority int) {
	// A repeat that still names a talker who has just let go is no news.
	if !l.repeats.Releasing(talker) {
		l.heardOf(talker)
		l.emergency = l.emergency || priority >= floor.Emergency
		l.leg.HomeTaken(l.core.config.Gateway.Directory.PartyAt(talker), priority)
	}
}

func (l *leg) denial(value uint8) floor.Reason {
	_, taken := l.leg.Call().Floor.Holder()
	forbidding := []gateway.Cause{
		gateway.CauseNoRightToTalk, gateway.CauseNotPermitted, gateway.CauseNotSubscribed,
		gateway.CauseNotMember, gateway.CauseUnknownUser, gateway.CauseBarred,
	}
	if !taken && slices.Contains(forbidding, annexc.FromValue(int(value))) {
		return floor.NotAllowed
	}
	return floor.Busy
}

func revocation(value uint8) floor.Reason {
	switch {
	case value == annexc.TalkTimeOver, annexc.FromValue(int(value)) == gateway.CauseInactive:
		return floor.TooLong
	case value == annexc.NoRightToTalk:
		return floor.NotAllowed
	}
	return floor.PreEmpted
}
