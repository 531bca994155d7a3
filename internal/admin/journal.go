package admin

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/annexc"
	"trunkgate/internal/audit"
	"trunkgate/internal/journal"
	"trunkgate/internal/record"
	"trunkgate/internal/sheet"
)

const (
	// MaxPage bounds the entries in one answer.
	MaxPage     = 10_000
	defaultPage = 100
	maxDownload = 100_000
	// copyTime is how long one request copies a journal, and so how long a dead member is waited for.
	copyTime = 10 * time.Second
)

func badParameter(values url.Values, name, problem string) error {
	return &gateway.Refusal{Field: name, Value: values.Get(name), Problem: problem}
}

func timeIn(values url.Values, name string) (time.Time, error) {
	if values.Get(name) == "" {
		return time.Time{}, nil
	}
	t, err := time.Parse(time.RFC3339Nano, values.Get(name))
	if err != nil {
		return t, badParameter(values, name, "must be a time such as 2026-12-20T08:00:00+08:00")
	}
	return t, nil
}

func queryIn(values url.Values, terms []string) (journal.Query, error) {
	since, errSince := timeIn(values, "since")
	until, errUntil := timeIn(values, "until")
	return journal.Query{Since: since, Until: until, Terms: terms}, cmp.Or(errSince, errUntil)
}

// oneOf also allows a parameter to be left out.
func oneOf(values url.Values, name string, allowed []string) error {
	if value := values.Get(name); value != "" && !slices.Contains(allowed, value) {
		return badParameter(values, name, "must be one of "+strings.Join(allowed, ", "))
	}
	return nil
}

// An Entry is one of a journal that can be searched and exported.
type Entry interface {
	journal.Entry
	sheet.Entry
}

// historyRoutes serves a journal by pages, and as a file.
func historyRoutes[T Entry](mux *router, path string, log *journal.Journal[T], termsIn func(url.Values) ([]string, error)) {
	query := func(values url.Values) (journal.Query, error) {
		terms, errTerms := termsIn(values)
		q, err := queryIn(values, terms)
		return q, cmp.Or(errTerms, err)
	}
	route(mux, "GET "+path, func(r *http.Request, _ None) (page journal.Page[T], err error) {
		values := r.URL.Query()
		q, err := query(values)
		if err != nil {
			return page, err
		}
		limit, _ := strconv.Atoi(cmp.Or(values.Get("limit"), strconv.Itoa(defaultPage)))
		if limit < 1 || limit > MaxPage {
			return page, badParameter(values, "limit", fmt.Sprint("must be 1 to ", MaxPage))
		}
		if page, err = log.Search(r.Context(), q, values.Get("cursor"), limit); errors.Is(err, journal.ErrCursor) {
			err = badParameter(values, "cursor", err.Error())
		}
		return page, err
	})
	mux.routes = append(mux.routes, registered{pattern: "GET " + path + "/export", in: reflect.TypeFor[None]()})
	downloading := new(turn)
	mux.HandleFunc("GET "+path+"/export", func(w http.ResponseWriter, r *http.Request) {
		waiting, cancel := context.WithTimeout(r.Context(), requestTime)
		defer cancel()
		done, err := downloading.take(waiting)
		if err != nil {
			replyError(w, err)
			return
		}
		defer done()
		q, err := query(r.URL.Query())
		if err = cmp.Or(err, oneOf(r.URL.Query(), "format", []string{"csv", "tsv", "xlsx"})); err == nil {
			err = download(impatiently(w), r, log, q)
		}
		if err != nil {
			replyError(w, err)
		}
	})
}

// download refuses what is too much for one file, rather than leave some out.
func download[T Entry](w http.ResponseWriter, r *http.Request, log *journal.Journal[T], q journal.Query) error {
	rows, format := 0, cmp.Or(r.URL.Query().Get("format"), "csv")
	if err := log.Sum(r.Context(), q, func(int64, string, journal.Amounts) { rows++ }); err != nil || rows > maxDownload {
		return cmp.Or(err, error(&gateway.Refusal{Field: "since", Problem: fmt.Sprintf("%d entries match, and a download holds %d; choose fewer, or export on the box", rows, maxDownload)}))
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Disposition", "attachment; filename="+log.Name()+"."+format)
	var err error
	errWrite := sheet.Stream(w, format, func(yield func([]string) bool) {
		var page journal.Page[T]
		for more := yield((*new(T)).Columns()); more; more = page.Next != "" {
			if page, err = log.Search(r.Context(), q, page.Next, 1000); slices.ContainsFunc(page.Entries, func(e T) bool { return !yield(e.Cells()) }) {
				return
			}
		}
	})
	if err != nil || errWrite != nil {
		panic(http.ErrAbortHandler) // so that half a file cannot pass for a whole one
	}
	return nil
}

func recordTerms(values url.Values) ([]string, error) {
	user := values.Get("user")
	f := record.Filter{User: cmp.Or(gateway.CanonicalURI(user), user), Group: values.Get("group"), Type: values.Get("type"), Cause: values.Get("cause"), ID: values.Get("id")}
	return f.Terms(), cmp.Or(oneOf(values, "type", record.Types), checkCause(values))
}

// checkCause also takes the names of reserved values, which a peer may send and records then show.
func checkCause(values url.Values) error {
	cause := gateway.Cause(values.Get("cause"))
	if value, _ := annexc.Encode(cause); annexc.FromValue(value) == cause {
		return nil
	}
	return oneOf(values, "cause", append(gateway.Causes(), record.Delivered))
}

func (b *Box) journalRoutes(mux *router) {
	historyRoutes(mux, "/v1/records", b.Records, recordTerms)
	route(mux, "GET /v1/records/stats", func(r *http.Request, _ None) ([]record.Sum, error) {
		values, zone := r.URL.Query(), time.Local
		terms, errTerms := recordTerms(values)
		q, err := queryIn(values, terms)
		if err = cmp.Or(errTerms, err, oneOf(values, "by", record.Ways)); err != nil {
			return nil, err
		}
		if values.Has("zone") {
			t, err := time.Parse("Z07:00", values.Get("zone"))
			if zone = t.Location(); err != nil {
				return nil, badParameter(values, "zone", "must be an offset such as +08:00")
			}
		}
		return record.Stats(r.Context(), b.Records, q, values.Get("by"), zone)
	})
	historyRoutes(mux, "/v1/audit", b.Audit, func(values url.Values) ([]string, error) {
		return audit.Terms(values.Get("action"), values.Get("by"), values.Get("target")), nil
	})
}

// offer lets the other members copy a journal.
func offer[T journal.Entry](mux *http.ServeMux, log *journal.Journal[T]) {
	mux.HandleFunc("POST /journals/"+log.Name(), func(w http.ResponseWriter, r *http.Request) {
		var theirs journal.Holdings
		if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 16*maxBody)).Decode(&theirs); err != nil {
			reply(w, http.StatusBadRequest, Problem{Message: err.Error()})
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), copyTime)
		defer cancel()
		_ = log.Send(ctx, theirs, func(piece []byte) error { // they will ask again
			_, err := w.Write(piece)
			return errors.Join(err, http.NewResponseController(w).Flush())
		})
	})
}

// Copy takes what another member has of a journal, and what it adds in the next seconds.
func Copy[T journal.Entry](ctx context.Context, member net.Conn, log *journal.Journal[T]) error {
	defer func() { _ = member.Close() }()
	ctx, cancel := context.WithTimeout(ctx, copyTime+2*time.Second)
	defer cancel()
	body, _ := json.Marshal(log.Holdings())                                                                                 // plain data cannot fail
	req, _ := http.NewRequestWithContext(ctx, http.MethodPost, "http://member/journals/"+log.Name(), bytes.NewReader(body)) // nor can this
	res, err := over(member).RoundTrip(req)
	if err != nil {
		return err
	}
	defer func() { _ = res.Body.Close() }()
	if res.StatusCode != http.StatusOK {
		return errors.New(res.Status)
	}
	return log.Receive(res.Body)
}
