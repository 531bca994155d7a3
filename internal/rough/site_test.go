package rough

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"trunkgate/epoc"
	"trunkgate/gateway"
	"trunkgate/internal/audit"
	"trunkgate/internal/config"
	"trunkgate/internal/counter"
	"trunkgate/internal/journal"
	"trunkgate/internal/loop"
	"trunkgate/internal/media"
	"trunkgate/internal/record"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx"
	"trunkgate/pcf"
	"trunkgate/pdt"
	"trunkgate/pdt/numbering"
)

const (
	password   = "secret"
	inactivity = 30 * time.Second
)

// settings leave every timer at its default but the terminals' heartbeat.
var settings = sync.OnceValue(func() config.Config {
	return must(config.Parse("simulation", fmt.Sprintf(`
media: {address: %[1]s}
floor: {inactivity: %[2]s}
epoc: {listen: "%[1]s:5060", heartbeat: %[3]s}
pdt:
  listen: %[1]s:5070
  cores: [{name: core, address: "%[4]s:5060", areas: [328]}]
mcx:
  listen: %[1]s:5090
  domain: %[5]s
  peers: [{name: partner, address: "%[6]s:5060", domains: [%[7]s], codecs: [NVOC]}]
pcf: {url: "http://%[8]s", callback_listen: "%[1]s:7778", ue_networks: [198.51.100.0/24]}
`, gatewayHost, inactivity, terminalHeartbeat, coreHost, ourDomain, partnerHost, theirDomain, policyAddress)))
})

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A site is the pair of boxes, with what outlasts each of them.
type site struct {
	w         *world
	folder    string
	log       *slog.Logger
	counters  counter.Set
	store     *store
	directory *gateway.Directory
	audit     *audit.Log
	records   *record.Log
	box       *box // nil during a takeover
	// background counts the operator's commands, and the boxes that are closing.
	background sync.WaitGroup
}

func (w *world) newSite(log *slog.Logger) *site {
	s := &site{w: w, log: log, store: newStore(), folder: scratchFolder()}
	s.audit = openJournal[audit.Entry](s, "audit")
	s.records = openJournal[record.Record](s, "records")
	s.directory = must(gateway.NewDirectory(s.store, numbering.Plan{}, config.DefaultRealm, s.audit))
	return s
}

// scratchFolder is in memory where the system has such a place, since journals wait for the disk.
func scratchFolder() string {
	folder, err := os.MkdirTemp("/dev/shm", "trunkgate-rough-")
	if err != nil {
		return must(os.MkdirTemp("", "trunkgate-rough-"))
	}
	return folder
}

func openJournal[T journal.Entry](s *site, name string) *journal.Journal[T] {
	limits := journal.Limits{Keep: 10 * 365 * 24 * time.Hour, MaxBytes: 1 << 30}
	return must(journal.Open[T](journal.Config{Name: name, DataDir: s.folder, Limits: limits, Log: s.log, Counters: &s.counters}))
}

func (s *site) close() {
	if s.box != nil {
		s.box.close()
	}
	s.background.Wait()
	s.audit.Close()
	s.records.Close()
	_ = os.RemoveAll(s.folder) // it holds nothing of worth
}

// entitled reports whether a user may take part in a group's calls, or with no group, have any service.
func (s *site) entitled(number, group string) bool {
	user, exists := s.directory.User(number)
	return exists && user.State == gateway.Active && (group == "" || user.InGroup(group))
}

// command runs what an operator asks, while the world goes on.
func (s *site) command(run func(context.Context, *gateway.Directory)) {
	s.background.Go(func() { run(context.Background(), s.directory) })
}

// A box is one tenure as the active member, wired as the daemon does it.
type box struct {
	loop    *loop.Loop
	media   *media.Engine
	gateway *gateway.Gateway
	policy  *pcf.Adapter
	stacks  []*sipstack.Stack
	dead    atomic.Bool
}

// activate starts a box, which knows that the clock of the one before was ahead by that skew.
func (s *site) activate(skew time.Duration) {
	c, network := settings(), s.w.net
	b := &box{loop: loop.Start(s.log, &s.counters)}
	gate := func() bool { return !b.dead.Load() }
	b.media = must(media.Start(media.Config{
		FirstPort: c.Media.Ports.First, LastPort: c.Media.Ports.Last,
		Loop: b.loop, Log: s.log, Counters: &s.counters, Gate: gate, Network: network,
	}))
	b.gateway = gateway.New(gateway.Config{
		Directory: s.directory, Media: b.media, Timers: c.Floor, Records: s.records,
		Loop: b.loop, Log: s.log, Counters: &s.counters,
	})
	inheritance := b.gateway.Retime(b.gateway.Inherit(false), skew)
	b.loop.Do(func() {
		cores := must(pdt.Start(pdt.Config{
			Settings: *c.PDT, MediaLocal: gatewayHost, MediaPublic: gatewayHost, Gateway: b.gateway,
			Loop: b.loop, Log: s.log, Counters: &s.counters, Gate: gate, Network: network,
		}))
		terminals := must(epoc.Start(epoc.Config{
			Settings: *c.EPoC, MediaLocal: gatewayHost, MediaPublic: gatewayHost, Gateway: b.gateway,
			Loop: b.loop, Log: s.log, Counters: &s.counters, Gate: gate, Network: network,
		}))
		partners := must(mcx.Start(mcx.Config{
			Settings: *c.MCX, MediaLocal: gatewayHost, MediaPublic: gatewayHost, Gateway: b.gateway, Media: b.media,
			Loop: b.loop, Log: s.log, Counters: &s.counters, Gate: gate, Network: network,
		}))
		b.stacks = []*sipstack.Stack{cores.Stack(), terminals.Stack(), partners.Stack()}
		if s.w.policy != nil {
			b.policy = s.startPolicy(b, gate)
			b.policy.Restore()
		}
		b.gateway.Restore(inheritance, func() {
			partners.RestoreCalls()
			partners.RestoreRest()
		})
		if b.policy != nil {
			b.policy.Sweep()
		}
	})
	s.box = b
}

func (s *site) startPolicy(b *box, gate func() bool) *pcf.Adapter {
	return must(pcf.Start(pcf.Config{
		Settings: *settings().PCF, TLS: &tls.Config{}, Gateway: b.gateway,
		Loop: b.loop, Log: s.log, Counters: &s.counters, Gate: gate,
		Listen: func(_, address string) (net.Listener, error) {
			return s.w.net.ListenTCP(netip.MustParseAddrPort(address))
		},
		Dial: func(_ context.Context, _, address string) (net.Conn, error) {
			if !gate() {
				return nil, errors.New("the box is dead")
			}
			return s.w.net.pipe(netip.AddrPortFrom(gatewayHost, 1), netip.MustParseAddrPort(address))
		},
	}))
}

// takeOver ends the active box's tenure, and has the other go on after a pause.
// In a switchover the box stores all that it has first.
func (s *site) takeOver(crash bool, clockStep time.Duration) {
	b, pause := s.box, 60*time.Millisecond
	s.box = nil
	b.dead.Store(true)
	b.loop.Stop()
	if crash {
		s.store.loseWhatIsUnderWay()
		pause = 350 * time.Millisecond
	}
	s.background.Go(func() {
		if !crash {
			_ = b.gateway.Save(context.Background()) // this store does not fail
		}
		b.release()
	})
	// The pulses show a clock that was always different, but not one that is set during the takeover.
	skew := pick(s.w, []time.Duration{-clockStep, 0})
	s.w.after(pause, func() {
		s.store.stepClock(clockStep)
		s.activate(skew)
	})
}

func (b *box) close() {
	b.loop.Stop()
	b.release()
}

func (b *box) release() {
	for _, stack := range b.stacks {
		stack.Close()
	}
	if b.policy != nil {
		b.policy.Close()
	}
	b.media.Stop()
	b.gateway.Close()
}

// callOf returns the zero call if the group has none.
func (b *box) callOf(g *group) (found gateway.Call) {
	b.loop.Do(func() {
		for _, call := range b.gateway.Calls() {
			if call.Group.GDN == g.number {
				found = call
			}
		}
	})
	return found
}
