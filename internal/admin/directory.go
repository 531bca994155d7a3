package admin

import (
	"cmp"
	"net/http"
	"slices"

	"trunkgate/gateway"
)

func (a *API) userRoutes(mux *router) {
	d := a.Gateway.Directory
	route(mux, "GET /v1/users", func(r *http.Request, _ None) ([]User, error) {
		users, err := narrowed(r, d.Users(), func(u gateway.User) []string { return append([]string{u.MDN, u.Name, u.MCID}, u.Groups...) })
		return a.showUsers(users), err
	})
	route(mux, "POST /v1/users", func(r *http.Request, in NewUser) (User, error) {
		return a.showUser(d.AddUser(r.Context(), in.MDN, in.UserEdit))
	})
	route(mux, "GET /v1/users/{mdn}", func(r *http.Request, _ None) (User, error) {
		if u, ok := d.User(r.PathValue("mdn")); ok {
			return a.showUser(u, nil)
		}
		return User{}, gateway.NoSuchUser(r.PathValue("mdn"))
	})
	route(mux, "PATCH /v1/users/{mdn}", func(r *http.Request, in gateway.UserEdit) (User, error) {
		return a.showUser(d.SetUser(r.Context(), r.PathValue("mdn"), in))
	})
	route(mux, "DELETE /v1/users/{mdn}", func(r *http.Request, _ None) (None, error) {
		return None{}, d.DeleteUser(r.Context(), r.PathValue("mdn"))
	})
}

func (a *API) showUser(u gateway.User, err error) (User, error) {
	return a.showUsers([]gateway.User{u})[0], err
}

func (a *API) showUsers(users []gateway.User) []User {
	shown := make([]User, len(users))
	for i, u := range users {
		shown[i] = User{
			MDN: u.MDN, ISI: u.ISI, Name: u.Name, Groups: append([]string{}, u.Groups...),
			Priority: u.Priority, MCID: u.MCID, HasPassword: u.Digest.Hash != "",
			Permissions: []string{}, State: cmp.Or(string(u.State), "active"), Regrouped: append([]string{}, u.Regrouped...),
		}
		if !u.NoGroupCalls {
			shown[i].Permissions = append(shown[i].Permissions, "groupcall")
		}
		if !u.NoLocation {
			shown[i].Permissions = append(shown[i].Permissions, "gis")
		}
	}
	// In pieces, so that a long listing does not hold up the floor.
	for piece := range slices.Chunk(shown, 2000) {
		a.Loop.Do(func() {
			for i := range piece {
				_, piece[i].Registered = a.Gateway.Registration(piece[i].MDN)
			}
		})
	}
	return shown
}

func (a *API) groupRoutes(mux *router) {
	d := a.Gateway.Directory
	show := func(g gateway.Group, err error) (Group, error) {
		return Group{GDN: g.GDN, GSI: g.GSI, Name: g.Name, Home: g.Home, MCID: g.MCID, Members: append([]string{}, d.Members(g.GDN)...), Dynamic: g.Dynamic}, err
	}
	route(mux, "GET /v1/groups", func(r *http.Request, _ None) ([]Group, error) {
		groups, err := narrowed(r, d.Groups(), func(g gateway.Group) []string { return []string{g.GDN, g.Name, g.MCID} })
		shown := make([]Group, len(groups))
		for i, g := range groups {
			shown[i], _ = show(g, nil)
		}
		return shown, err
	})
	route(mux, "POST /v1/groups", func(r *http.Request, in NewGroup) (Group, error) {
		return show(d.AddGroup(r.Context(), in.GDN, in.GroupEdit))
	})
	route(mux, "GET /v1/groups/{gdn}", func(r *http.Request, _ None) (Group, error) {
		if g, ok := d.Group(r.PathValue("gdn")); ok {
			return show(g, nil)
		}
		return Group{}, gateway.NoSuchGroup(r.PathValue("gdn"))
	})
	route(mux, "PATCH /v1/groups/{gdn}", func(r *http.Request, in gateway.GroupEdit) (Group, error) {
		return show(d.SetGroup(r.Context(), r.PathValue("gdn"), in))
	})
	route(mux, "DELETE /v1/groups/{gdn}", func(r *http.Request, _ None) (None, error) {
		return None{}, d.DeleteGroup(r.Context(), r.PathValue("gdn"))
	})
}
