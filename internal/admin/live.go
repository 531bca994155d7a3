package admin

import (
	"cmp"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/audit"
)

// Registration is a terminal that is registered.
type Registration struct {
	MDN       string         `json:"mdn"`
	Name      string         `json:"name"`
	Transport string         `json:"transport"`
	Address   netip.AddrPort `json:"address"`
	Method    string         `json:"method"`
	AtCore    bool           `json:"at_core"`
	Trunk     string         `json:"trunk"`
	WorkGroup string         `json:"work_group"`
	Device    string         `json:"device"`
	Version   string         `json:"version"`
	Since     time.Time      `json:"since"`
	Expires   time.Time      `json:"expires"`
}

// LiveCall is a call in progress.
type LiveCall struct {
	ID        uint32 `json:"id"`
	Kind      string `json:"kind"` // group, ambient_listening, private or video
	Group     string `json:"group"`
	GroupName string `json:"group_name"`
	Target    string `json:"target"` // of a call that has no group
	Caller    string `json:"caller"`
	gateway.Traits
	Priority int       `json:"priority"`
	Codec    string    `json:"codec"`
	Started  time.Time `json:"started"`
	// FloorBy is who decides the floor now: a core's or a peer's name, or gateway.
	FloorBy    string   `json:"floor_by"`
	Talker     string   `json:"talker"`
	TalkerName string   `json:"talker_name"`
	Queue      []string `json:"queue"`
	Legs       []Leg    `json:"legs"`
}

// Leg is one party to a call.
type Leg struct {
	Kind    string         `json:"kind"`  // terminal, trunk, core, peer, mc_user or video_sound
	Name    string         `json:"name"`  // a terminal's number, or an MC user's ID
	Title   string         `json:"title"` // the name that its user is shown by
	Talking bool           `json:"talking"`
	Codec   string         `json:"codec"`
	Phase   string         `json:"phase"`
	Port    uint16         `json:"port"`
	Remote  netip.AddrPort `json:"remote"`
}

func showCall(c gateway.Call) LiveCall {
	shown := LiveCall{
		ID: c.ID, Kind: cmp.Or(c.Kind, "group"), Group: c.Group.GDN, GroupName: c.Group.Name,
		Target: cmp.Or(c.Target.Number, c.Target.URI), Caller: cmp.Or(c.Caller.Number, c.Caller.URI), Traits: c.Traits,
		Priority: c.Priority, Codec: string(c.Codec), Started: c.Started, FloorBy: "gateway", Queue: []string{}, Legs: []Leg{},
	}
	if c.Listening() {
		shown.Kind = "ambient_listening"
	}
	holder, taken := c.Floor.Holder()
	if taken {
		shown.Talker, shown.TalkerName = holder.Number, holder.Name
	}
	for _, claim := range c.Floor.Queue {
		shown.Queue = append(shown.Queue, claim.Number)
	}
	for _, l := range c.Legs {
		leg := Leg{Kind: "terminal", Name: cmp.Or(l.Home, l.Relay, l.Number), Phase: string(l.Phase), Port: l.Media.Port, Remote: cmp.Or(l.Media.Latched[0], l.Media.Peer.Voice)}
		leg.Talking, leg.Codec = taken && holder.Leg == l.ID, string(l.Codec)
		if l.Home == "" && l.Relay == "" {
			leg.Title = l.Name
		}
		switch {
		case l.Feed:
			leg.Kind, leg.Name = "video_sound", l.URI
		case l.Bound, l.Home != "" && l.Home == c.Group.Home && !l.Follows && c.Group.Home != "pdt":
			leg.Kind, leg.Name = "peer", cmp.Or(l.Peer, l.Home)
		case l.Peer != "":
			leg.Kind, leg.Name = "mc_user", l.URI
		case l.Home != "":
			leg.Kind = "core"
		case l.Relay != "":
			leg.Kind = "trunk"
		}
		shown.Legs = append(shown.Legs, leg)
		if l.ID == c.Floor.Home && l.Home != "" {
			shown.FloorBy = l.Home
		}
	}
	return shown
}

func byUrgency(a, b gateway.Call) int {
	rank := func(c *gateway.Call) int {
		return map[bool]int{true: 2}[c.Emergency] + map[bool]int{true: 1}[c.Floor.Burst != nil]
	}
	return cmp.Or(rank(&b)-rank(&a), cmp.Compare(a.ID, b.ID))
}

func (a *API) liveRoutes(mux *router) {
	g := a.Gateway
	route(mux, "GET /v1/registrations", func(r *http.Request, _ None) ([]Registration, error) {
		list, err := onLoop(a, g.Registrations)
		shown := make([]Registration, len(list))
		for i, reg := range list {
			user, _ := g.Directory.User(reg.MDN)
			shown[i] = Registration{reg.MDN, user.Name, reg.Contact.Transport, reg.Contact.Remote, string(reg.Method), reg.AtHome, reg.Relay, reg.WorkGroup, reg.Device, reg.Version, reg.Since, reg.Expires}
		}
		slices.SortFunc(shown, func(a, b Registration) int { return cmp.Or(len(a.MDN)-len(b.MDN), cmp.Compare(a.MDN, b.MDN)) })
		shown, errNarrow := narrowed(r, shown, func(reg Registration) []string { return []string{reg.MDN, reg.Name, reg.Address.String()} })
		return shown, cmp.Or(err, errNarrow)
	})
	a.action(mux, "DELETE /v1/registrations/{subject}", "kick", func(mdn string) error {
		if _, ok := g.Registration(mdn); !ok {
			return &gateway.Refusal{Field: "mdn", Value: mdn, Missing: true, Problem: "is not registered; `registration list` shows who is"}
		}
		g.Kick(mdn, gateway.CauseDeregistered)
		return nil
	})
	route(mux, "GET /v1/calls", func(r *http.Request, _ None) (shown []LiveCall, err error) {
		err = a.try(func() error {
			calls, err := narrowed(r, slices.SortedFunc(slices.Values(g.Calls()), byUrgency), func(gateway.Call) []string { return nil })
			shown = make([]LiveCall, len(calls))
			for i, c := range calls {
				shown[i] = showCall(c)
			}
			return err
		})
		slices.SortFunc(shown, func(a, b LiveCall) int { return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.ID, b.ID)) })
		return shown, err
	})
	route(mux, "GET /v1/calls/{subject}", func(r *http.Request, _ None) (shown LiveCall, err error) {
		err = a.try(func() error {
			c, err := g.FindCall(r.PathValue("subject"))
			shown = showCall(c)
			return err
		})
		return shown, err
	})
	a.action(mux, "DELETE /v1/calls/{subject}", "release_call", g.ReleaseCall)
	a.action(mux, "DELETE /v1/calls/{subject}/floor", "release_floor", g.FreeFloor)
	route(mux, "DELETE /v1/calls/{subject}/legs/{party}", func(r *http.Request, _ None) (None, error) {
		call, party := r.PathValue("subject"), r.PathValue("party")
		return None{}, a.try(func() error {
			err := g.Eject(call, party)
			if err == nil {
				g.Audit("eject", audit.Actor(r.Context()), party, "done: from call "+call, nil)
			}
			return err
		})
	})
}

// action routes an operator's act on one thing, and records it if it was done.
func (a *API) action(mux *router, pattern, name string, act func(subject string) error) {
	route(mux, pattern, func(r *http.Request, _ None) (None, error) {
		subject := r.PathValue("subject")
		return None{}, a.try(func() error {
			err := act(subject)
			if err == nil {
				a.Gateway.Audit(name, audit.Actor(r.Context()), subject, "done", nil)
			}
			return err
		})
	})
}

func (a *API) try(f func() error) error {
	failure, stopping := onLoop(a, f)
	return cmp.Or(failure, stopping)
}
