package epoc

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/lobby"
	"trunkgate/internal/sipstack"
)

// listenHTTPS opens https_listen, if it is set.
func (a *Adapter) listenHTTPS() error {
	if !a.config.HTTPSListen.IsValid() {
		return nil
	}
	listener, err := net.Listen("tcp", a.config.HTTPSListen.String())
	if err != nil {
		return err
	}
	a.addresses["https_listen"] = a.public(listener.Addr())
	mux := http.NewServeMux()
	mux.HandleFunc("GET /userConfiguration/{mdn}/userConfiguration.xml", a.serveConfiguration)
	server := &http.Server{
		Handler: mux, ErrorLog: slog.NewLogLogger(a.config.Log.Handler(), slog.LevelDebug), MaxHeaderBytes: 8 << 10,
		ReadTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second, IdleTimeout: 5 * time.Second,
	}
	a.stack.Own(server, func() {
		_ = server.Serve(tls.NewListener(a.lobby(listener), lobby.Paced(a.config.TLS))) // returns only when closed
	})
	return nil
}

// serveConfiguration is 9.2.3.2. An unknown user and somebody else's get the same answer.
func (a *Adapter) serveConfiguration(w http.ResponseWriter, r *http.Request) {
	var user gateway.User
	status, challenge := http.StatusServiceUnavailable, ""
	a.config.Loop.Do(func() {
		user, _ = a.gw.Directory.User(r.PathValue("mdn"))
		status, challenge = a.mayFetch(r, user)
	})
	if status != http.StatusOK {
		if challenge != "" {
			w.Header().Set("WWW-Authenticate", challenge)
		} else {
			a.unregistered.Inc()
		}
		http.Error(w, http.StatusText(status), status)
		return
	}
	body := a.configurationOf(user)
	w.Header().Set("Content-Type", `application/xml; charset="utf-8"`)
	w.Header().Set("Cache-Control", "private, no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(body)))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
}

// mayFetch knows a terminal by the address that it registered from, since the
// standard's GET carries no credentials. HTTPSDigest asks for its password too.
func (a *Adapter) mayFetch(r *http.Request, user gateway.User) (status int, challenge string) {
	from, _ := netip.ParseAddrPort(r.RemoteAddr)
	flow := sipstack.Flow{Transport: "HTTPS", Remote: netip.AddrPortFrom(from.Addr().Unmap(), 0)}
	reg, registered := a.gw.Registration(user.MDN)
	authorization, now := r.Header.Get("Authorization"), a.config.Loop.Now()
	switch {
	case !registered || reg.Contact.Remote.Addr() != flow.Remote.Addr() || user.State != gateway.Active:
		return http.StatusForbidden, ""
	case !a.config.HTTPSDigest:
		return http.StatusOK, ""
	case user.Digest.Hash == "":
		return http.StatusForbidden, ""
	}
	switch result := a.webDigests.check(proof{flow, authorization, r.Method, nil}, user, now); result {
	case digestGood:
		return http.StatusOK, ""
	case digestAbsent, digestStale:
		return http.StatusUnauthorized, a.webDigests.challenge(flow, user, now, result == digestStale)
	default:
		a.badPasswords.Inc()
		return http.StatusForbidden, ""
	}
}
