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
	ID     uint32 `json:"id"`
	Kind   string `json:"kind"` // group, ambient_listening, private or video
	Group  string `json:"group"`
	Target string `json:"target"` // of a call that has no group
	Caller string `json:"caller"`
	gateway.Traits
	Priority int       `json:"priority"`
	Codec    string    `json:"codec"`
	Started  time.Time `json:"started"`
	// FloorBy is who decides the floor now: a core's or a peer's name, or gateway.
	FloorBy string   `json:"floor_by"`
	Talker  string   `json:"talker"`
	Queue   []string `json:"queue"`
	Legs    []Leg    `json:"legs"`
}

// Leg is one party to a call.
type Leg struct {
	Kind   string         `json:"kind"` // terminal, trunk, core, peer, mc_user or video_sound
	Name   string         `json:"name"` // a terminal's number, or an MC user's ID
	Codec  string         `json:"codec"`
	Phase  string         `json:"phase"`
	Port   uint16         `json:"port"`
	Remote netip.AddrPort `json:"remote"`
}

func showCall(c gateway.Call) LiveCall {
	shown := LiveCall{
		ID: c.ID, Kind: cmp.Or(c.Kind, "group"), Group: c.Group.GDN,
		Target: cmp.Or(c.Target.Number, c.Target.URI), Caller: cmp.Or(c.Caller.Number, c.Caller.URI), Traits: c.Traits,
		Priority: c.Priority, Codec: string(c.Codec), Started: c.Started, FloorBy: "gateway", Queue: []string{}, Legs: []Leg{},
	}
	if c.Listening() {
		shown.Kind = "ambient_listening"
	}
	if holder, taken := c.Floor.Holder(); taken {
		shown.Talker = holder.Number
	}
	for _, claim := range c.Floor.Queue {
		shown.Queue = append(shown.Queue, claim.Number)
	}
	for _, l := range c.Legs {
		leg := Leg{Kind: "terminal", Name: cmp.Or(l.Home, l.Relay, l.Number), Phase: string(l.Phase), Port: l.Media.Port, Remote: cmp.Or(l.Media.Latched[0], l.Media.Peer.Voice)}
		switch leg.Codec = string(l.Codec); {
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
		if shown.Legs = append(shown.Legs, leg); l.ID == c.Floor.Home && l.Home != "" {
			shown.FloorBy = l.Home
		}
	}
	return shown
}

func (a *API) liveRoutes(mux *router) {
	g := a.Gateway
	route(mux, "GET /v1/registrations", func(*http.Request, None) ([]Registration, error) {
		list, err := onLoop(a, g.Registrations)
		shown := make([]Registration, len(list))
		for i, r := range list {
			shown[i] = Registration{r.MDN, r.Contact.Transport, r.Contact.Remote, string(r.Method), r.AtHome, r.Relay, r.WorkGroup, r.Device, r.Version, r.Since, r.Expires}
		}
		slices.SortFunc(shown, func(a, b Registration) int { return cmp.Or(len(a.MDN)-len(b.MDN), cmp.Compare(a.MDN, b.MDN)) })
		return shown, err
	})
	a.action(mux, "DELETE /v1/registrations/{subject}", "kick", func(mdn string) error {
		if _, ok := g.Registration(mdn); !ok {
			return &gateway.Refusal{Field: "mdn", Value: mdn, Missing: true, Problem: "is not registered; `registration list` shows who is"}
		}
		g.Kick(mdn, gateway.CauseDeregistered)
		return nil
	})
	route(mux, "GET /v1/calls", func(*http.Request, None) ([]LiveCall, error) {
		calls, err := onLoop(a, func() []LiveCall {
			shown := []LiveCall{}
			for _, c := range g.Calls() {
				shown = append(shown, showCall(c))
			}
			return shown
		})
		slices.SortFunc(calls, func(a, b LiveCall) int { return a.Started.Compare(b.Started) })
		return calls, err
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
