package gateway

import "slices"

// enforce brings live registrations and calls into line with the directory.
func (g *Gateway) enforce(u update) {
	for _, old := range u.groups {
		g.enforceGroup(old)
	}
	if u.fleet {
		g.enforceFleet()
	}
	if g.partners != nil {
		defer g.tellPartners(u)
	}
	for _, old := range u.users {
		user, exists := g.Directory.User(old.MDN)
		g.reviewOrders(old, user, exists)
		if exists {
			g.reviewLists(old, user)
		} else {
			delete(g.positions, old.MDN)
			g.replica.mark(positionsTable, old.MDN)
		}
		switch r := g.registrations[old.MDN]; {
		case r == nil:
		case !exists:
			g.Kick(old.MDN, CauseUnknownUser)
		case user.State == Killed: // There is no kick: the order itself is its last message.
			g.Deregister(old.MDN, Ending{CauseBarred, SideOperator})
		case user.ISI != old.ISI, user.Digest != old.Digest && r.Method == ByDigest:
			g.Kick(old.MDN, CauseRegisterAgain)
		default:
			g.refit(r, user)
		}
	}
}

func (g *Gateway) tellPartners(u update) {
	for _, gdn := range u.added {
		g.partners.GroupChanged(gdn)
	}
	for _, old := range u.groups {
		g.partners.GroupChanged(old.GDN)
	}
	for _, old := range u.users {
		g.reviewGuests(old)
		g.presenceChanged(old)
		if user, exists := g.Directory.User(old.MDN); exists {
			g.presenceChanged(user)
		}
	}
}

func (g *Gateway) enforceGroup(old Group) {
	group, exists := g.Directory.Group(old.GDN)
	moved := group.GSI != old.GSI || group.Home != old.Home
	switch c := g.calls[old.GDN]; {
	case c == nil:
	case !exists:
		c.end(Ending{CauseUnknownGroup, SideOperator})
	case moved, group.MCID != old.MCID && g.owner(old.MCID) == old.Home:
		c.end(Ending{CauseForced, SideOperator})
	default:
		c.Group = group
	}
	for _, mdn := range g.Directory.Members(old.GDN) {
		r := g.registrations[mdn]
		if r == nil || !exists {
			continue
		}
		if moved {
			g.enrolSoon(r)
		}
		if group.Name != old.Name && !g.justRegrouped(mdn, old.GDN) {
			g.outdate(mdn)
		}
	}
}

func (g *Gateway) refit(r *registration, user User) {
	old := r.user
	r.user = user
	for _, l := range slices.Clone(r.legs) {
		cause := r.mayTalk(l.call.Group.GDN)
		l.Party = user.party()
		if cause == CauseBarred || cause != Done && !l.call.Listening() {
			l.release(Ending{cause, SideOperator})
		}
	}
	g.reviewRelay(r, old.AllGroups(), Ending{CauseNotMember, SideOperator})
	if !user.InGroup(r.WorkGroup) {
		r.WorkGroup = ""
	}
	// A core knows of a regrouping of its own, unless it has been told that that was missed.
	order := g.storingRegrouping(r.MDN)
	byCore := order != nil && order.Core != "" && order.giver != nil
	if !slices.Equal(user.Groups, old.Groups) || !byCore && !slices.Equal(user.Regrouped, old.Regrouped) {
		g.enrolSoon(r)
	}
	if user.State == Active && old.State != Active {
		g.catchUpAfter(noticeDelay, r.MDN)
	}
	g.offerCalls(r, nil)
}
