package gateway

import (
	"cmp"
	"time"

	"trunkgate/internal/floor"
)

// A home that answers no request for the floor for this long has its leg set
// up afresh. An emergency has the floor meanwhile, and gives its radios, which
// may be hearing it, more time.
const (
	floorSilence          = 2 * time.Second
	emergencyFloorSilence = 10 * time.Second
)

// byHome passes on a home's verdict. A follower's only says whether its radios hear us.
func (l *Leg) byHome(refused uint32, event func(*floor.State, time.Time) []floor.Action) {
	l.silentSince = time.Time{}
	if !l.Follows {
		l.onFloor(event)
	} else if refused == l.Asked {
		l.Asked = 0
	}
}

// HomeGranted reports that the home gives the floor to the user at an address.
func (l *Leg) HomeGranted(address uint32) {
	l.byHome(0, func(f *floor.State, now time.Time) []floor.Action { return f.HomeGranted(address, now) })
}

// HomeDenied reports that the home refuses the floor, or does not answer.
func (l *Leg) HomeDenied(address uint32, reason floor.Reason) {
	if reason == floor.HomeFailed && !l.Follows {
		l.homeSilent(address)
		return
	}
	l.byHome(address, func(f *floor.State, now time.Time) []floor.Action { return f.HomeDenied(address, reason, now) })
}

func (l *Leg) homeSilent(address uint32) {
	c, now := l.call, l.call.g.loop.Now()
	l.silentSince = cmp.Or(l.silentSince, now)
	switch silence := now.Sub(l.silentSince); {
	case silence >= emergencyFloorSilence, silence >= floorSilence && !c.Emergency:
		l.release(Ending{CauseNetwork, SideHome}) // the floor is then decided here, for this request too
	case c.Emergency:
		l.onFloor(func(f *floor.State, now time.Time) []floor.Action { return f.HomeSilent(address, now) })
	default:
		l.onFloor(func(f *floor.State, now time.Time) []floor.Action {
			return f.HomeDenied(address, floor.HomeFailed, now)
		})
	}
}

// HomeQueued reports that the home has put the user in its own queue.
func (l *Leg) HomeQueued(address uint32, position int) {
	l.byHome(0, func(f *floor.State, _ time.Time) []floor.Action { return f.HomeQueued(address, position) })
}

// HomeRevoked reports that the home takes the floor back.
func (l *Leg) HomeRevoked(address uint32, reason floor.Reason) {
	l.byHome(address, func(f *floor.State, now time.Time) []floor.Action { return f.HomeRevoked(address, reason, now) })
}

// HomeIdle reports that the home says nobody is talking.
func (l *Leg) HomeIdle() {
	l.silentSince = time.Time{}
	if l.Follows && !l.gone {
		l.followerIdle()
	} else {
		l.onFloor((*floor.State).HomeIdle)
	}
}

// HomeTaken reports who the home says is talking.
func (l *Leg) HomeTaken(who Party, priority int) {
	l.silentSince = time.Time{}
	if l.Follows && !l.gone {
		l.followerTaken(who, priority)
		return
	}
	l.onFloor(func(f *floor.State, now time.Time) []floor.Action {
		if priority >= floor.Emergency {
			l.Declare(who, true)
		}
		return f.HomeTaken(floor.Claim{Talker: who.on(l), Priority: priority}, now)
	})
}
