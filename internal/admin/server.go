package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/audit"
	"trunkgate/internal/loop"
	"trunkgate/internal/record"
	"trunkgate/internal/trace"
)

const (
	maxBody     = 1 << 20
	requestTime = 50 * time.Second // longer than a message can take
)

var errStopping = errors.New("this box has stopped serving; try again")

// API serves the state of a box while it is active.
type API struct {
	Gateway *gateway.Gateway
	Loop    *loop.Loop
	DataDir string
	Records *record.Log
	Trace   *trace.Reader

	// bulk is the turn of imports and restores.
	bulk turn
}

// Routes returns what only the active box can answer.
func (a *API) Routes() http.Handler { return a.routes() }

func (a *API) routes() *router {
	mux := &router{}
	a.userRoutes(mux)
	a.groupRoutes(mux)
	a.aircraftRoutes(mux)
	a.importRoutes(mux)
	a.liveRoutes(mux)
	a.terminalRoutes(mux)
	a.backupRoutes(mux)
	route(mux, "GET /v1/trace", a.traceRoute)
	return mux
}

// audit records an act of whoever made a request.
func (a *API) audit(r *http.Request, action, target, outcome string) {
	a.Loop.Do(func() { a.Gateway.Audit(action, audit.Actor(r.Context()), target, outcome, nil) })
}

// A router's zero value has no routes. It remembers their bodies, for the API's description.
type router struct {
	http.ServeMux
	routes []registered
	// largeBodies is the turn of the ordinary routes for a body that is not small.
	largeBodies turn
}

type registered struct {
	pattern string
	in, out reflect.Type // out is nil for a file
}

func onLoop[T any](a *API, f func() T) (result T, err error) {
	if !a.Loop.Do(func() { result = f() }) {
		err = errStopping
	}
	return result, err
}

func route[In, Out any](mux *router, pattern string, handle func(*http.Request, In) (Out, error)) {
	routeUpTo(mux, pattern, maxBody, handle)
}

func routeUpTo[In, Out any](mux *router, pattern string, octets int64, handle func(*http.Request, In) (Out, error)) {
	limit := ordinaryBody(octets)
	answering, lengthy := new(turn), answersAtLength(pattern)
	serve[In, Out](mux, pattern, limit, func(w http.ResponseWriter, r *http.Request) error {
		body, done, err := awaitBody(w, r, &mux.largeBodies)
		if err != nil {
			return err
		}
		defer done()
		in, err := decodeBody[In](body, limit)
		if err != nil {
			return err
		}
		if lengthy {
			done, err := answering.take(r.Context())
			if err != nil {
				return err
			}
			defer done()
		}
		out, err := handle(r, in)
		switch {
		case err != nil:
		case lengthy:
			replyAtLength(w, out)
		default:
			reply(w, http.StatusOK, out)
		}
		return err
	})
}

// serve registers a route with its bodies. It refuses a body that is declared too long before any of it is read.
func serve[In, Out any](
	mux *router, pattern string, limit bodyLimit, handle func(http.ResponseWriter, *http.Request) error,
) {
	mux.routes = append(mux.routes, registered{pattern, reflect.TypeFor[In](), reflect.TypeFor[Out]()})
	mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), requestTime)
		defer cancel()
		var err error
		if r.ContentLength > limit.octets {
			err = badBody(limit.tooLarge())
		} else {
			err = handle(w, r.WithContext(ctx))
		}
		denied, _ := errors.AsType[denial](err)
		if denied.status == http.StatusBadRequest || errors.Is(err, errBusy) {
			discardBody(w, r)
		}
		if err != nil {
			replyError(w, err)
		}
	})
}

func replyError(w http.ResponseWriter, err error) {
	denied, isDenial := errors.AsType[denial](err)
	switch refusal, refused := errors.AsType[*gateway.Refusal](err); {
	case isDenial:
		reply(w, denied.status, Problem{Message: err.Error()})
	case !refused:
		reply(w, http.StatusServiceUnavailable, Problem{Message: err.Error()})
	case refusal.Missing:
		reply(w, http.StatusNotFound, Problem{refusal.Error(), refusal.Field})
	case refusal.Clash:
		reply(w, http.StatusConflict, Problem{refusal.Error(), refusal.Field})
	default:
		reply(w, http.StatusBadRequest, Problem{refusal.Error(), refusal.Field})
	}
}

// narrowed keeps those of a list that have the request's search in one of their texts, up to its limit.
func narrowed[T any](r *http.Request, list []T, texts func(T) []string) ([]T, error) {
	values := r.URL.Query()
	limit, err := strconv.Atoi(cmp.Or(values.Get("limit"), strconv.Itoa(math.MaxInt32)))
	if err != nil || limit < 1 {
		return nil, badParameter(values, "limit", "must be a number above 0")
	}
	if search := strings.ToLower(strings.TrimSpace(values.Get("search"))); search != "" {
		list = slices.DeleteFunc(list, func(item T) bool {
			return !slices.ContainsFunc(texts(item), func(text string) bool { return strings.Contains(strings.ToLower(text), search) })
		})
	}
	return list[:min(len(list), limit)], nil
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}
