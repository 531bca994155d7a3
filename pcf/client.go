package pcf

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

const (
	maxBody      = 256 << 10
	maxRedirects = 5
	maxURI       = 2048
	longestPause = time.Hour
)

// A client speaks HTTP/2, in clear with prior knowledge or over TLS. Any goroutine may use it.
type client struct {
	config     Config
	closed     func()
	transports map[string]*http2.Transport // by scheme

	mu    sync.Mutex
	token *oauth2.Token
}

// errNotSent marks a request that the PCF cannot have seen.
var errNotSent = errors.New("cannot reach it")

// newClient calls closed, from any goroutine, whenever a connection has ended.
func newClient(config Config, closed func()) *client {
	c := &client{config: config, closed: closed, transports: map[string]*http2.Transport{}}
	for _, scheme := range []string{"http", "https"} {
		c.transports[scheme] = &http2.Transport{
			AllowHTTP: true, TLSClientConfig: config.TLS, ReadIdleTimeout: 15 * time.Second, PingTimeout: 5 * time.Second,
			DialTLSContext: func(ctx context.Context, _, address string, secure *tls.Config) (net.Conn, error) {
				if scheme == "http" {
					secure = nil
				}
				conn, err := c.dial(ctx, address, secure)
				if err != nil {
					return nil, fmt.Errorf("%w: %w", errNotSent, err)
				}
				return conn, nil
			},
		}
	}
	return c
}

func (c *client) dial(ctx context.Context, address string, secure *tls.Config) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, c.config.Timeout)
	defer cancel()
	conn, err := c.config.Dial(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	watched := &watchedConn{Conn: conn, closed: sync.OnceFunc(c.closed)}
	if secure == nil {
		return watched, nil
	}
	secured := tls.Client(watched, secure)
	if err = secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secured, nil
}

// A watchedConn tells of its end, which may be the only sign that the PCF has restarted.
type watchedConn struct {
	net.Conn
	closed func()
}

func (c *watchedConn) Close() error {
	c.closed()
	return c.Conn.Close()
}

func (c *client) RoundTrip(req *http.Request) (*http.Response, error) {
	transport := c.transports[req.URL.Scheme]
	if transport == nil || c.config.Gate != nil && !c.config.Gate() {
		return nil, errNotSent
	}
	return transport.RoundTrip(req)
}

func (c *client) close() {
	for _, t := range c.transports {
		t.CloseIdleConnections()
	}
}

// authorisation returns the header's value, or "" without OAuth2. stale is one that has been refused.
func (c *client) authorisation(ctx context.Context, stale string) (string, error) {
	o := c.config.OAuth2
	if o == nil {
		return "", nil
	}
	ctx, cancel := context.WithTimeout(ctx, c.config.Timeout)
	defer cancel()
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.token.Valid() || "Bearer "+c.token.AccessToken == stale {
		grant := clientcredentials.Config{
			ClientID: o.ClientID, ClientSecret: o.ClientSecret, TokenURL: o.TokenURL, Scopes: []string{"npcf-policyauthorization"}, AuthStyle: oauth2.AuthStyleInParams,
			EndpointParams: url.Values{"nfInstanceId": {o.InstanceID}, "nfType": {"AF"}, "targetNfType": {"PCF"}},
		}
		plain := &http.Client{Transport: c, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
		token, err := grant.Token(context.WithValue(ctx, oauth2.HTTPClient, plain))
		if refusal, refused := errors.AsType[*oauth2.RetrieveError](err); refused { // its body may echo the secret
			return "", fmt.Errorf("%w: the token server answers %d", errNotSent, refusal.Response.StatusCode)
		} else if err != nil {
			return "", fmt.Errorf("%w: no token: %w", errNotSent, err)
		}
		c.token = token
	}
	return "Bearer " + c.token.AccessToken, nil
}

// A reply is a final answer.
type reply struct {
	err        error
	status     int
	location   string
	moved      string // where the resource now is, after a 308
	retryAfter time.Duration
	session    appSession
	problem    struct{ Cause, Title, Detail string }
}

func (r reply) succeeded() bool { return r.err == nil && r.status/100 == 2 }

// gone reports whether the PCF has no such session, rather than no such operation.
func (r reply) gone() bool {
	missing := r.status == http.StatusNotFound || r.status == http.StatusGone
	return missing && r.problem.Cause != "RESOURCE_URI_STRUCTURE_NOT_FOUND"
}

// unavailable reports whether the request is still to be looked at.
func (r reply) unavailable() bool {
	switch r.status {
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return true
	}
	return r.err != nil
}

func (r reply) fault() string {
	if r.err != nil {
		return "the PCF does not answer: " + r.err.Error()
	}
	// Open5GS gives its reason in the title.
	reason := strings.Fields(r.problem.Cause + " " + r.problem.Title + " " + r.problem.Detail)
	return fmt.Sprintf("the PCF answers %d %.200q", r.status, strings.Join(reason, " "))
}

// exchange is follow within the configured time.
func (c *client) exchange(ctx context.Context, method, uri string, body []byte) reply {
	ctx, cancel := context.WithTimeout(ctx, c.config.Timeout)
	defer cancel()
	return c.follow(ctx, method, uri, body)
}

// follow follows 307 and 308 with the same method and body, and renews a token that is refused.
func (c *client) follow(ctx context.Context, method, uri string, body []byte) (r reply) {
	stale, moved, permanent := "", "", true
	for range maxRedirects + 1 {
		authorisation, err := c.authorisation(ctx, stale)
		if err != nil {
			return reply{err: err}
		}
		switch r = c.once(ctx, method, uri, authorisation, body); {
		case r.status == http.StatusUnauthorized && authorisation != "" && stale == "":
			stale = authorisation
		case (r.status == http.StatusTemporaryRedirect || r.status == http.StatusPermanentRedirect) && r.location != "":
			uri = r.location
			permanent = permanent && r.status == http.StatusPermanentRedirect
			if permanent {
				moved = uri
			}
		default:
			r.moved = moved
			return r
		}
	}
	return r
}

func (c *client) once(ctx context.Context, method, uri, authorisation string, body []byte) (r reply) {
	req, err := http.NewRequestWithContext(ctx, method, uri, bytes.NewReader(body))
	if err != nil {
		return reply{err: fmt.Errorf("%w: %w", errNotSent, err)}
	}
	req.Header.Set("User-Agent", "AF") // TS 29.500 5.2.2.2
	if body != nil {
		req.Header.Set("Content-Type", cmp.Or(map[string]string{http.MethodPatch: "application/merge-patch+json"}[method], "application/json"))
	}
	if authorisation != "" {
		req.Header.Set("Authorization", authorisation)
	}
	res, err := c.RoundTrip(req)
	if err != nil {
		return reply{err: err}
	}
	defer func() { _ = res.Body.Close() }()
	r.status = res.StatusCode
	// What came over TLS never sends us, or our token, on in clear.
	if to, err := res.Location(); err == nil && len(to.String()) <= maxURI && (to.Scheme == "https" || to.Scheme == req.URL.Scheme) {
		r.location = to.String()
	}
	if seconds, err := strconv.ParseUint(res.Header.Get("Retry-After"), 10, 32); err == nil {
		r.retryAfter = min(time.Duration(seconds)*time.Second, longestPause)
	} else if at, err := http.ParseTime(res.Header.Get("Retry-After")); err == nil {
		r.retryAfter = min(max(time.Until(at), 0), longestPause)
	}
	// The status and the headers say all that is needed, so a body that cannot be read is passed over.
	// Its type is not looked at: some PCFs send problems as plain JSON.
	stalled := time.AfterFunc(c.config.Timeout/2, func() { _ = res.Body.Close() })
	defer stalled.Stop()
	data, _ := io.ReadAll(io.LimitReader(res.Body, maxBody))
	_, _ = json.Unmarshal(data, &r.session), json.Unmarshal(data, &r.problem)
	return r
}

func originOf(uri string) string {
	u, err := url.Parse(uri)
	if err != nil {
		return ""
	}
	return u.Scheme + "://" + strings.ToLower(u.Host)
}
