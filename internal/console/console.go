// Package console is the operator's pages, embedded in the binary. They are
// plain modules whose types are in JSDoc, so that Go alone builds the product.
package console

import (
	"embed"
	"io/fs"
	"net/http"
	"net/url"
)

//go:embed assets
var embedded embed.FS

// Handler serves the page at / and its parts below /console/. tiles is the map's URL, if there is one.
func Handler(tiles string) http.Handler {
	images := "'self'"
	if u, err := url.Parse(tiles); err == nil && u.Host != "" {
		images += " " + u.Scheme + "://" + u.Host
	}
	// With Trusted Types no string can become markup. Their one policy gives the address of the ticker's worker.
	policy := "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src " + images +
		"; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types ticker"
	assets, _ := fs.Sub(embedded, "assets") // the name is valid
	parts := http.StripPrefix("/console/", http.FileServerFS(assets))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", policy)
		if w.Header().Set("Referrer-Policy", "no-referrer"); r.URL.Path == "/" {
			http.ServeFileFS(w, r, assets, "index.html")
		} else {
			parts.ServeHTTP(w, r)
		}
	})
}
