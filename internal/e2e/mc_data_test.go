package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
	"trunkgate/internal/position"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
)

const mixedText = "3号楼 west 门，速来"

func between(from, to string) mcbody.Info { return mcbody.Info{Caller: from, Target: to} }

func (s *site) notify(mc *sim.MC, about sim.MCRequest, outcome uint8) {
	n := signallingIn(about)
	n.Type, n.Outcome, n.Elements = mcdata.ShortDataNotification, outcome, nil
	must(mc.Data(s.ctx, between(about.Info.Target, about.Info.Caller), n))
}

func (s *site) reportOn(mc *sim.MC, sent mcdata.Message) string {
	r := must(mc.Next(s.ctx, sip.MESSAGE, string(sent.ID[:])))
	return fmt.Sprint(r.Info.Caller, " ", signallingIn(r).Outcome)
}

// The low-altitude standard's 11.3.1.3.
func TestShortDataAndItsReportsCrossBetweenMCSystems(t *testing.T) {
	runMCBinary(t, setup{}, func(_ *box, s *mcSite) {
		pilot, driver := s.lowalt.User("pilot"), s.rail.User("driver")
		sent := must(s.lowalt.Data(s.ctx, between(pilot, driver), wanting(3), text(mixedText)))
		got := must(s.rail.Next(s.ctx, sip.MESSAGE, mixedText))
		equal(got.Info.Caller+" "+got.Body.Recipient(), pilot+" "+driver)
		equal(string(got.Body.Find(mcdata.SignallingType)), string(sent.Encode()))
		for _, outcome := range []uint8{mcdata.Delivered, mcdata.Read} {
			s.notify(s.rail, got, outcome)
			equal(s.reportOn(s.lowalt, sent), fmt.Sprint(driver, " ", outcome))
		}
		equal(refusal(s.lowalt.Data(s.ctx, between(s.rail.User("chief"), driver), wanting(1), text("x"))), refused(403, 100))
	})
}

func TestShortDataMeetsTextAndStatusWithTruthfulReports(t *testing.T) {
	runMC(t, setup{mcx: "t1: 100ms"}, func(s *mcSite) {
		pilot, handset := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.terminal(0)
		s.provision(1)
		sent := must(s.lowalt.Data(s.ctx, between(pilot, ourID(mdn(0))), wanting(3), text(mixedText), mcdata.Payload{Type: mcdata.Location, Data: []byte("\x44\x44\x44\x01\x6c\x16")}))
		got := must(handset.Read(s.ctx))
		equal(got.From+" "+got.Text, mdn(10)+" "+mixedText+"\n位置 Location: 48.00000N 1.99999E")
		equal(s.reportOn(s.lowalt, sent), fmt.Sprint(ourID(mdn(0)), " ", mcdata.Delivered)) // and never read
		must(s.lowalt.Data(s.ctx, between(pilot, ourID(radio)), mcdata.Message{}, text(mixedText)))
		equal(must(s.core.Read(s.ctx)).Text, mixedText)

		s.addUser("50020200", gateway.UserEdit{})
		sent, err := s.lowalt.Data(s.ctx, between(pilot, ourID("50020200")), wanting(1), text("x"))
		equal(failed(err).Status, 480)
		equal(s.reportOn(s.lowalt, sent), fmt.Sprint(ourID("50020200"), " ", mcdata.Undelivered))
		equal(refusal(s.lowalt.Data(s.ctx, between(pilot, ourID(mdn(0))), mcdata.Message{}, mcdata.Payload{Type: 2, Data: []byte{0xff}})).Status, 501)
		equal(refusal(s.lowalt.Data(s.ctx, between(s.lowalt.User("nobody"), ourID(mdn(0))), mcdata.Message{}, text("x"))), refused(404, 141))

		outcome := make(chan error)
		for _, report := range []uint8{mcdata.Delivered, mcdata.Undelivered} {
			go func() { outcome <- handset.Write(s.ctx, mdn(10), mixedText) }()
			r := must(s.lowalt.Next(s.ctx, sip.MESSAGE, mixedText))
			equal(r.Info, mcbody.Info{Service: mcbody.Data, Kind: "one-to-one-sds", Target: pilot, Caller: ourID(mdn(0))})
			s.notify(s.lowalt, r, report)
			equal(<-outcome == nil, report == mcdata.Delivered)
		}
		check(s.core.Write(s.ctx, radioAddress, fmt.Sprint("p:", isi(10)), "无回执"))
		equal(string(payloadIn(must(s.lowalt.Next(s.ctx, sip.MESSAGE, ourID(radio)))).Data), "无回执")
		equal(s.status().Counters["messages_unconfirmed"], 1)
	})
}

func TestStatusCrossesToAndFromMCUsers(t *testing.T) {
	var captured wireLog
	runMC(t, setup{world: captured.watch}, func(s *mcSite) {
		pilot := s.mapUser(s.lowalt.User("pilot"), 10, 8)
		s.terminal(0)
		must(s.lowalt.Data(s.ctx, between(pilot, ourID(mdn(0))), mcdata.Message{}, mcdata.Payload{Type: mcdata.Status, Data: []byte{1, 2}}))
		contains(captured.String(), "Content-Type: application/status\r\nContent-Length: 3\r\n\r\n258")
		check(s.lowalt.Affiliate(s.ctx, mcbody.Data, pilot, localID, true))
		must(admin.Call[admin.None](s.ctx, s.client, "POST", "/v1/messages", admin.NewMessage{From: mdn(0), To: local, Status: new(uint16(258))}))
		status := payloadIn(must(s.lowalt.Next(s.ctx, sip.MESSAGE, "group-sds")))
		equal(fmt.Sprint(status), "{6 [1 2]}")
	})
}

type wireLog struct{ logBuffer }

func (l *wireLog) watch(w *sim.World) {
	w.Observe = func(p sim.Packet) { _, _ = l.Write(p.Data) }
}

func TestAGroupsShortDataReachesEverySideOnce(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot, mate, driver := s.member(s.lowalt, "pilot", 10, sharedID), s.member(s.lowalt, "mate", 11, sharedID), s.member(s.rail, "driver", 12, sharedID)
		handset := s.terminal(0)
		sent := must(s.lowalt.Data(s.ctx, between(pilot, sharedID), wanting(1), text(mixedText)))
		must(s.lowalt.Data(s.ctx, between(pilot, sharedID), sent, text(mixedText))) // again, by another path
		equal(must(handset.Read(s.ctx)).Text, mixedText)
		equal(must(s.core.Read(s.ctx)).Text, mixedText)
		equal(must(s.rail.Next(s.ctx, sip.MESSAGE, mixedText)).Info.Target, driver)
		copied := must(s.lowalt.Next(s.ctx, sip.MESSAGE, mixedText))
		equal(copied.Info.Target+" "+copied.Info.Group, mate+" "+sharedID)
		equal(s.reportOn(s.lowalt, sent), fmt.Sprint(ourID(mdn(0)), " ", mcdata.Delivered))
		s.notify(s.lowalt, copied, mcdata.Read)
		equal(s.reportOn(s.lowalt, sent), fmt.Sprint(mate, " ", mcdata.Read))
		never(s.site, handset.Read)

		must(s.lowalt.Data(s.ctx, between(pilot, sharedID), mcdata.Message{}, mcdata.Payload{Type: 2, Data: []byte("\r\n\x00--\r\n")}))
		equal(string(payloadIn(must(s.rail.Next(s.ctx, sip.MESSAGE, driver))).Data), "\r\n\x00--\r\n")
		never(s.site, handset.Read)
		check(s.core.Write(s.ctx, radioAddress, fmt.Sprint("g:", sharedAddress), "收到"))
		equal(must(s.rail.Next(s.ctx, sip.MESSAGE, "收到")).Info.Caller, ourID(radio))
	})
}

func TestAnEmergencyAlertReachesEverySideAndTheOperator(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		pilot, driver, handset := s.member(s.lowalt, "pilot", 10, sharedID), s.member(s.rail, "driver", 11, sharedID), s.terminal(0)
		alert := mcbody.Info{Service: mcbody.Voice, Target: sharedID, Caller: pilot, Alert: mcbody.True}
		must(s.lowalt.Send(s.ctx, sip.MESSAGE, sipstack.Content{}, alert.Part(), mcbody.Location{Point: new(mcbody.PointAt(39.9, 116.4))}.Part()))
		contains(must(handset.Read(s.ctx)).Text, "EMERGENCY ALERT: "+mdn(10)+" 39.9000", "N 116.4000")
		contains(must(s.core.Read(s.ctx)).Text, "紧急告警")
		equal(must(s.rail.Next(s.ctx, sip.MESSAGE, "location-info")).Info.Alert, mcbody.True)
		equal(must(s.lowalt.Next(s.ctx, sip.MESSAGE, pilot)).Info.AlertReceived, mcbody.True)
		equal(s.alarm("emergency_alert").Source, pilot)

		cancel := mcbody.Info{Service: mcbody.Voice, Target: sharedID, Caller: driver, OriginatedBy: pilot, Alert: mcbody.False}
		equal(refusal(s.rail.Send(s.ctx, sip.MESSAGE, sipstack.Content{}, cancel.Part())).Status, 403)
		alert.Alert = mcbody.False
		must(s.lowalt.Send(s.ctx, sip.MESSAGE, sipstack.Content{}, alert.Part()))
		contains(must(handset.Read(s.ctx)).Text, "Alert cancelled")
		equal(s.status().Alarms, 0)
	})
}

func TestPositionsCrossToAndFromMCSystems(t *testing.T) {
	runMC(t, setup{epoc: `location_listen: "127.0.0.1:0"`, lowalt: "may_locate: true"}, func(s *mcSite) {
		pilot, handset := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.terminal(0)
		handset.SetPosition(position.Fix{Valid: true, Latitude: 48, Longitude: 2}, s.address("epoc.location_listen"))
		ask := func(mc *sim.MC) (*sip.Response, error) {
			info := mcbody.Info{Service: mcbody.Voice, Caller: mc.User("pilot"), Target: ourID(mdn(0))}
			return mc.Send(s.ctx, sip.MESSAGE, sipstack.Content{}, info.Part(), mcbody.Location{Request: true, ID: "r7"}.Part())
		}
		equal(refusal(ask(s.rail)).Status, 403)
		must(ask(s.lowalt))
		report := must(must(s.lowalt.Next(s.ctx, sip.MESSAGE, "r7")).Body.Location())
		equal(*report.Point, mcbody.Point{Latitude: 4473924, Longitude: 93206})

		must(s.core.Locate(s.ctx, isi(0)))
		pushed := make(chan []byte, 1)
		go func() { data, _ := s.core.Locate(s.ctx, isi(10)); pushed <- data }()
		equal(must(must(s.lowalt.Next(s.ctx, sip.MESSAGE, pilot)).Body.Location()).Request, true)
		must(s.lowalt.Send(s.ctx, sip.MESSAGE, sipstack.Content{}, mcbody.Info{Service: mcbody.Voice, Caller: pilot}.Part(), report.Part()))
		contains(string(<-pushed), mdn(10))
	})
}

func fileNotice(url string) mcdata.Message {
	return mcdata.Message{Type: mcdata.File, Elements: []mcdata.Element{
		mcdata.Payload{Type: mcdata.FileURL, Data: []byte(url)}.Element(), {ID: mcdata.FileMetadata, Value: []byte(`name:"火场.png" size:300000 type:image/png`)},
	}}
}

func download(ctx context.Context, url, wanted string) (int, []byte) {
	req := must(http.NewRequestWithContext(ctx, http.MethodGet, url, nil))
	if req.Close = true; wanted != "" {
		req.Header.Set("Range", wanted)
	}
	res, err := http.DefaultClient.Do(req)
	check(err)
	defer func() { _ = res.Body.Close() }()
	return res.StatusCode, must(io.ReadAll(res.Body))
}

func TestAFileIsServedThroughTheGateway(t *testing.T) {
	content := bytes.Repeat([]byte("0123456789"), 30_000)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Header.Get("Authorization") != "Bearer example-token":
			http.Error(w, "", http.StatusUnauthorized)
		case r.URL.Path == "/fd/moved":
			http.Redirect(w, r, "/private", http.StatusFound)
		default:
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
		}
	}))
	t.Cleanup(server.Close)
	runMC(t, setup{mcx: `files_listen: "127.0.0.1:0"`, lowalt: fmt.Sprintf("file_servers: [%q], file_token: example-token", server.URL+"/fd")}, func(s *mcSite) {
		pilot, driver, handset := s.mapUser(s.lowalt.User("pilot"), 10, 8), s.member(s.rail, "driver", 11, localID), s.terminal(0)
		offer := func(target, path string) (mcdata.Message, string) {
			sent := must(s.lowalt.Data(s.ctx, between(pilot, target), fileNotice(server.URL+path)))
			r := must(s.rail.Next(s.ctx, sip.MESSAGE, string(sent.ID[:])))
			contains(headerOf(r, "P-Asserted-Service"), "mcdata.fd")
			return sent, string(signallingIn(r).Payloads()[0].Data)
		}
		sent, url := offer(localID, "/fd/1")
		equal(strings.HasPrefix(url, fmt.Sprintf("http://%s/files/", s.address("mcx.files_listen"))), true)
		equal(must(handset.Read(s.ctx)).Text, "文件 File: 火场.png (300000 B)")
		status, whole := download(s.ctx, url, "")
		equal(status == http.StatusOK && bytes.Equal(whole, content), true)
		_, part := download(s.ctx, url, "bytes=12-14")
		equal(string(part), "234")
		sent.Type, sent.Outcome, sent.Elements = mcdata.FileNotification, 3, nil
		must(s.rail.Data(s.ctx, between(driver, pilot), sent))
		equal(s.reportOn(s.lowalt, sent), driver+" 3")

		status, _ = download(s.ctx, url+"X", "")
		equal(status, http.StatusNotFound)
		_, url = offer(driver, "/fd/moved")
		status, _ = download(s.ctx, url, "")
		equal(status, http.StatusBadGateway)
		for _, path := range []string{"/private", "/fd/../private", "/fd/%2e%2e/private", "/fdx/1", "@localhost/fd/1"} {
			equal(refusal(s.lowalt.Data(s.ctx, between(pilot, driver), fileNotice(server.URL+path))), refused(403, 100))
		}
		lacks(s.log.String(), "example-token")
	})
}
