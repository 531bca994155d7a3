package admin

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/roster"
	"trunkgate/internal/sheet"
)

const (
	maxImport = 48 << 20
	// maxCell is far more than any field takes, so that a long cell is still refused with its row and column.
	maxCell = 256 << 10
	// maxUpload bounds a file that the daemon itself must read, beside its calls.
	maxUpload = 8 << 20
	// rowsWait is how long an import waits for another to end. A file, which a person sends, waits only for fileWait.
	rowsWait = 30 * time.Second
	fileWait = time.Second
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
	rows := bodyLimit{octets: maxImport, rows: sheet.MaxRows, items: roster.MaxItems, text: maxCell}
	bulkRoute(a, mux, "POST /v1/"+table+"/import", rows, rowsWait, audited)
	file := ordinaryBody(maxUpload*4/3 + maxBody)
	pattern := "POST /v1/" + table + "/import/file"
	bulkRoute(a, mux, pattern, file, fileWait, func(r *http.Request, in ImportFile) (ImportedFile, error) {
		list, err := layout.Read(in.File, in.Options)
		if err != nil {
			return ImportedFile{}, &gateway.Refusal{Field: "file", Problem: err.Error()}
		}
		done, err := list.Submit(func(in gateway.Import[Edit]) (gateway.Imported, error) { return audited(r, in) })
		return ImportedFile{done, append([]string{}, list.Ignored...), list.Notes}, err
	})
}

// bulkRoute serves one request at a time, among all such routes, from the first octet of its body to the last of
// its answer.
func bulkRoute[In, Out any](
	a *API, mux *router, pattern string, limit bodyLimit, wait time.Duration, handle func(*http.Request, In) (Out, error),
) {
	serve[In, Out](mux, pattern, limit, func(w http.ResponseWriter, r *http.Request) error {
		waiting, cancel := context.WithTimeout(r.Context(), wait)
		defer cancel()
		done, err := a.bulk.take(waiting)
		if err != nil {
			return err
		}
		defer done()
		defer restrainMemory()()
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(bodyTime)) // Without deadlines, none has passed.
		in, err := decodeBody[In](r.Body, limit)
		if err != nil {
			return err
		}
		out, err := handle(r, in)
		if err == nil {
			replyAtLength(w, out)
			_ = http.NewResponseController(w).Flush() // The client need not wait while memory is returned.
		}
		return err
	})
}
