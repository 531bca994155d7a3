package e2e

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/cdp"
	cdppage "github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"trunkgate/internal/sim"
)

// hiddenTab stops the page's own timers, as a browser all but does in the background, and counts its tones.
const hiddenTab = `setTimeout = setInterval = () => 0;
	OscillatorNode.prototype.start = () => { document.documentElement.dataset.tones++ };
	OscillatorNode.prototype.stop = () => {};`

// sounds waits for a tone that begins after now.
func (b *tab) sounds() {
	b.eval(`document.documentElement.dataset.tones = 0`)
	b.sees(`html:not([data-tones="0"])`, "Trunkgate")
}

func TestAPageThatCannotShowEmergenciesSaysSoWithSound(t *testing.T) {
	needBrowser(t)
	runBinary(t, setup{serial: true, floor: endless}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		b.addAccount("王", "operator")
		var hangs, standby atomic.Bool
		proxy := httputil.NewSingleHostReverseProxy(must(url.Parse(b.web())))
		proxy.ModifyResponse = func(r *http.Response) error {
			body, err := io.ReadAll(r.Body)
			if standby.Load() {
				body = bytes.Replace(body, []byte(`"role":"active"`), []byte(`"role":"standby"`), 1)
			}
			r.Body = io.NopCloser(bytes.NewReader(body))
			r.Header.Set("Content-Length", strconv.Itoa(len(body)))
			return err
		}
		front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if hangs.Load() {
				<-r.Context().Done()
				return
			}
			proxy.ServeHTTP(w, r)
		}))
		t.Cleanup(front.Close)
		page := newTab(b.ctx, t)
		page.beforeEachLoad(hiddenTab)
		page.logIn(front.URL, "王", password)
		page.sees("#banners", "No emergency")

		faults := map[string]*atomic.Bool{"No contact with the gateway": &hangs, "No box has been active": &standby}
		for text, fault := range faults {
			fault.Store(true)
			page.sees(".siren.lost", text)
			page.sounds()
			fault.Store(false)
			page.sees("#banners", "No emergency")
		}

		b.cli("account delete 王")
		page.sees(".siren.lost", "Your login has ended")
		page.sounds()
		page.shoot("login-ended")
		page.eval(`document.body.replaceChildren(), location.reload()`)
		page.sees(".siren.lost", "Your login has ended")
		b.call(shared, sim.CallOptions{Talk: true, Emergency: true}, b.terminal(0))
		b.addAccount("王", "operator")
		page.enter("name", "王")
		page.enter("password", password+"\r")
		page.sees(".siren:not(.lost)", "Emergency call "+shared)
		page.sees(".call.emergency", shared)
		page.sounds()
		equal(page.faults.String(), "")
	})
}

func (b *tab) beforeEachLoad(script string) {
	b.do(chromedp.Func(func(ctx context.Context, t *chromedp.Target) error {
		params := cdppage.AddScriptToEvaluateOnNewDocumentParams{Source: script}
		_, err := cdp.Call(ctx, t, cdppage.AddScriptToEvaluateOnNewDocument, params)
		return err
	}))
}
