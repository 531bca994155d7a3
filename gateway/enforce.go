package gateway

import "slices"

// enforce brings live registrations and calls into line with the directory.
func (g *Gateway) enforce(u update) {
	for _, old := range u.groups {
		c := g.calls[old.GDN]
		if c == nil {
			continue
		}
		switch group, ok := g.Directory.Group(old.GDN); {
		case !ok:
			c.end(Ending{CauseUnknownGroup, SideOperator})
		case group.GSI != old.GSI || group.Home != old.Home:
			c.end(Ending{CauseForced, SideOperator})
		default:
			c.Group = group
		}
	}
	for _, old := range u.users {
		r := g.registrations[old.MDN]
		if r == nil {
			continue
		}
		switch user, ok := g.Directory.User(old.MDN); {
		case !ok:
			g.Kick(old.MDN, CauseUnknownUser)
		case user.ISI != old.ISI, user.Digest != old.Digest && r.Method == ByDigest:
			g.Kick(old.MDN, CauseRegisterAgain)
		default:
			g.refit(r, user)
		}
	}
}

func (g *Gateway) refit(r *registration, user User) {
	r.user = user
	for _, l := range slices.Clone(r.legs) {
		if l.Party = user.party(); !slices.Contains(user.Groups, l.call.Group.GDN) {
			l.release(Ending{CauseNotMember, SideOperator})
		}
	}
	g.offerCalls(r, nil)
}
