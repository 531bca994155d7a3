package e2e

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/free5gc/openapi/models"

	"trunkgate/internal/admin"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
)

// The priorities of annex A.
const voice, urgentVoice, video, urgentVideo, commands = 8, 15, 6, 9, 13

// inMobileNetwork puts a terminal at an address that the PCF serves.
func inMobileNetwork(c *sim.TerminalConfig) { c.Local = netip.MustParseAddr("127.5.0.2") }

func pcfSection(p *sim.PCF, more string) string {
	if !strings.Contains(more, "ue_networks") {
		more += ", ue_networks: [127.5.0.0/16]"
	}
	if !strings.Contains(more, "callback_listen") {
		more += `, callback_listen: "127.0.0.1:0"`
	}
	return fmt.Sprintf("pcf: {url: %q, retry: 50ms, %s}\n", p.URL, strings.TrimPrefix(more, ", "))
}

func newPCF(t testing.TB, host netip.Addr, secure *tls.Config) *sim.PCF {
	p := must(sim.NewPCF(host, secure))
	t.Cleanup(p.Close)
	return p
}

func runWithPCF(t *testing.T, test func(*mcSite, *sim.PCF)) {
	p := newPCF(t, netip.Addr{}, nil)
	runMC(t, setup{top: pcfSection(p, "")}, func(s *mcSite) {
		test(s, p)
		wellFormed(p)
	})
}

func strictly[T any](data []byte) (value T) {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	check(decoder.Decode(&value))
	return value
}

var wholeFilter = regexp.MustCompile(`^permit (in|out) 17 from (any|[0-9a-f.:]+)( [1-9]\d*)? to (any|[0-9a-f.:]+)( [1-9]\d*)?$`)

// wellFormed reads every body with free5GC's models. It also holds each to what real cores
// are known to crash on: two components of one kind, or a flow description with a part missing.
func wellFormed(p *sim.PCF) {
	for _, r := range p.Requests() {
		switch {
		case r.Method == http.MethodPatch && bytes.HasPrefix(r.Body, []byte(`{"ascReqData"`)):
			equal(len(strictly[models.Pcf_PolAuth_AppSessionContextUpdateDataPatch](r.Body).AscReqData.EvSubsc.Events), 3)
		case r.Method == http.MethodPatch:
			equal(len(strictly[models.Pcf_PolAuth_AppSessionContextUpdateData](r.Body).EvSubsc.Events), 3)
			equal(r.Header.Get("Content-Type"), "application/merge-patch+json")
		case strings.HasSuffix(r.Path, "/app-sessions"):
			data, kinds := strictly[models.Pcf_PolAuth_AppSessionContext](r.Body).AscReqData, map[string]bool{}
			equal(data.NotifUri != "" && data.SuppFeat != "" && (data.UeIpv4 == "") != (data.UeIpv6 == ""), true)
			for _, c := range data.MedComponents {
				equal(kinds[string(c.MedType)], false)
				kinds[string(c.MedType)] = true
				for _, flow := range c.MedSubComps {
					equal(len(flow.FDescs) == 2 && wholeFilter.MatchString(flow.FDescs[0]) && wholeFilter.MatchString(flow.FDescs[1]), true)
				}
			}
		}
	}
}

func (s *site) awaitNoBearers(p *sim.PCF) {
	must(p.Await(s.ctx))
	s.eventually("every bearer to be forgotten", func(st admin.Status) bool { return st.Bearers == 0 })
}

func problem(w http.ResponseWriter, status int, cause string) bool {
	w.WriteHeader(status)
	_, _ = fmt.Fprintf(w, `{"status":%d,"cause":%q}`, status, cause)
	return true
}

// The low-altitude standard's 11.3.2.2 and 11.3.2.3.
func TestPrivateVoiceAndVideoCallsHaveBearers(t *testing.T) {
	p := newPCF(t, netip.Addr{}, nil)
	runMCBinary(t, setup{top: pcfSection(p, "ue_networks: [127.0.0.1/32], dnn: mcx, sst: 1, sd: 010203")}, func(_ *box, s *mcSite) {
		for picture, priorities := range map[string][2]int{"": {voice, urgentVoice}, "H264": {video, urgentVideo}} {
			o := sim.MCOptions{Info: mcbody.Info{Kind: mcbody.Private, Caller: s.lowalt.User("a"), Target: s.rail.User("b")}, Picture: picture}
			caller, callee := must(s.lowalt.Call(s.ctx, o)), must(s.rail.Invited(s.ctx, o.Info.Target))
			created := must(p.Await(s.ctx, priorities[0], priorities[0]))[0].Created
			if contains(created, `"medType":"AUDIO"`, `"flowUsage":"RTCP"`, `"dnn":"mcx","sliceInfo":{"sst":1,"sd":"010203"}`); picture != "" {
				contains(created, `"medType":"VIDEO"`, `"mcVideoId":"mcpttp"`, `"marBwUl":"4000 Kbps"`)
				s.show(caller, pictures(1, 5), callee)
			}
			words := s.wideband(60 * ms)
			check(caller.Talk(s.ctx, words))
			s.heard(words, callee)
			must(caller.Reinvite(s.ctx, sipstack.Content{}, mcbody.Info{Emergency: mcbody.True}))
			must(p.Await(s.ctx, priorities[1], priorities[1]))
			caller.HangUp()
			s.awaitNoBearers(p)
		}
		sender := must(s.lowalt.Call(s.ctx, filming(s.mapUser(s.lowalt.User("a"), 10, 8), localID, "H264")))
		must(p.Await(s.ctx, video))
		must(sender.Reinvite(s.ctx, sipstack.Content{}, mcbody.Info{Service: mcbody.Video, Emergency: mcbody.True}))
		must(p.Await(s.ctx, urgentVideo))
		sender.HangUp()
		s.awaitNoBearers(p)
		wellFormed(p)
	})
}

func TestAVoiceLegsBearerFollowsItsCallWithEitherKindOfPCF(t *testing.T) {
	for name, c := range map[string]struct {
		sim.PCFBehaviour
		patches uint64
	}{
		"standard": {sim.PCFBehaviour{Features: "8000300"}, 1}, "silent about features": {sim.PCFBehaviour{}, 1}, "bare": {sim.PCFBehaviour{Features: "0", Bare: true}, 1},
		"wrapped without the feature": {sim.PCFBehaviour{Features: "10"}, 2}, "bare with the feature": {sim.PCFBehaviour{Features: "8000000", Bare: true}, 2},
	} {
		t.Run(name, func(t *testing.T) {
			runWithPCF(t, func(s *mcSite, p *sim.PCF) {
				p.Behave(c.PCFBehaviour)
				other := s.terminal(1)
				calls := s.call(shared, sim.CallOptions{}, s.terminal(0, inMobileNetwork), other)
				ours := calls[0].Server().Voice.Port()
				created := must(p.Await(s.ctx, voice))[0].Created
				contains(created, `"ueIpv4":"127.5.0.2"`, `"mcpttId":"mcpttp"`, fmt.Sprintf(`"permit out 17 from 127.0.0.1 %d to 127.5.0.2 `, ours), fmt.Sprintf(` to 127.0.0.1 %d"`, ours+1))
				must(other.Call(s.ctx, shared, sim.CallOptions{Emergency: true}))
				must(p.Await(s.ctx, urgentVoice))
				check(calls[0].Exit(s.ctx))
				s.awaitNoBearers(p)
				equal(uint64(len(p.Requests())), 2+c.patches)
			})
		})
	}
}

func TestASlowOrRefusingPCFDelaysNoCall(t *testing.T) {
	runWithPCF(t, func(s *mcSite, p *sim.PCF) {
		handsets := []*sim.Terminal{s.terminal(0, inMobileNetwork), s.terminal(1)}
		converse := func() *sim.Call {
			calls := s.call(shared, sim.CallOptions{Talk: true}, handsets...)
			s.speak(calls[0], calls[1], s.radios())
			return calls[0]
		}
		end := func(c *sim.Call) { check(c.Release(s.ctx)); s.awaitNoCalls() }

		// It holds its answer over two calls. The device's operations must not overlap, or the core leaks a flow.
		var open, most atomic.Int32
		release := make(chan struct{})
		p.Behave(sim.PCFBehaviour{Answering: func(sim.PCFRequest) {
			most.Store(max(most.Load(), open.Add(1)))
			<-release
			time.Sleep(10 * ms)
			open.Add(-1)
		}})
		end(converse())
		c := converse()
		close(release)
		s.eventually("the second bearer", func(st admin.Status) bool { return st.Counters["bearers_created"] == 2 && st.Bearers == 1 })
		end(c)
		s.awaitNoBearers(p)
		equal(most.Load(), 1)

		before := len(p.Requests())
		p.Behave(sim.PCFBehaviour{Intercept: func(w http.ResponseWriter, _ sim.PCFRequest) bool {
			return problem(w, 403, "REQUESTED_SERVICE_NOT_AUTHORIZED")
		}})
		c = converse()
		contains(s.alarm("bearer_failed").Text, "127.5.0.2", "403", "REQUESTED_SERVICE_NOT_AUTHORIZED")
		time.Sleep(200 * ms)
		end(c)
		equal(len(p.Requests())-before, 1) // a final refusal is not asked again

		var refused atomic.Pointer[time.Time]
		p.Behave(sim.PCFBehaviour{Intercept: func(w http.ResponseWriter, _ sim.PCFRequest) bool {
			w.Header().Set("Retry-After", "1")
			return refused.CompareAndSwap(nil, new(time.Now())) && problem(w, 503, "NF_CONGESTION")
		}})
		c = converse()
		must(p.Await(s.ctx, voice))
		equal(time.Since(*refused.Load()) >= time.Second, true)
		s.eventually("the alarm to clear", func(st admin.Status) bool { return st.Alarms == 0 })

		p.Close()
		end(c)
		converse()
		contains(s.alarm("bearer_failed").Text, "does not answer")
		equal(s.status().Bearers, 2) // one to delete and one to create
	})
}

func TestRedirectsAreFollowed(t *testing.T) {
	other := newPCF(t, netip.Addr{}, nil)
	runWithPCF(t, func(s *mcSite, p *sim.PCF) {
		p.Behave(sim.PCFBehaviour{Intercept: func(w http.ResponseWriter, r sim.PCFRequest) bool {
			w.Header().Set("Location", other.URL+r.Path)
			return problem(w, http.StatusTemporaryRedirect, "")
		}})
		handset := s.terminal(0, inMobileNetwork)
		c := s.call(local, sim.CallOptions{}, handset)[0]
		existing := must(other.Await(s.ctx, voice))[0]
		other.Behave(sim.PCFBehaviour{Intercept: func(w http.ResponseWriter, r sim.PCFRequest) bool { // it keeps the session, and offers it again
			if w.Header().Set("Location", existing.URI); strings.HasSuffix(r.Path, "/delete") {
				return problem(w, http.StatusNotFound, "")
			}
			return r.Method == http.MethodPost && problem(w, http.StatusSeeOther, "")
		}})
		check(c.Release(s.ctx))
		c = s.call(local, sim.CallOptions{Emergency: true}, handset)[0]
		equal(must(other.Await(s.ctx, urgentVoice))[0].URI, existing.URI)
		other.Behave(sim.PCFBehaviour{})
		check(c.Release(s.ctx))
		s.awaitNoBearers(other)
		wellFormed(other)
	})
}

func TestAnOutsideClientDeliversCallbacksForOurOwnSessionsOnly(t *testing.T) {
	needTool(t, "nghttp")
	runWithPCF(t, func(s *mcSite, p *sim.PCF) {
		s.call(local, sim.CallOptions{}, s.terminal(0, inMobileNetwork))
		session, dir := must(p.Await(s.ctx, voice))[0], t.TempDir()
		s.eventually("the bearer", func(st admin.Status) bool { return st.Counters["bearers_created"] == 1 })
		post := func(uri, body string) string {
			check(os.WriteFile(filepath.Join(dir, "body"), []byte(body), 0o600))
			return find(output(dir, "nghttp", "-v", "-H", "content-type: application/json", "-d", "body", uri), `:status: (\d+)`)
		}
		notice := func(rest string) string {
			return `{"evSubsUri":"` + session.URI + `/events-subscription","evNotifs":` + rest + "}"
		}
		equal(post(session.Callback+"/notify", notice(`[{"event":"FAILED_RESOURCES_ALLOCATION"}]`)), "204")
		contains(s.alarm("bearer_failed").Text, "could not set it up")
		equal(post(session.Callback+"/notify", notice(`[{"event":"SUCCESSFUL_RESOURCES_ALLOCATION","flows":[{"fNums":[1],"medCompN":1}]}]`)), "204")
		equal(post(session.Callback+"/notify", notice(`[{"event":"QOS_NOTIF"},{"event":"SOMETHING_NEW"}]`)), "204")
		equal(s.status().Alarms, 0)
		terminate := `{"termCause":"PDU_SESSION_TERMINATION","resUri":"` + session.URI + `"}`
		equal(post(session.Callback+"X/terminate", terminate), "404")
		equal(post(session.Callback+"/terminate", "{}"), "400")
		equal(post(session.Callback+"/terminate", strings.Replace(terminate, session.URI, session.URI+"0", 1)), "204")
		equal(len(p.Requests()), 1) // nobody else's session is deleted on a callback's word
		equal(post(session.Callback+"/terminate", terminate), "204")
		s.eventually("another bearer", func(st admin.Status) bool { return st.Counters["bearers_created"] == 2 })
		equal(must(p.Await(s.ctx, voice))[0].URI != session.URI && s.status().Legs == 1, true)
		lacks(s.log.String(), session.Callback[strings.LastIndexByte(session.Callback, '/'):])
	})
}

func TestN5OverTLSWithOAuth2(t *testing.T) {
	dir := t.TempDir()
	file, pool := filepath.Join(dir, "127.0.0.1"), x509.NewCertPool()
	pool.AppendCertsFromPEM(writeCertificate(dir, "127.0.0.1"))
	pair := must(tls.LoadX509KeyPair(file, file))
	p := newPCF(t, netip.Addr{}, &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: pool})
	var issued, valid atomic.Int32
	p.Behave(sim.PCFBehaviour{Intercept: func(w http.ResponseWriter, r sim.PCFRequest) bool {
		if r.Path == "/oauth2/token" {
			w.Header().Set("Content-Type", "application/json")
			valid.Store(issued.Add(1))
			_, _ = io.WriteString(w, fmt.Sprintf(`{"access_token":"token-%d","token_type":"Bearer","expires_in":3600}`, valid.Load()))
			return true
		}
		return r.Header.Get("Authorization") != fmt.Sprint("Bearer token-", valid.Load()) && problem(w, http.StatusUnauthorized, "")
	}})
	more := fmt.Sprintf("ca: %s, certificate: %[1]s, key: %[1]s, oauth2: {token_url: %q, nf_instance_id: 11111111-1111-4111-8111-111111111111, client_secret: example-secret}", file, p.URL+"/oauth2/token")
	run(t, setup{top: pcfSection(p, more)}, func(s *site) {
		c := s.call(local, sim.CallOptions{}, s.terminal(0, inMobileNetwork))[0]
		session := must(p.Await(s.ctx, voice))[0]
		contains(string(p.Requests()[0].Body), "grant_type=client_credentials", "scope=npcf-policyauthorization", "nfInstanceId=11111111-", "targetNfType=PCF")
		equal(strings.HasPrefix(session.Callback, "https://") && must(p.Notify(s.ctx, session, "QOS_NOTIF")) == http.StatusNoContent, true)
		valid.Store(0)
		check(c.Release(s.ctx))
		s.awaitNoBearers(p)
		equal(issued.Load(), 2)
		lacks(s.log.String(), "example-secret", "token-")
	})
}

func TestNoBearerLeaksAcrossACrashOrAStop(t *testing.T) {
	p := newPCF(t, netip.Addr{}, nil)
	runBinary(t, setup{top: pcfSection(p, `callback_listen: "127.77.9.1:7778"`), floor: "inactivity: 1m"}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		// The box dies after the PCF has made the session, and before it has said so.
		made, answer := make(chan struct{}), make(chan struct{})
		p.Behave(sim.PCFBehaviour{Answering: func(sim.PCFRequest) { close(made); <-answer }})
		b.call(local, sim.CallOptions{}, b.terminal(0, inMobileNetwork))
		<-made
		_ = b.signal(syscall.SIGKILL)
		p.Behave(sim.PCFBehaviour{})
		close(answer)
		orphan := must(p.Await(b.ctx, voice))[0]
		b.serve()
		b.eventually("the restored call's bearer", func(st admin.Status) bool { return st.Counters["bearers_created"] == 1 })
		equal(must(p.Notify(b.ctx, orphan, "SUCCESSFUL_RESOURCES_ALLOCATION")), http.StatusNoContent)
		kept := must(p.Await(b.ctx, voice))[0]
		equal(kept.URI != orphan.URI, true)

		b.addGroup("50020902") // which is stored after the bearer
		time.Sleep(100 * ms)
		_ = b.signal(syscall.SIGKILL)
		b.serve()
		check(b.signal(syscall.SIGTERM))
		must(p.Await(b.ctx))
		equal(len(p.Requests()), 4) // two made and two deleted: the second restart asked for nothing anew
	})
}
