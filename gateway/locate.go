package gateway

import "time"

// pullPatience is how long a request for one position waits for a terminal that has missed it.
const pullPatience = time.Hour

// An owedLocate asks for one position or, with Reporting, sets how often they come.
type owedLocate struct {
	By        Party      `json:"by"`
	Given     time.Time  `json:"given"`
	Reporting *Reporting `json:"reporting,omitempty"`

	dispatch[Cause]
}

func (l *owedLocate) name() string {
	if l.Reporting != nil {
		return "reporting"
	}
	return "locate"
}

// placeIn returns the field that holds its kind. A later one replaces an earlier one.
func (l *owedLocate) placeIn(a *arrears) **owedLocate {
	if l.Reporting != nil {
		return &a.Reporting
	}
	return &a.Pull
}

func (l *owedLocate) lapsed(now time.Time) bool {
	age := now.Sub(l.Given)
	if l.Reporting == nil {
		return age > pullPatience
	}
	return !l.Reporting.Reset && age >= max(time.Duration(l.Reporting.Duration), 1)*time.Second
}

// A radioLocator is a Home that can be asked for a radio's position.
type radioLocator interface {
	Locate(radio, by Party, done func(Cause))
}

// Locate asks a terminal for one report, or changes its reporting if that is
// not nil. A stunned terminal can still be located. One that misses the request
// gets it when it returns, for what is left of its time. A radio can only be
// asked for one report, through its core.
func (g *Gateway) Locate(mdn string, by Party, reporting *Reporting, done func(Cause)) {
	user, isUser := g.Directory.User(mdn)
	guest, isGuest := g.guestAt(user)
	r := g.registrations[mdn]
	switch {
	case user.NoLocation:
		done(CauseNotSubscribed)
	case r == nil && (isGuest || !isUser) && reporting != nil:
		done(CauseUnsupported)
	case r == nil && isGuest:
		g.partners.Locate(guest, done)
	case !isUser:
		g.locateRadio(mdn, by, done)
	case user.State == Killed:
		done(CauseOffline)
	default:
		owed := &owedLocate{By: by, Given: g.loop.Now(), Reporting: reporting}
		owed.giver = done
		g.amendArrears(mdn, func(a *arrears) { *owed.placeIn(a) = owed })
		if r == nil {
			g.settleLocate(mdn, owed, CauseOffline)
		} else {
			g.sendLocate(r, owed)
		}
	}
}

func (g *Gateway) locateRadio(number string, by Party, done func(Cause)) {
	radio, isGroup, known := g.Directory.Recipient(number)
	home := g.router.Home(radio.Number, radio.Address)
	switch locator, able := home.(radioLocator); {
	case !known || isGroup || !able:
		done(CauseUnknownCalled)
	case !home.Reachable():
		done(CauseNetwork)
	default:
		locator.Locate(radio, by, done)
	}
}

func (g *Gateway) sendLocate(r *registration, owed *owedLocate) {
	reg, now := r.Registration, g.loop.Now()
	if owed.giver == nil && (owed.lapsed(now) || r.user.NoLocation) {
		g.orders.dropped.Inc()
		g.dropLocate(reg.MDN, owed)
		return
	}
	if !owed.begin(reg.Contact) {
		return
	}
	reporting := owed.Reporting
	if reporting != nil && !reporting.Reset {
		rest := *reporting
		rest.Duration -= min(rest.Duration, uint32(max(now.Sub(owed.Given), 0)/time.Second))
		reporting = &rest
	}
	g.access.Locate(reg, owed.By, reporting, func(cause Cause) {
		owed.end(reg.Contact)
		g.settleLocate(reg.MDN, owed, cause)
	})
}

func (g *Gateway) settleLocate(mdn string, owed *owedLocate, cause Cause) {
	if !missed(cause) {
		g.dropLocate(mdn, owed)
	}
	g.followUp(mdn, cause)
	if giver := owed.takeGiver(); giver != nil {
		if missed(cause) {
			g.orders.missed.Inc()
		}
		giver(cause)
	}
}

func (g *Gateway) dropLocate(mdn string, owed *owedLocate) {
	g.amendArrears(mdn, func(a *arrears) {
		if place := owed.placeIn(a); *place == owed {
			*place = nil
		}
	})
}
