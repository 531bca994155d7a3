package gateway

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"

	"trunkgate/internal/floor"
)

// Inheritance is the live state that the box before this one left in the store.
type Inheritance struct {
	tables map[string]map[string]json.RawMessage
	unsure bool
}

// Inherit reads it, off the loop. unsure says that the store is not confirmed
// as current, as after a takeover without a quorum.
func (g *Gateway) Inherit(unsure bool) Inheritance {
	in := Inheritance{map[string]map[string]json.RawMessage{}, unsure}
	for _, table := range liveTables {
		in.tables[table] = g.Directory.store.Records(table)
	}
	maps.Copy(g.kept, in.tables[keptTable])
	return in
}

// decode takes one record out of an inheritance. One that cannot be used is
// marked, so that it is deleted.
func decode[T Registration | Call | LegState | Position](g *Gateway, in Inheritance, table, key string) (record T, ok bool) {
	data, ok := in.tables[table][key]
	delete(in.tables[table], key)
	if ok && json.Unmarshal(data, &record) != nil {
		g.log.Error("a stored record is damaged", "table", table, "key", key)
		g.replica.mark(table, key)
		ok = false
	}
	return record, ok
}

// Restore goes on with inherited registrations and calls. It calls flowing as
// soon as voice can flow, and only then reads the rest.
func (g *Gateway) Restore(in Inheritance, flowing func()) {
	var users []User // as their registrations knew them
	register := func(mdn string) *registration {
		if reg, ok := decode[Registration](g, in, registrationsTable, mdn); ok {
			users = append(users, g.restoreRegistration(reg))
		}
		return g.registrations[mdn]
	}
	legs := map[uint32][]LegState{}
	for key := range in.tables[legsTable] {
		if l, ok := decode[LegState](g, in, legsTable, key); ok {
			legs[l.CallID], g.lastLeg = append(legs[l.CallID], l), max(g.lastLeg, l.ID)
		}
	}
	var calls []*call
	for _, key := range slices.Sorted(maps.Keys(in.tables[callsTable])) {
		if state, ok := decode[Call](g, in, callsTable, key); ok {
			calls = append(calls, g.restoreCall(state, legs[state.ID], register))
			delete(legs, state.ID)
		}
	}
	flowing()
	g.restoreOrders()
	g.dropUnclaimed()
	for _, orphans := range legs {
		for _, l := range orphans {
			g.replica.mark(legsTable, strconv.FormatUint(uint64(l.ID), 10))
		}
	}
	for _, mdn := range slices.Sorted(maps.Keys(in.tables[registrationsTable])) {
		register(mdn)
	}
	for mdn := range in.tables[positionsTable] {
		if p, ok := decode[Position](g, in, positionsTable, mdn); ok {
			g.positions[mdn] = p
		}
	}
	for _, c := range calls {
		c.carryOn()
	}
	g.enforce(update{users: users}) // the directory may have been a step ahead
	if in.unsure {
		g.replica.doubt = true
		g.replica.mark(callsTable, "")
	}
	g.log.Info("restored", "registrations", len(g.registrations), "calls", len(g.calls))
}

func (g *Gateway) restoreRegistration(reg Registration) User {
	user, _ := g.Directory.User(reg.MDN)
	if user.MDN = reg.MDN; g.access == nil { // the section has been switched off
		g.replica.mark(registrationsTable, reg.MDN)
		return user
	}
	r := &registration{Registration: reg, user: user, stranded: reg.Contact.Connected}
	g.registrations[reg.MDN] = r
	g.place(reg.Contact, reg.MDN, true)
	g.watch(r)
	return user
}

func (g *Gateway) restoreCall(state Call, legs []LegState, register func(mdn string) *registration) *call {
	c := &call{Call: state, g: g, bridge: g.config.Media.BridgeIn(state.Lane), home: g.homeOfGroup(state.Group)}
	if c.Tally.TakenOver = true; c.Listening() {
		c.home = g.router.Home(c.Target.Number, c.Target.Address)
	}
	g.calls[c.key()], g.lastCall = c, max(g.lastCall, c.ID)
	c.bridge.SetCodec(c.Codec, c.Encrypted)
	c.bridge.SetUrgent(c.Emergency)
	slices.SortFunc(legs, func(a, b LegState) int { return cmp.Compare(a.ID, b.ID) })
	for _, stored := range legs {
		l := &Leg{LegState: stored, call: c}
		if l.Home == "" && l.Relay == "" && l.Peer == "" {
			l.reg = register(l.Number)
		}
		if c.restoreLeg(l); l.stream == nil {
			l.gone = true
			l.changed()
		}
	}
	switch terminal := slices.IndexFunc(c.legs, func(l *Leg) bool { return l.reg != nil }); {
	case c.Listening() && c.trunk != nil && terminal >= 0:
		c.floorTimer = g.loop.At(c.Started.Add(g.config.Listening.MaxDuration), c.listenedEnough)
		c.openMicrophone(c.legs[terminal])
	case c.Listening() || !c.Established || c.deserted():
		c.end(Ending{CauseNetwork, SideGateway})
	default:
		c.act(c.Floor.Resume(func(id floor.Leg) bool { return c.leg(id) != nil }, g.loop.Now()))
	}
	return c
}

func (c *call) restoreLeg(l *Leg) {
	var adapter Resumer
	switch core := c.g.followerOf(c.Group); {
	case l.Follows && core != nil && core.Name() == l.Home:
		adapter = core
	case l.Follows, l.Feed:
		return
	case l.Peer != "" && c.g.partners != nil:
		adapter = c.g.partners
	case l.Home != "" && c.home != nil && c.home.Name() == l.Home:
		adapter = c.home
	case l.reg != nil, l.Relay != "" && c.g.access != nil:
		adapter = c.g.access
	default:
		return
	}
	if err := adapter.Resume(l, l.Session); err != nil {
		c.g.log.Error("cannot resume a leg", "call", c.ID, "party", cmp.Or(l.Home, l.seat()), "error", err)
	}
	if l.Session = nil; l.stream != nil {
		l.wantBearer()
		if c.attach(l); l.Home != "" && !l.Follows {
			c.trunk = l
		}
	}
}

// carryOn replaces the legs of a restored call that were still being set up.
func (c *call) carryOn() {
	switch group, exists := c.g.Directory.Group(c.Group.GDN); {
	case c.over || c.Listening():
	case !exists || group.GSI != c.Group.GSI || group.Home != c.Group.Home:
		c.end(Ending{CauseUnknownGroup, SideOperator})
	default:
		c.releaseBarredGuests()
		if c.over {
			return
		}
		c.inviteHome()
		c.inviteFollower()
		c.inviteGuests()
		if c.Emergency {
			c.regrade() // the news may not have left the other box
			c.summonAfter(0)
		}
	}
}

// releaseBarredGuests follows the changes to the directory that no box was active to enforce.
func (c *call) releaseBarredGuests() {
	c.releaseLegs(func(l *Leg) Ending {
		if l.Peer == "" || l.Bound {
			return Ending{}
		}
		cause := c.g.MayJoin(l.guest(), c.Group)
		return endingIf(cause != Done, cause, SideOperator)
	})
}
