package mcx

import (
	"maps"
	"slices"

	"trunkgate/gateway"
)

// UserChanged ends the calls that cross the gateway for a user who has lost its service or its name.
func (a *Adapter) UserChanged(old gateway.User) {
	user, exists := a.gw.Directory.User(old.MDN)
	cause := gateway.CauseUnknownUser
	switch {
	case exists && user.State != gateway.Active:
		cause = gateway.CauseBarred
	case exists && user.MCID == old.MCID:
		return
	}
	served := func(s *side) bool {
		unmapped := a.numberOf(s.User) == "" && a.ownerOf(s.User) == s.peer
		byFallback := unmapped && s.peer.settings.Fallback == old.MDN
		if cause == gateway.CauseBarred {
			return s.User == old.MCID || s.User == user.MCID || byFallback
		}
		return s.User == old.MCID || byFallback && !exists
	}
	for _, t := range inOrder(a.transits) {
		if slices.ContainsFunc(t.Sides[:], served) {
			t.end(gateway.Ending{Cause: cause, Side: gateway.SideOperator})
		}
	}
}

// reviewVideoTransits ends those of users who may no longer be in one of these groups.
func (a *Adapter) reviewVideoTransits(gdns []string) {
	lapsed := map[uint32]gateway.Cause{}
	for id, t := range a.transits {
		if t.Group == "" || !slices.Contains(gdns, t.Group) {
			continue
		}
		if cause := t.groupRights(); cause != gateway.Done {
			lapsed[id] = cause
		}
	}
	for _, id := range slices.Sorted(maps.Keys(lapsed)) {
		a.transits[id].end(gateway.Ending{Cause: lapsed[id], Side: gateway.SideOperator})
	}
}

func (t *transit) groupRights() gateway.Cause {
	group, exists := t.adapter.gw.Directory.Group(t.Group)
	guest := t.Sides[0]
	switch {
	case !exists:
		return gateway.CauseUnknownGroup
	case guest.Peer == group.Home:
		guest = t.Sides[1]
	case t.Sides[1].Peer != group.Home:
		return gateway.CauseForced
	}
	_, cause := guest.peer.member(guest.User, group)
	return cause
}
