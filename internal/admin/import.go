package admin

import (
	"context"
	"fmt"
	"net/http"

	"trunkgate/gateway"
)

const maxImport = 512 << 20

func (a *API) importRoutes(mux *router) {
	d := a.Gateway.Directory
	importRoute(a, mux, "users", d.ImportUsers)
	importRoute(a, mux, "groups", d.ImportGroups)
	importRoute(a, mux, "aircraft", d.ImportAircraft)
	route(mux, "GET /v1/numbers/{number}", func(r *http.Request, _ None) (gateway.Explanation, error) {
		return a.Gateway.Explain(r.PathValue("number")), nil
	})
}

func importRoute[Edit any](a *API, mux *router, table string, run func(context.Context, gateway.Import[Edit]) (gateway.Imported, error)) {
	routeUpTo(mux, "POST /v1/"+table+"/import", maxImport, func(r *http.Request, in gateway.Import[Edit]) (gateway.Imported, error) {
		done, err := run(r.Context(), in)
		if err == nil && done.Stored {
			outcome := fmt.Sprintf("%d added, %d changed, %d removed", len(done.Added), len(done.Changed), len(done.Removed))
			a.audit(r, "import", table, outcome)
		}
		return done, err
	})
}
