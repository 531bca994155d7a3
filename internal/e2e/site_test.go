package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/config"
	"trunkgate/internal/daemon"
	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
)

const (
	ms = time.Millisecond

	// shared is homed at the core of area 328; local has no core.
	shared, sharedAddress = "32820900", 1048577
	local                 = "50020900"
	radio, radioAddress   = "32820823", 1049200
	password              = "correct horse"
)

func mdn(n int) string { return fmt.Sprint(32820200 + n) }
func isi(n int) uint32 { return uint32(1048577 + n) }

// A failed step unwinds its test; run reports it with its place.
type failure struct{ error }

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func equal[T comparable](got, want T) {
	if got != want {
		check(fmt.Errorf("got %+v, want %+v", got, want))
	}
}

func contains(text string, parts ...string) {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			check(fmt.Errorf("no %q in:\n%s", part, text))
		}
	}
}

func lacks(text string, parts ...string) {
	for _, part := range parts {
		if strings.Contains(text, part) {
			check(fmt.Errorf("%q is in:\n%s", part, text))
		}
	}
}

func refusal[T any](_ T, err error) sim.Refusal {
	r, ok := errors.AsType[sim.Refusal](err)
	if !ok {
		check(fmt.Errorf("want a refusal, got %w", err))
	}
	return r
}

func refused(status, cause int) sim.Refusal { return sim.Refusal{Status: status, Cause: cause} }

func report(t testing.TB) {
	if fault := recover(); fault != nil {
		var places []string
		for line := range strings.Lines(string(debug.Stack())) {
			if _, place, ok := strings.Cut(line, "/internal/e2e/"); ok && strings.HasPrefix(line, "\t") {
				places = append(places, strings.Fields(place)[0])
			}
		}
		t.Fatalf("%v\nat %s", fault, strings.Join(places[1:], " < "))
	}
}

type logBuffer struct {
	sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.Lock()
	defer b.Unlock()
	return b.text.String()
}

// setup holds additions to a site's configuration, each as YAML flow items.
type setup struct {
	epoc, core, floor string
	top               string // whole lines
	heartbeat         string
	cores             []string // replace the simulated one
	world             func(*sim.World)
	ports             int
	serial            bool
	// These are for a site with MC systems.
	mcx, lowalt, rail, transcoding string
}

// A site is a gateway with a simulated core, and the groups shared and local.
type site struct {
	t      testing.TB
	ctx    context.Context
	config config.Config
	log    logBuffer
	daemon *daemon.Daemon
	client admin.Client
	world  *sim.World
	core   *sim.Core
	seed   uint64
	host   netip.Addr // of the simulators, if not loopback
}

var portsTaken atomic.Int32

// portRange keeps one test's stray packets from another's gateway.
func portRange(size int) string {
	end := 10000 + int(portsTaken.Add(int32(size)))%9000 + 1000
	return fmt.Sprintf("%d-%d", end-size, end-1)
}

func (o setup) text(dataDir string, core *sim.Core) string {
	if o.cores == nil {
		o.cores = []string{fmt.Sprintf(`{name: city, address: "%s", areas: [328], location_address: "%s", %s}`, core.Address(), core.LocationAddress(), o.core)}
	}
	if o.heartbeat == "" {
		o.heartbeat = "5s"
	}
	return fmt.Sprintf("data_dir: %q\nadmin: {listen: \"127.0.0.1:0\"}\nmedia: {ports: %s}\nfloor: {%s}\nepoc: {listen: \"127.0.0.1:0\", %s}\n"+
		"pdt: {listen: \"127.0.0.1:0\", heartbeat: %s, cores: [%s]}\n%s",
		dataDir, portRange(max(o.ports, 60)), o.floor, o.epoc, o.heartbeat, strings.Join(o.cores, ","), o.top)
}

// prepare gives a test its world and its core, but no gateway yet.
func prepare(t *testing.T, o setup, test func(*site)) {
	if !o.serial {
		t.Parallel()
	}
	prepareAt(t, netip.Addr{}, 90*time.Second, o, test)
}

func prepareAt(t testing.TB, host netip.Addr, limit time.Duration, o setup, test func(*site)) {
	defer report(t)
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	s := &site{t: t, ctx: ctx, world: sim.NewWorld(), host: host}
	if o.world != nil {
		o.world(s.world)
	}
	t.Cleanup(func() {
		if err := s.world.Close(); err != nil || strings.Contains(s.log.String(), "internal fault") {
			t.Errorf("a fault: %v", err)
		}
		if log := s.log.String(); t.Failed() {
			t.Log(log[max(len(log)-6000, 0):])
		}
	})
	s.core = must(s.world.NewCore(netip.AddrPortFrom(host, 0)))
	test(s)
}

func run(t *testing.T, o setup, test func(*site)) {
	prepare(t, o, func(s *site) {
		s.start(o)
		test(s)
	})
}

func (s *site) start(o setup) {
	s.config = must(config.Parse("test.yaml", o.text(s.t.TempDir(), s.core)))
	s.boot()
	s.t.Cleanup(s.stop)
	s.addGroup(shared)
	s.addGroup(local)
}

func (s *site) boot() {
	s.config.Log.Level = "debug"
	s.daemon = must(daemon.Start(s.ctx, s.config, &s.log))
	s.client = admin.Client{DataDir: s.config.DataDir}
}

func (s *site) stop() {
	if s.daemon != nil {
		s.daemon.Stop()
		s.daemon = nil
	}
}

func (s *site) status() admin.Status {
	return must(admin.Get[admin.Status](s.ctx, s.client, "/v1/status"))
}

func (s *site) address(key string) netip.AddrPort { return s.status().Listening[key] }

func (s *site) eventually(what string, done func(admin.Status) bool) {
	for deadline := time.Now().Add(20 * time.Second); !done(s.status()); time.Sleep(10 * ms) {
		if time.Now().After(deadline) {
			check(fmt.Errorf("still waiting for %s: %+v", what, s.status()))
		}
	}
}

func (s *site) awaitLink(state string) {
	s.eventually("the link to be "+state, func(st admin.Status) bool { return st.Cores[0].Link == state })
}

func (s *site) awaitNoCalls() {
	s.eventually("every call to be gone", func(st admin.Status) bool {
		return st.Calls+st.Legs+st.Resources.Dialogs+st.Resources.MediaStreams == 0
	})
}

func (s *site) addGroup(gdn string) {
	must(admin.Call[admin.Group](s.ctx, s.client, "POST", "/v1/groups", admin.NewGroup{GDN: gdn}))
}

func (s *site) addUser(number string, e gateway.UserEdit) {
	must(admin.Call[admin.User](s.ctx, s.client, "POST", "/v1/users", admin.NewUser{MDN: number, UserEdit: e}))
}

func (s *site) setUser(n int, e gateway.UserEdit) {
	must(admin.Call[admin.User](s.ctx, s.client, "PATCH", "/v1/users/"+mdn(n), e))
}

func key(n int) string { return "key " + mdn(n) }

// provision makes user n known to the gateway and the AuC, in both groups.
func (s *site) provision(n int) {
	s.addUser(mdn(n), gateway.UserEdit{Name: new(fmt.Sprint("队员", n)), Password: new(password), Groups: &[]string{shared, local}})
	s.core.Subscribe(isi(n), key(n))
}

type option func(*sim.TerminalConfig)

// handset switches on a terminal of user n, without registering it.
func (s *site) handset(n int, options ...option) *sim.Terminal {
	c := sim.TerminalConfig{MDN: mdn(n), Key: key(n), Password: password, Local: s.host, Server: s.address("epoc.listen")}
	for _, o := range options {
		o(&c)
	}
	return must(s.world.NewTerminal(s.ctx, c))
}

// terminal provisions user n and registers a terminal of it.
func (s *site) terminal(n int, options ...option) *sim.Terminal {
	s.provision(n)
	t := s.handset(n, options...)
	must(t.Register(s.ctx))
	return t
}

// call has the first terminal call a group, and returns everybody's part in it.
func (s *site) call(group string, o sim.CallOptions, terminals ...*sim.Terminal) []*sim.Call {
	calls := []*sim.Call{must(terminals[0].Call(s.ctx, group, o))}
	if o.Talk {
		equal(must(calls[0].Verdict(s.ctx)).Type, tbcp.Granted)
	}
	for _, t := range terminals[1:] {
		calls = append(calls, must(t.Joined(s.ctx, group)))
	}
	return calls
}

func (s *site) radioCall(priority int, info profile.CallInfo) *sim.RadioCall {
	return must(s.core.Call(s.ctx, sharedAddress, sim.RadioCallInfo{Caller: radioAddress, Priority: priority, CallInfo: info}))
}

func (s *site) radios() *sim.RadioCall { return must(s.core.Joined(s.ctx, sharedAddress)) }

func (s *site) speech(d time.Duration) []byte {
	s.seed++
	return sim.Speech(media.NVOC, d, s.seed)
}

type listener interface {
	Hear(context.Context, int) (sim.Recording, error)
}

// heard checks that each listener has had exactly these frames since the last check.
func (s *site) heard(words []byte, listeners ...listener) (last sim.Recording) {
	ctx, cancel := context.WithTimeout(s.ctx, 10*time.Second)
	defer cancel()
	for i, l := range listeners {
		if last, _ = l.Hear(ctx, len(words)); !bytes.Equal(last.Frames(), words) {
			check(fmt.Errorf("listener %d heard %x\nwant %x", i, last.Frames(), words))
		}
	}
	return last
}

// speak has a terminal that holds the floor talk and let go.
func (s *site) speak(c *sim.Call, listeners ...listener) sim.Recording {
	words := s.speech(140 * ms)
	must(c.Talk(s.ctx, words))
	check(c.LetGo(s.ctx))
	return s.heard(words, listeners...)
}

func (s *site) press(c *sim.Call) tbcp.Message { return must(c.Press(s.ctx, tbcp.NoPriority)) }

func (s *site) grant(c *sim.Call) *sim.Call {
	equal(s.press(c).Type, tbcp.Granted)
	return c
}

func (s *site) next(c *sim.Call, want tbcp.Type) tbcp.Message { return must(c.Next(s.ctx, want)) }

// sees waits until a terminal is told that this number is talking.
func (s *site) sees(c *sim.Call, number string) tbcp.Message {
	for {
		if m := s.next(c, tbcp.Taken); strings.HasPrefix(m.URI, "sip:"+number+"@") {
			return m
		}
	}
}
