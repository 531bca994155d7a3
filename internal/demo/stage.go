package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/config"
	"trunkgate/internal/daemon"
	"trunkgate/internal/media"
	"trunkgate/internal/sim"
)

// The cast. The third terminal has a mobile number, and so a given ISI.
const (
	group, groupAddress = "32820900", 1048577
	radio, radioAddress = "32820223", 1048600
)

var cast = []struct {
	mdn, name string
	isi       uint32
}{{"32820200", "指挥车", 1048577}, {"32820201", "一号水枪", 1048578}, {"19900000001", "搜救组", 1048579}}

const configText = `data_dir: data
admin: {listen: "127.0.0.1:0"}
epoc: {listen: "127.0.0.1:0", location_listen: "127.0.0.1:0"}
pdt:
  listen: 127.0.0.1:0
  heartbeat: 400ms
  cores:
    - {name: city, address: "%s", areas: [328], location_address: "%s"}
mcx:
  listen: 127.0.0.1:0
  domain: iwf.example
  peers:
    - {name: lowalt, address: "%s", domains: [mc.example]}
`

// A stage is a gateway with its peers.
type stage struct {
	out        io.Writer
	began      time.Time
	ctx        context.Context // the running scene's
	configPath string
	daemon     *daemon.Daemon
	client     admin.Client
	world      *sim.World
	core       *sim.Core
	mc         *sim.MC
	airspace   *airspace // nil if it is grounded
	grounded   error
	terminals  []*sim.Terminal
	seed       uint64
}

func newStage(ctx context.Context, world *sim.World, out io.Writer) (*stage, error) {
	dir, err := os.MkdirTemp("", "trunkgate-demo-")
	if err != nil {
		return nil, err
	}
	s := &stage{out: out, began: time.Now(), world: world, configPath: filepath.Join(dir, "trunkgate.yaml")}
	if err = s.play(ctx, (*stage).build); err != nil {
		s.close()
		return nil, fmt.Errorf("the demo could not start: %w", err)
	}
	return s, nil
}

func (s *stage) build() {
	s.core, s.mc = need(s.world.NewCore(netip.AddrPort{})), need(s.world.NewMC("mc.example", netip.AddrPort{}))
	text := fmt.Appendf(nil, configText, s.core.Address(), s.core.LocationAddress(), s.mc.Address())
	if s.airspace, s.grounded = newAirspace(); s.airspace != nil {
		text = fmt.Appendf(text, airspaceConfig, s.airspace.path, s.airspace.pcf.URL)
	}
	check(os.WriteFile(s.configPath, text, 0o600))
	settings := need(config.Load(s.configPath))
	s.daemon, s.client = need(daemon.Start(s.ctx, settings, io.Discard)), admin.Client{DataDir: settings.DataDir}
	listening := s.daemon.Status().Listening
	s.printf("Trunkgate is up: terminals on %s, PT link on %s, MC systems on %s.\n", listening["epoc.listen"], listening["pdt.listen"], listening["mcx.listen"])
	need(admin.Call[admin.Group](s.ctx, s.client, "POST", "/v1/groups", admin.NewGroup{GDN: group, GroupEdit: gateway.GroupEdit{Name: new("火场一组")}}))
	for i, who := range cast {
		key, password := "key of "+who.mdn, "password of "+who.mdn
		edit := gateway.UserEdit{Name: &who.name, ISI: new(int64(who.isi)), Password: &password, Groups: &[]string{group}}
		need(admin.Call[admin.User](s.ctx, s.client, "POST", "/v1/users", admin.NewUser{MDN: who.mdn, UserEdit: edit}))
		s.core.Subscribe(who.isi, key)
		terminal := sim.TerminalConfig{MDN: who.mdn, Key: key, Password: password, Server: listening["epoc.listen"], Codecs: []media.Codec{media.NVOC, media.PCMA}}
		if i == 1 {
			terminal.Private = netip.MustParseAddr("192.0.2.7") // only ever written, never sent to
		}
		s.terminals = append(s.terminals, need(s.world.NewTerminal(s.ctx, terminal)))
	}
}

func (s *stage) close() {
	if s.daemon != nil {
		s.daemon.Stop()
	}
	if s.airspace != nil {
		s.airspace.close()
	}
	_ = os.RemoveAll(filepath.Dir(s.configPath))
}

// A failure unwinds a scene, so that scenes read as a story and not as a list
// of error checks.
type failure struct{ error }

func (s *stage) play(ctx context.Context, scene func(*stage)) (err error) {
	var cancel context.CancelFunc
	s.ctx, cancel = context.WithTimeout(ctx, sceneTime)
	defer cancel()
	defer func() {
		switch fault := recover().(type) {
		case nil:
		case failure:
			err = fault.error
		default:
			panic(fault)
		}
	}()
	scene(s)
	return nil
}

func check(err error) {
	if err != nil {
		panic(failure{err})
	}
}

func need[T any](value T, err error) T {
	check(err)
	return value
}

func expect[T comparable](what string, got, want T) {
	if got != want {
		check(fmt.Errorf("%s is %v, not %v", what, got, want))
	}
}

func forbidden(err error) {
	refusal, _ := errors.AsType[sim.Refusal](err)
	expect("the refusal's status", refusal.Status, 403)
}

func (s *stage) printf(format string, args ...any) { _, _ = fmt.Fprintf(s.out, format, args...) }

// say tells one step of the story.
func (s *stage) say(format string, args ...any) {
	s.printf("  %6.2fs  %s\n", time.Since(s.began).Seconds(), fmt.Sprintf(format, args...))
}

func since(t time.Time) string { return milliseconds(time.Since(t)) }

func milliseconds(d time.Duration) string { return fmt.Sprintf("%.1f ms", d.Seconds()*1000) }

type listener interface {
	Hear(ctx context.Context, octets int) (sim.Recording, error)
}

// compare checks that a listener got exactly the frames that were spoken.
func (s *stage) compare(who string, l listener, spoken []byte, began time.Time) sim.Recording {
	ctx, cancel := context.WithTimeout(s.ctx, 3*time.Second)
	defer cancel()
	heard, _ := l.Hear(ctx, len(spoken))
	if !bytes.Equal(heard.Frames(), spoken) {
		check(fmt.Errorf("%s heard %d octets that are not the %d that were spoken", who, len(heard.Frames()), len(spoken)))
	}
	s.say("%s heard all %d frames bit for bit, in %d packets; the first after %s", who, len(spoken)/6, len(heard), milliseconds(heard[0].At.Sub(began)))
	return heard
}
