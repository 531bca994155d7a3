package e2e

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/alarm"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/sim"
	"trunkgate/mcx/mcpt"
)

const (
	sharedID, localID = "sip:" + shared + "@iwf.example", "sip:" + local + "@iwf.example"
	// theirs is homed at lowalt. Its number has no core, unlike that of theirsWithRadios.
	theirs, theirsID = "50020901", "sip:fire@mc.example"
	theirsWithRadios = "32820901"
)

var pcma = []mcsdp.Format{{PayloadType: 8, Codec: media.PCMA}}

func ourID(number string) string { return "sip:" + number + "@iwf.example" }

// An mcSite has two MC systems as well, lowalt and rail.
type mcSite struct {
	*site
	lowalt, rail *sim.MC
}

func worker() string { return filepath.Join(filepath.Dir(binary()), "trunkgate-codec") }

// standIn builds the sample plug-in.
var standIn = sync.OnceValue(func() string {
	path := filepath.Join(scratch, "codec2.so")
	output("../../cmd/trunkgate-codec/plugin", "gcc", "-Wall", "-Werror", "-shared", "-fPIC", "-o", path, "codec2.c", "-l:libcodec2.so.1.0")
	return path
})

func needCodecs(t testing.TB) {
	needTool(t, "gcc")
	for _, name := range []string{"libopencore-amrnb.so.0", "libopencore-amrwb.so.0", "libvo-amrwbenc.so.0", "libcodec2.so.1.0"} {
		if len(must(filepath.Glob("/usr/lib*/*/"+name)))+len(must(filepath.Glob("/usr/lib*/"+name))) == 0 {
			skip(t, name+" is not installed; `make test` installs it")
		}
	}
}

func withStandIn() string { return fmt.Sprintf("vocoder: %q, lab_stand_in: true", standIn()) }

func (s *site) withPeers(o *setup) *mcSite {
	m := &mcSite{s, must(s.world.NewMC("mc.example", netip.AddrPortFrom(s.host, 0))), must(s.world.NewMC("rail.example", netip.AddrPortFrom(s.host, 0)))}
	o.ports = max(o.ports, 120)
	o.top += fmt.Sprintf("transcoding: {worker: %q, %s}\nmcx: {listen: \"127.0.0.1:0\", domain: iwf.example, peers: [{name: lowalt, address: \"%s\", domains: [mc.example], %s},"+
		"{name: rail, address: \"%s\", domains: [rail.example], %s}], %s}\n", worker(), o.transcoding, m.lowalt.Address(), o.lowalt, m.rail.Address(), o.rail, o.mcx)
	return m
}

func runMC(t *testing.T, o setup, test func(*mcSite)) {
	needCodecs(t)
	prepare(t, o, func(s *site) {
		m := s.withPeers(&o)
		s.start(o)
		test(m)
	})
}

func runMCBinary(t *testing.T, o setup, test func(*box, *mcSite)) {
	needCodecs(t)
	prepare(t, o, func(s *site) {
		test(s.serveWithPeers(o))
	})
}

func (s *site) serveWithPeers(o setup) (*box, *mcSite) {
	m := s.withPeers(&o)
	s.client.DataDir = s.t.TempDir()
	b := &box{site: s, configPath: filepath.Join(s.t.TempDir(), "trunkgate.yaml")}
	check(os.WriteFile(b.configPath, []byte(o.text(s.client.DataDir, s.core)), 0o600))
	b.serve()
	s.t.Cleanup(func() { _ = b.signal(syscall.SIGKILL) })
	s.addGroup(shared)
	s.addGroup(local)
	return b, m
}

func withPCMA(c *sim.TerminalConfig) { c.Codecs = []media.Codec{media.PCMA} }

// mapUser gives a peer's user the number of user n, in both groups and any more.
func (s *site) mapUser(id string, n, priority int, more ...string) string {
	s.addUser(mdn(n), gateway.UserEdit{MCID: &id, Priority: &priority, Groups: new(append(more, shared, local))})
	return id
}

// member maps a user, and affiliates it to a group.
func (s *site) member(mc *sim.MC, name string, n int, group string) string {
	id := s.mapUser(mc.User(name), n, 8)
	check(mc.Affiliate(s.ctx, mcbody.Voice, id, group, true))
	return id
}

func (s *site) addTheirs(home, id string) {
	must(admin.Call[admin.Group](s.ctx, s.client, "POST", "/v1/groups", admin.NewGroup{GDN: theirs, GroupEdit: gateway.GroupEdit{Home: &home, MCID: &id}}))
}

// terminalInTheirs registers a PCMA terminal that is in that group only.
func (s *site) terminalInTheirs(n int, options ...option) *sim.Terminal {
	s.provision(n)
	s.setUser(n, gateway.UserEdit{Groups: &[]string{theirs}})
	t := s.handset(n, append(options, withPCMA)...)
	must(t.Register(s.ctx))
	return t
}

func (s *site) aLaw(d time.Duration) []byte {
	s.seed++
	return sim.Speech(media.PCMA, d, s.seed)
}

func (s *site) wideband(d time.Duration) []byte {
	s.seed++
	return sim.AMRSpeech(media.AMRWB, 2, d, s.seed)
}

func calling(user, target string) sim.MCOptions {
	return sim.MCOptions{Info: mcbody.Info{Caller: user, Target: target}, Formats: pcma}
}

func (s *site) told(c *sim.MCCall, want mcpt.Type) mcpt.Message {
	ctx, cancel := context.WithTimeout(s.ctx, 15*time.Second)
	defer cancel()
	return must(c.Next(ctx, want))
}

// named waits until an MC user is told who is talking.
func (s *site) named(c *sim.MCCall, id string) {
	for s.told(c, mcpt.Taken).Text(mcpt.Talker) != id {
		s.t.Log("another talker came first")
	}
}

func (s *site) take(c *sim.MCCall) *sim.MCCall {
	c.Send(mcpt.Message{Type: mcpt.Request})
	s.told(c, mcpt.Granted)
	return c
}

// say has an MC user who holds the floor talk and let go.
func (s *site) say(c *sim.MCCall, words []byte, listeners ...listener) {
	check(c.Talk(s.ctx, words))
	s.heard(words, listeners...)
	c.Send(mcpt.Message{Type: mcpt.Release, WantsAck: true})
	s.told(c, mcpt.Ack)
}

// sayALaw is speak for a terminal with PCMA.
func (s *site) sayALaw(c *sim.Call, listeners ...listener) {
	words := s.aLaw(120 * ms)
	must(c.Talk(s.ctx, words))
	check(c.LetGo(s.ctx))
	s.heard(words, listeners...)
}

func number(m mcpt.Message, id mcpt.Field) uint16 {
	n, given := m.Number(id)
	equal(given, true)
	return n
}

func headerOf(m interface{ GetHeader(string) sip.Header }, name string) string {
	if h := m.GetHeader(name); h != nil {
		return h.Value()
	}
	return ""
}

func failed(err error) sim.Refusal { return refusal(0, err) }

// never checks that a wait finds nothing for a while.
func never[T any](s *site, wait func(context.Context) (T, error)) {
	ctx, cancel := context.WithTimeout(s.ctx, 300*ms)
	defer cancel()
	if got, err := wait(ctx); err == nil {
		check(fmt.Errorf("got %+v, want nothing", got))
	}
}

func (s *site) silent(l listener) {
	never(s, func(ctx context.Context) (sim.Recording, error) { return l.Hear(ctx, 1) })
}

func (s *site) uninvited(mc *sim.MC, id string) {
	never(s, func(ctx context.Context) (*sim.MCCall, error) { return mc.Invited(ctx, id) })
}

func (s *site) alarm(kind string) alarm.Alarm {
	var found alarm.Alarm
	s.eventually("the alarm "+kind, func(admin.Status) bool {
		alarms := must(admin.Get[[]alarm.Alarm](s.ctx, s.client, "/v1/alarms"))
		i := slices.IndexFunc(alarms, func(a alarm.Alarm) bool { return a.Kind == kind })
		if i >= 0 {
			found = alarms[i]
		}
		return i >= 0
	})
	return found
}

func (s *site) callTo(name string) admin.LiveCall {
	return must(admin.Get[admin.LiveCall](s.ctx, s.client, "/v1/calls/"+name))
}

func text(s string) mcdata.Payload { return mcdata.Payload{Type: mcdata.Text, Data: []byte(s)} }

func wanting(reports uint8) mcdata.Message {
	return mcdata.Message{Elements: []mcdata.Element{{ID: mcdata.ReportRequest | cmp.Or(reports, 1)}}}
}

func signallingIn(r sim.MCRequest) mcdata.Message {
	return must(mcdata.Decode(r.Body.Find(mcdata.SignallingType)))
}

func payloadIn(r sim.MCRequest) mcdata.Payload {
	return must(mcdata.Decode(r.Body.Find(mcdata.PayloadType))).Payloads()[0]
}
