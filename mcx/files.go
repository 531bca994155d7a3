package mcx

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/lobby"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
)

const (
	filesKeptAs  = "mcx file "
	maxFiles     = 50_000
	maxURL       = 2048
	maxDownloads = 256
	maxFileSize  = 4 << 30
	downloadTime = 30 * time.Minute
)

// A sharedFile is one on a peer's server that other peers may fetch through us.
// Nothing is stored here: each download is passed on as it comes.
type sharedFile struct {
	Peer    string    `json:"peer"`
	URL     string    `json:"url"`
	Expires time.Time `json:"expires"`
}

// serves reports whether a URL is on one of the peer's servers: those
// configured, or else its own address. The gateway fetches from nowhere else.
func (p *peer) serves(text string) bool {
	u, err := url.Parse(text)
	if err != nil || len(text) > maxURL || u.User != nil || u.Scheme != "http" && u.Scheme != "https" || path.Clean(u.Path) != u.Path || strings.Contains(u.Path, `\`) {
		return false
	}
	if len(p.settings.FileServers) == 0 {
		host, _ := netip.ParseAddr(u.Hostname())
		return host == p.settings.Address.Addr()
	}
	return slices.ContainsFunc(p.settings.FileServers, func(server string) bool {
		s, err := url.Parse(server)
		return err == nil && s.Scheme == u.Scheme && strings.EqualFold(s.Host, u.Host) && strings.HasPrefix(u.Path, strings.TrimSuffix(s.Path, "/")+"/")
	})
}

// share puts a URL of ours in a file's notice. Without files_listen, or if the notice is encrypted, it stays as it is.
func (p *peer) share(o *original, signalling mcdata.Message) verdict {
	o.feature = fileData
	address, serving := p.addresses["files_listen"]
	payloads := signalling.Payloads()
	switch {
	case !serving, signalling.Time.IsZero():
		return verdict{}
	case len(payloads) != 1 || payloads[0].Type != mcdata.FileURL:
		return verdictOn(gateway.CauseMalformed)
	case !p.serves(string(payloads[0].Data)):
		return fileNotAllowed
	case len(p.files) >= maxFiles:
		return verdictOn(gateway.CauseNoResources)
	}
	token, scheme := rand.Text(), "http"
	if p.config.TLS != nil {
		scheme = "https"
	}
	file := sharedFile{p.Name(), string(payloads[0].Data), p.loop.Now().Add(p.config.FileLifetime)}
	p.gw.Keep(filesKeptAs+token, encode(file))
	p.offerFile(token, file)
	ours := mcdata.Payload{Type: mcdata.FileURL, Data: fmt.Appendf(nil, "%s://%s/files/%s", scheme, address, token)}
	o.parts = o.parts.With(mcbody.Part{Type: mcdata.SignallingType, Data: signalling.WithPayload(ours).Encode()})
	return verdict{}
}

func (a *Adapter) offerFile(token string, file sharedFile) {
	a.files[token] = file
	a.loop.At(file.Expires, func() {
		delete(a.files, token)
		a.gw.Keep(filesKeptAs+token, nil)
	})
}

func (a *Adapter) listenForFiles() error {
	if !a.config.FilesListen.IsValid() {
		return nil
	}
	listener, err := net.Listen("tcp", a.config.FilesListen.String())
	if err != nil {
		return fmt.Errorf("mcx.files_listen: %w", err)
	}
	a.addresses["files_listen"] = a.public(listener.Addr())
	if listener = (&lobby.Listener{Listener: listener, Size: maxDownloads, Favoured: a.mayDownload, Dropped: a.filesRefused}); a.config.TLS != nil {
		listener = tls.NewListener(listener, lobby.Paced(a.config.TLS))
	}
	client := &http.Client{
		Transport: &http.Transport{
			DialContext: (&net.Dialer{Timeout: 5 * time.Second}).DialContext, TLSClientConfig: a.config.TLS.Clone(),
			ResponseHeaderTimeout: 10 * time.Second, DisableKeepAlives: true, DisableCompression: true,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /files/{token}", func(w http.ResponseWriter, r *http.Request) {
		if status := a.serveFile(client, w, r); status != 0 {
			a.filesRefused.Inc()
			http.Error(w, http.StatusText(status), status)
		}
	})
	server := &http.Server{
		Handler: mux, ErrorLog: slog.NewLogLogger(a.config.Log.Handler(), slog.LevelDebug), MaxHeaderBytes: 8 << 10,
		ReadHeaderTimeout: 5 * time.Second, WriteTimeout: downloadTime, IdleTimeout: 5 * time.Second,
	}
	a.stack.Own(server, func() { _ = server.Serve(listener) }) // returns only when closed
	return nil
}

func (a *Adapter) mayDownload(address netip.Addr) bool {
	return slices.ContainsFunc(a.peers, func(p *peer) bool {
		return slices.Contains(p.sources, address) || slices.ContainsFunc(p.settings.FileClients, func(n netip.Prefix) bool { return n.Contains(address) })
	})
}

// serveFile returns the status to refuse with, or 0.
func (a *Adapter) serveFile(client *http.Client, w http.ResponseWriter, r *http.Request) int {
	if from, _ := netip.ParseAddrPort(r.RemoteAddr); !a.mayDownload(from.Addr().Unmap()) {
		return http.StatusForbidden
	}
	var file sharedFile
	a.loop.Do(func() { file = a.files[r.PathValue("token")] })
	owner := a.peerNamed(file.Peer)
	if owner == nil || !owner.serves(file.URL) {
		return http.StatusNotFound
	}
	ctx, cancel := context.WithTimeout(r.Context(), downloadTime)
	defer cancel()
	req, _ := http.NewRequestWithContext(ctx, r.Method, file.URL, nil) // the URL has been parsed
	if req.Header["Range"], req.Header["If-Range"] = r.Header["Range"], r.Header["If-Range"]; owner.settings.FileToken != "" {
		req.Header.Set("Authorization", "Bearer "+owner.settings.FileToken)
	}
	res, err := client.Do(req)
	if err != nil {
		a.config.Log.Warn("a peer's file server does not answer", "peer", file.Peer)
		return http.StatusBadGateway
	}
	defer func() { _ = res.Body.Close() }()
	switch {
	case res.StatusCode == http.StatusNotFound, res.StatusCode == http.StatusGone, res.StatusCode == http.StatusRequestedRangeNotSatisfiable:
		return res.StatusCode
	case res.StatusCode != http.StatusOK && res.StatusCode != http.StatusPartialContent, res.ContentLength > maxFileSize:
		return http.StatusBadGateway
	}
	for _, name := range []string{"Content-Length", "Content-Range", "Accept-Ranges", "Etag", "Last-Modified"} {
		w.Header()[name] = res.Header[name]
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(res.StatusCode)
	if n, err := io.Copy(w, io.LimitReader(res.Body, maxFileSize+1)); err != nil || n > maxFileSize {
		a.filesRefused.Inc()
		panic(http.ErrAbortHandler) // so that half a file cannot pass for a whole one
	}
	a.filesServed.Inc()
	return 0
}
