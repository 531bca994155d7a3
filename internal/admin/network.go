package admin

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"trunkgate/internal/account"
	"trunkgate/internal/audit"
	"trunkgate/internal/console"
)

const sessionCookie = "trunkgate_session"

// Login is the body that begins a session.
type Login struct {
	Name     string `json:"name"`
	Password string `json:"password"`
}

// Session is who is logged in, and what the console needs to know.
type Session struct {
	Name     string `json:"name"`
	Role     string `json:"role"`
	MapTiles string `json:"map_tiles"`
}

// A denial is an error with a status of its own.
type denial struct {
	status int
	error
}

// A caller is what is known of a request over the network.
type caller struct {
	account.Account
	credential string
	// reply is for setting its cookie.
	reply http.ResponseWriter
}

type callerKey struct{}

func callerOf(r *http.Request) caller {
	c, _ := r.Context().Value(callerKey{}).(caller)
	return c
}

func source(r *http.Request) netip.Addr {
	from, _ := netip.ParseAddrPort(r.RemoteAddr)
	return from.Addr().Unmap()
}

// Network returns what admin.listen serves.
func (b *Box) Network() http.Handler {
	mux, api, sessions := b.probes(), b.Routes(), b.sessionRoutes()
	for pattern, o := range operations {
		next := api
		if strings.HasSuffix(pattern, " /v1/session") {
			next = sessions
		}
		mux.Handle(pattern, protected(b.require(o.role, next)))
	}
	metrics := protected(b.require(viewer, b.Metrics))
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, r *http.Request) {
		if source(r).IsLoopback() {
			b.Metrics.ServeHTTP(w, r)
		} else {
			metrics.ServeHTTP(w, r)
		}
	})
	pages := protected(console.Handler(b.MapTiles))
	mux.Handle("GET /{$}", pages)
	mux.Handle("GET /console/", pages)
	return mux
}

// protected refuses a request that could have been overheard, or that another site's page has made.
func protected(next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		asChange := *r // the check lets any GET through, and only a link to the console should be
		if asChange.Method = http.MethodPost; r.TLS == nil && !source(r).IsLoopback() {
			reply(w, http.StatusForbidden, Problem{Message: "from another host this needs TLS; set admin.certificate and admin.key"})
		} else if r.URL.Path != "/" && origins.Check(&asChange) != nil {
			reply(w, http.StatusForbidden, Problem{Message: "the request comes from another origin"})
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

func (b *Box) require(role string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c, known := caller{reply: w}, false
		token, presented := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
		if cookie, err := r.Cookie(sessionCookie); presented {
			c.credential = token
		} else if err == nil {
			c.credential = cookie.Value
		}
		if c.credential != "" {
			c.Account, known = b.Accounts.Identify(time.Now(), c.credential)
		}
		switch {
		case !known && role != anybody:
			if presented {
				b.LoginFailures.Inc()
			}
			w.Header().Set("WWW-Authenticate", "Bearer")
			reply(w, http.StatusUnauthorized, Problem{Message: "log in, or give a token; `trunkgate account add` on the box makes either"})
		case role == onTheBox:
			reply(w, http.StatusForbidden, Problem{Message: "this can be done only on the box, with the command line"})
		case role == operator && c.Role != operator:
			reply(w, http.StatusForbidden, Problem{Message: "this needs the role of an operator"})
		default:
			next.ServeHTTP(w, r.WithContext(context.WithValue(audit.As(r.Context(), c.Name+"@"+source(r).String()), callerKey{}, c)))
		}
	})
}

func setSession(r *http.Request, session string, ends time.Time) {
	http.SetCookie(callerOf(r).reply, &http.Cookie{
		Name: sessionCookie, Value: session, Path: "/",
		// A browser goes by the age, which holds even if its clock and ours differ.
		Expires: ends, MaxAge: int(time.Until(ends) / time.Second),
		HttpOnly: true, Secure: r.TLS != nil, SameSite: http.SameSiteStrictMode,
	})
}

func (b *Box) sessionRoutes() *router {
	mux := &router{}
	routeUpTo(mux, "POST /v1/session", 4096, func(r *http.Request, in Login) (Session, error) {
		session, ends, err := b.Accounts.Login(r.Context(), time.Now(), source(r), in.Name, in.Password)
		if err != nil {
			b.LoginFailures.Inc()
			return Session{}, denial{cmp.Or(map[bool]int{true: http.StatusTooManyRequests}[errors.Is(err, account.ErrThrottled)], http.StatusUnauthorized), err}
		}
		setSession(r, session, ends)
		a, _ := b.Accounts.Identify(time.Now(), session)
		return Session{a.Name, a.Role, b.MapTiles}, nil
	})
	route(mux, "GET /v1/session", func(r *http.Request, _ None) (Session, error) {
		return Session{callerOf(r).Name, callerOf(r).Role, b.MapTiles}, nil
	})
	route(mux, "DELETE /v1/session", func(r *http.Request, _ None) (None, error) {
		b.Accounts.Logout(time.Now(), callerOf(r).credential)
		setSession(r, "", time.Unix(1, 0))
		return None{}, nil
	})
	return mux
}

// NewAccount is the body that adds an account.
type NewAccount struct {
	Name string `json:"name"`
	account.Edit
}

func (b *Box) accountRoutes(mux *router) {
	route(mux, "GET /v1/accounts", func(*http.Request, None) ([]account.Account, error) { return b.Accounts.List(), nil })
	route(mux, "POST /v1/accounts", func(r *http.Request, in NewAccount) (account.Edited, error) {
		return b.Accounts.Set(r.Context(), in.Name, true, in.Edit)
	})
	route(mux, "PATCH /v1/accounts/{name}", func(r *http.Request, in account.Edit) (account.Edited, error) {
		return b.Accounts.Set(r.Context(), r.PathValue("name"), false, in)
	})
	route(mux, "DELETE /v1/accounts/{name}", func(r *http.Request, _ None) (None, error) {
		return None{}, b.Accounts.Delete(r.Context(), r.PathValue("name"))
	})
}
