package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"trunkgate/gateway"
	"trunkgate/internal/roster"
)

const (
	maxImport = 512 << 20
	// maxUpload bounds a file that the daemon itself must read, beside its calls.
	maxUpload = 8 << 20
)

func (a *API) importRoutes(mux *router) {
	d := a.Gateway.Directory
	importRoute(a, mux, "users", roster.Users, d.ImportUsers)
	importRoute(a, mux, "groups", roster.Groups, d.ImportGroups)
	importRoute(a, mux, "aircraft", roster.Aircraft, d.ImportAircraft)
	route(mux, "GET /v1/numbers/{number}", func(r *http.Request, _ None) (gateway.Explanation, error) {
		return a.Gateway.Explain(r.PathValue("number")), nil
	})
}

// ImportFile is the body that imports a file as it was saved.
type ImportFile struct {
	File []byte `json:"file"`
	roster.Options
}

// ImportedFile is its outcome, with the columns that meant nothing.
type ImportedFile struct {
	gateway.Imported
	Ignored []string `json:"ignored"`
	// Notes tell of rows that were taken or left out against what a person might expect.
	Notes []string `json:"notes,omitempty"`
}

func importRoute[Edit any](a *API, mux *router, table string, layout roster.Layout[Edit], run func(context.Context, gateway.Import[Edit]) (gateway.Imported, error)) {
	audited := func(r *http.Request, in gateway.Import[Edit]) (gateway.Imported, error) {
		done, err := run(r.Context(), in)
		if err == nil && done.Stored {
			a.audit(r, "import", table, fmt.Sprintf("%d added, %d changed, %d removed", len(done.Added), len(done.Changed), len(done.Removed)))
		}
		return done, err
	}
	routeUpTo(mux, "POST /v1/"+table+"/import", maxImport, audited)
	routeUpTo(mux, "POST /v1/"+table+"/import/file", maxUpload*4/3+maxBody, func(r *http.Request, in ImportFile) (ImportedFile, error) {
		if !a.uploading.TryLock() {
			return ImportedFile{}, errors.New("another file is being imported; try again")
		}
		defer a.uploading.Unlock()
		list, err := layout.Read(in.File, in.Options)
		if err != nil {
			return ImportedFile{}, &gateway.Refusal{Field: "file", Problem: err.Error()}
		}
		done, err := audited(r, list.Import)
		return ImportedFile{list.Complete(done), append([]string{}, list.Ignored...), list.Notes}, err
	})
}
