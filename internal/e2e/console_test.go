package e2e

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"trunkgate/gateway"
	"trunkgate/internal/position"
	"trunkgate/internal/sim"
)

// A tab is one of headless Chromium, which can reach only loopback.
type tab struct {
	ctx    context.Context
	faults logBuffer
}

// browsers lets one run at a time: each takes a processor.
var browsers = make(chan struct{}, 1)

func needBrowser(t *testing.T) {
	needTool(t, "chromium")
	t.Parallel()
	browsers <- struct{}{}
	t.Cleanup(func() { <-browsers })
}

func newTab(ctx context.Context, t testing.TB) *tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(must(exec.LookPath("chromium"))), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-gpu", true), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("lang", "en"),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.WSURLReadTimeout(time.Minute))
	ctx, stop := chromedp.NewExecAllocator(ctx, options...)
	b := &tab{}
	var closeTab context.CancelFunc
	b.ctx, closeTab = chromedp.NewContext(ctx, chromedp.WithListener(func(event any) {
		switch e := event.(type) {
		case *runtime.EventExceptionThrown:
			_, _ = fmt.Fprintf(&b.faults, "%s %+v\n", e.ExceptionDetails.Text, e.ExceptionDetails.Exception)
		case *log.EventEntryAdded:
			if e.Entry.Source == "security" {
				_, _ = fmt.Fprintln(&b.faults, e.Entry.Text)
			}
		}
	}))
	t.Cleanup(func() { closeTab(); stop() })
	b.do(chromedp.EmulateViewport(1600, 900))
	return b
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) { check(chromedp.Do(b.ctx, steps...)) }

func (b *tab) eval(script string) string {
	return must(chromedp.Run(b.ctx, chromedp.Evaluate[string]("(async () => String(await ("+script+")))()", chromedp.EvalAwaitPromise)))
}

// sees waits until the elements that a selector finds have that text.
func (b *tab) sees(selector, text string) {
	script := fmt.Sprintf("[...document.querySelectorAll(%q)].map((e) => e.textContent).join('|')", selector)
	for deadline := time.Now().Add(30 * time.Second); ; time.Sleep(50 * ms) {
		got, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string](script)) // the page may be loading
		if strings.Contains(got, text) {
			return
		} else if time.Now().After(deadline) {
			check(fmt.Errorf("no %q in %s: %q\nthe page: %s\n%s", text, selector, got, b.eval("document.body.innerText"), &b.faults))
		}
	}
}

// press clicks with the mouse on the first button with that text, within what an XPath finds.
func (b *tab) press(within, text string) {
	b.sees("button, a", text)
	b.do(chromedp.Click(fmt.Sprintf("(%s//*[self::button or self::a][text()=%q])[1]", within, text)))
}

// awaitDialog waits until the gateway's answer has closed the dialog, behind which nothing can be clicked.
func (b *tab) awaitDialog() { b.sees("body:not(:has(dialog))", "Trunkgate") }

func (b *tab) enter(name, text string) {
	b.do(chromedp.SendKeys(chromedp.CSS("input[name="+name+"]"), text))
}

func (b *tab) logIn(url, name, password string) {
	b.do(chromedp.Navigate(url))
	b.enter("name", name)
	b.enter("password", password+"\r")
}

// shoot keeps a screenshot if TRUNKGATE_SCREENSHOTS names a directory.
func (b *tab) shoot(name string) {
	if dir := os.Getenv("TRUNKGATE_SCREENSHOTS"); dir != "" {
		check(os.WriteFile(filepath.Join(dir, name+".png"), must(chromedp.Run(b.ctx, chromedp.CaptureScreenshot())), 0o600))
	}
}

// placeOfPage says where the tabs and the page are. If an alarm moved them, a click that was aimed
// just before would miss, or land on another row's button.
const placeOfPage = `JSON.stringify([...document.querySelectorAll('nav a, main')].map((e) => e.getBoundingClientRect()))`

func TestAnOperatorWorksInTheConsole(t *testing.T) {
	needBrowser(t)
	runBinary(t, setup{serial: true, heartbeat: "500ms", floor: endless}, func(b *box) {
		const hostile = `<script>alert(1)</script><img src=x onerror=alert(2)>`
		b.addGroup(shared)
		b.addGroup(local)
		b.addAccount("王", "operator")
		first, second := b.terminal(0), b.terminal(1)
		b.setUser(1, gateway.UserEdit{Name: new(hostile)})
		page := newTab(b.ctx, t)
		page.logIn(b.web(), "王", "not the password")
		page.sees(".problem", "The name or the password is wrong")
		page.shoot("login")
		page.logIn(b.web(), "王", password)
		page.sees("#who", "王 · operator")
		page.sees(".node.up", "radio core · up")

		calls := b.call(shared, sim.CallOptions{Talk: true}, first, second)
		page.sees(".talker", "队员0")
		check(calls[0].LetGo(b.ctx))
		page.sees(".talker", "Nobody is talking")
		b.grant(calls[1])
		page.sees(".talker b", hostile)
		page.press("", "Ladder")
		page.sees(".ladder", "floor: Granted")
		page.shoot("ladder")
		page.press("//dialog", "Close")

		page.eval(`window.tones = 0, OscillatorNode.prototype.start = () => { document.title = ++window.tones }, OscillatorNode.prototype.stop = () => {}`)
		b.core.Die()
		page.sees(".node.down", "city")
		b.call(local, sim.CallOptions{Talk: true, Emergency: true}, first, second)
		page.sees(".siren:not(.seen)", "Emergency call "+local)
		page.sees(".call.emergency", local)
		equal(page.eval("window.tones >= 4"), "true")
		page.shoot("emergency")
		withEmergency := page.eval(placeOfPage)
		page.press(`//*[@id="banners"]`, "Acknowledge")
		page.sees(".siren.seen", "Acknowledged by 王@127.0.0.1")
		equal(b.alarm("emergency_call").AcknowledgedBy+b.alarm("core_down").AcknowledgedBy, "王@127.0.0.1")
		page.press(`//*[@class="call emergency"]`, "Release")
		page.press("//dialog", "Confirm")
		page.awaitDialog()
		equal(b.records("group="+local, 1)[0].Cause, "forced_release")

		page.press("//nav", "Users")
		page.sees("td", hostile)
		page.sees("#banners", "No emergency")
		equal(page.eval(placeOfPage), withEmergency)
		page.press("", "Add")
		page.enter("mdn", "３２８２０２０５")
		page.enter("groups", "7")
		page.press("//dialog", "Save")
		page.sees("dialog .problem", "no such group")
		page.enter("groups", "\b"+shared+"、"+local+"\r")
		page.sees("tr", "328202051048582"+shared+" "+local)
		page.awaitDialog()
		list := filepath.Join(t.TempDir(), "名单.csv")
		check(os.WriteFile(list, []byte("号码,姓名\n32820206-32820208,新人\n"), 0o600))
		page.press("", "Import")
		page.do(chromedp.SetUploadFiles(chromedp.CSS("input[type=file]"), []string{list}))
		page.press("//dialog", "Check")
		page.sees(".summary", "3 to add")
		equal(b.status().Users, 3)
		page.press("//dialog", "Import")
		page.sees("tr", "32820208新人")
		page.awaitDialog()
		page.press("//tr", "Message")
		page.enter("text", "撤离\r")
		equal(must(first.Read(b.ctx)).Text, "撤离")
		page.awaitDialog()
		page.press("//nav", "Records")
		page.sees("tr", "撤离")
		equal(page.eval("document.querySelectorAll('body script, img[src=x]').length")+page.faults.String(), "0")

		check(b.signal(syscall.SIGTERM))
		page.sees(".siren.lost", "No contact with the gateway")
	})
}

func TestAViewerCannotActAndAnotherOriginCannotUseASession(t *testing.T) {
	needBrowser(t)
	tiles := make(chan string, 100)
	elsewhere := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, _ = w.Write([]byte("<p>another site</p>")); strings.HasSuffix(r.URL.Path, ".png") && len(tiles) == 0 {
			tiles <- r.URL.Path
		}
	}))
	t.Cleanup(elsewhere.Close)
	runBinary(t, setup{serial: true, floor: endless, epoc: `location_listen: "127.0.0.1:0"`}, func(b *box) {
		check(b.signal(syscall.SIGTERM))
		b.rewrite(`admin: {`, `admin: {map_tiles: "`+elsewhere.URL+`/{z}/{x}/{y}.png", `)
		b.serve()
		b.addGroup(shared)
		b.addGroup(local)
		b.addAccount("wall", "viewer")
		b.addAccount("王", "operator")
		terminal := b.terminal(0)
		terminal.SetPosition(position.Fix{Valid: true, Longitude: 119.5, Latitude: 34.25}, b.address("epoc.location_listen"))
		b.cli("user locate " + mdn(0))
		b.call(shared, sim.CallOptions{Talk: true, Emergency: true}, terminal)
		page := newTab(b.ctx, t)
		page.logIn(b.web(), "wall", password)
		page.sees(".call", "队员0")
		page.sees(".alarm", "Emergency call")
		equal(page.eval(`[...document.querySelectorAll('main button, #banners button')].map((b) => b.textContent)`), "Ladder")
		release := `fetch('` + b.web() + `/v1/calls/` + shared + `', {method: 'DELETE', credentials: 'include'}).then((r) => r.status, () => 'blocked')`
		equal(page.eval(release), "403")
		page.press("//nav", "Positions")
		page.sees(".pin", "队员0")
		equal(regexp.MustCompile(`^/16/5452[0-4]/2612[3-7]\.png$`).MatchString(<-tiles), true) // the position is in 54522/26124

		page.press("", "Log out")
		page.sees(".login", "Log in")
		page.logIn(b.web(), "王", password)
		page.sees("#who", "operator")
		// The same host on another port is the same site, so the browser does send the cookie.
		page.do(chromedp.Navigate(elsewhere.URL))
		equal(page.eval(release), "blocked")
		page.eval(`fetch('` + b.web() + `/v1/groups', {method: 'POST', mode: 'no-cors', credentials: 'include', body: '{"gdn":"50020901"}'})`)
		equal(fmt.Sprint(b.status().Groups, b.status().Calls), "2 1")
		page.do(chromedp.Navigate(b.web()))
		equal(page.eval(release), "200")
	})
}

func TestTheKeptDemoFillsEveryPageInBothLanguages(t *testing.T) {
	needBrowser(t)
	prepare(t, setup{serial: true}, func(s *site) {
		out, interrupt := (&box{site: s}).background(binary(), "demo", "--keep")
		s.awaitText(out, "passed, and none failed")
		s.awaitText(out, "In another shell")
		page := newTab(s.ctx, t)
		page.logIn(find(out.String(), `(http://\S+)`), "demo", find(out.String(), `with the password (\w+)`))
		page.press(`//*[@id="banners"]`, "Acknowledge")
		for _, language := range []struct{ name, title string }{{"en", "Overview"}, {"zh", "总览"}} {
			page.sees("nav", language.title)
			for _, p := range [][3]string{
				{"calls", ".call", "内攻一组"}, {"terminals", "td", "水枪手"}, {"positions", ".pin", "供水车"}, {"links", ".empty", map[string]string{"en": "Nothing found", "zh": "没有找到"}[language.name]},
				{"alarms", "td", "core city"}, {"records", "td", "三楼东侧"}, {"users", "td", "检伤点"}, {"groups", "td", "医疗救护"}, {"overview", ".chart", "↑"},
			} {
				page.eval("location.hash = '" + p[0] + "'")
				page.sees(p[1], p[2])
				equal(page.eval("document.querySelector('main > .problem').textContent"), "")
				page.shoot(p[0] + "-" + language.name)
			}
			page.do(chromedp.Click(chromedp.CSS("#language")))
		}
		check(interrupt())
		lacks(page.faults.String()+out.String(), "disturbed", "Uncaught", "violates")
	})
}
