package admin

import (
	"net/http"
	"slices"
	"strings"

	"trunkgate/gateway"
)

// NewAircraft is the body that adds an aircraft.
type NewAircraft struct {
	MCID string `json:"mc_id"`
	gateway.AircraftEdit
}

func (a *API) aircraftRoutes(mux *router) {
	d := a.Gateway.Directory
	route(mux, "GET /v1/aircraft", func(*http.Request, None) ([]gateway.Aircraft, error) {
		fleet := d.Fleet()
		slices.SortFunc(fleet, func(a, b gateway.Aircraft) int { return strings.Compare(a.MCID, b.MCID) })
		return fleet, nil
	})
	route(mux, "POST /v1/aircraft", func(r *http.Request, in NewAircraft) (gateway.Aircraft, error) {
		return d.AddAircraft(r.Context(), in.MCID, in.AircraftEdit)
	})
	route(mux, "GET /v1/aircraft/{id}", func(r *http.Request, _ None) (gateway.Aircraft, error) { return d.Aircraft(r.PathValue("id")) })
	route(mux, "PATCH /v1/aircraft/{id}", func(r *http.Request, in gateway.AircraftEdit) (gateway.Aircraft, error) {
		return d.SetAircraft(r.Context(), r.PathValue("id"), in)
	})
	route(mux, "DELETE /v1/aircraft/{id}", func(r *http.Request, _ None) (None, error) {
		return None{}, d.DeleteAircraft(r.Context(), r.PathValue("id"))
	})
	route(mux, "GET /v1/links", func(*http.Request, None) ([]gateway.LiveLink, error) {
		links, err := onLoop(a, a.Gateway.Links)
		slices.SortFunc(links, func(a, b gateway.LiveLink) int { return strings.Compare(a.Aircraft, b.Aircraft) })
		return links, err
	})
	a.action(mux, "DELETE /v1/links/{subject}", "release_link", a.Gateway.ReleaseLink)
}
