package daemon

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"sync"
	"time"

	"trunkgate/a2"
	"trunkgate/epoc"
	"trunkgate/gateway"
	"trunkgate/ha"
	"trunkgate/internal/admin"
	"trunkgate/internal/loop"
	"trunkgate/internal/media"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx"
	"trunkgate/pcf"
	"trunkgate/pdt"
)

// farewellTime is how long a stopping daemon waits for its BYEs to be answered.
const farewellTime = 2 * time.Second

// A service is everything that faces peers, for one tenure as the active box.
// Nothing of it is kept for the next, so nothing stale can come back.
type service struct {
	*Daemon
	gate      func() bool
	loop      *loop.Loop
	media     *media.Engine
	gateway   *gateway.Gateway
	pdt       *pdt.Adapter
	mcx       *mcx.Adapter
	a2        *a2.Adapter
	pcf       *pcf.Adapter
	stacks    []*sipstack.Stack
	routes    http.Handler
	listening map[string]netip.AddrPort

	stopProbing       func()
	stopping, closing sync.Once
}

func (d *Daemon) activate(tenure ha.Tenure) (ha.Service, error) {
	d.trial.begin(d.node)
	s := &service{Daemon: d, gate: tenure.Gate, loop: loop.Start(d.log, &d.counters), listening: map[string]netip.AddrPort{}, stopProbing: func() {}}
	if err := s.start(tenure); err != nil {
		s.Close()
		return nil, err
	}
	s.routes = (&admin.API{Gateway: s.gateway, Loop: s.loop, DataDir: d.config.DataDir, Records: d.records, Trace: d.tracer}).Routes()
	s.stopProbing = background(s.keepProbing)
	d.service.Store(s)
	s.loop.Post(s.tune) // a reload may have passed it by
	d.log.Info("serving", "listening", s.listening)
	return s, nil
}

func (s *service) start(tenure ha.Tenure) (err error) {
	c := s.live.Load()
	engine := media.Config{FirstPort: c.Media.Ports.First, LastPort: c.Media.Ports.Last, Loop: s.loop, Log: s.log, Counters: &s.counters, Gate: s.gate, Tap: s.tracer.Ring}
	if s.codecs != nil {
		engine.Transcoder = s.codecs
	}
	if s.media, err = media.Start(engine); err != nil {
		return err
	}
	if err = s.media.Check(c.Media.Address); err != nil {
		return fmt.Errorf("media.address %s: %w", c.Media.Address, err)
	}
	secure, err := s.terminalTLS()
	if err != nil {
		return err
	}
	s.gateway = gateway.New(gateway.Config{
		Loop: s.loop, Log: s.log, Counters: &s.counters, Media: s.media, Directory: s.directory,
		Timers: c.Floor, Records: s.records, MessageText: c.Records.MessageText, Listening: c.Listening,
	})
	inheritance := s.gateway.Retime(s.gateway.Inherit(tenure.Unsure), tenure.Skew)
	// All in one turn, so that no message is handled before the state is whole.
	s.loop.Do(func() {
		s.bootSharedEngine()
		if c.PDT != nil {
			err = s.startPDT()
		}
		if c.EPoC != nil && err == nil {
			err = s.startEPoC(secure)
		}
		if c.MCX != nil && err == nil {
			err = s.startMCX()
		}
		if c.A2 != nil && err == nil {
			s.a2, err = a2.Start(a2.Config{Settings: *c.A2, Peers: c.PeerAddresses(), Gateway: s.gateway, Loop: s.loop, Log: s.log, Counters: &s.counters, Gate: s.gate})
		}
		if c.PCF != nil && err == nil {
			err = s.startPCF()
		}
		if err == nil {
			s.gateway.Restore(inheritance, func() { s.flow(tenure.Announce) })
		}
		if s.pcf != nil && err == nil {
			s.pcf.Sweep()
		}
	})
	return err
}

func (s *service) startPCF() (err error) {
	c := pcf.Config{Settings: *s.config.PCF, Gateway: s.gateway, Loop: s.loop, Log: s.log, Counters: &s.counters, Gate: s.gate}
	if c.TLS, err = loadTLS("pcf", c.Certificate, c.Key, c.CA); err != nil {
		return err
	}
	if s.pcf, err = pcf.Start(c); err == nil {
		s.listening["pcf.callback_listen"] = s.pcf.Address()
		s.pcf.Restore()
	}
	return err
}

func (s *service) flow(announce func()) {
	if s.mcx != nil {
		s.mcx.RestoreCalls()
		defer s.mcx.RestoreRest()
	}
	announce()
}

// mediaAddress returns where an adapter binds its media, and what it tells its peers.
func (s *service) mediaAddress(key string, own netip.Addr) (local, public netip.Addr, err error) {
	if !own.IsValid() {
		return s.config.Media.Address, s.config.Media.Public(), nil
	}
	if err = s.media.Check(own); err != nil {
		err = fmt.Errorf("%s %s: %w", key, own, err)
	}
	return own, own, err
}

func (s *service) startMCX() (err error) {
	c := mcx.Config{
		Settings: *s.config.MCX,
		Gateway:  s.gateway, Media: s.media, Loop: s.loop, Log: s.log, Counters: &s.counters, Gate: s.gate, Tap: s.tracer.Ring,
	}
	if c.MediaLocal, c.MediaPublic, err = s.mediaAddress("mcx.media_address", c.MediaAddress); err != nil {
		return err
	}
	if c.TLS, err = peersTLS(s.config.MCX); err != nil {
		return err
	}
	s.mcx, err = mcx.Start(c)
	s.stacks = append(s.stacks, s.mcx.Stack())
	for key, address := range s.mcx.Addresses() {
		s.listening["mcx."+key] = address
	}
	return err
}

func (s *service) startPDT() (err error) {
	c := pdt.Config{Settings: *s.config.PDT, Gateway: s.gateway, Loop: s.loop, Log: s.log, Counters: &s.counters, Gate: s.gate, Tap: s.tracer.Ring}
	if c.MediaLocal, c.MediaPublic, err = s.mediaAddress("pdt.media_address", c.MediaAddress); err != nil {
		return err
	}
	if s.pdt, err = pdt.Start(c); err != nil {
		return err
	}
	s.stacks, s.listening["pdt.listen"] = append(s.stacks, s.pdt.Stack()), s.pdt.Address()
	if address := s.pdt.LocationAddress(); address.IsValid() {
		s.listening["pdt.location_listen"] = address
	}
	return nil
}

func (s *service) startEPoC(secure *tls.Config) error {
	adapter, err := epoc.Start(epoc.Config{
		Settings: *s.config.EPoC, MediaLocal: s.config.Media.Address, MediaPublic: s.config.Media.Public(), TLS: secure,
		Gateway: s.gateway, Loop: s.loop, Log: s.log, Counters: &s.counters, Gate: s.gate, Tap: s.tracer.Ring,
	})
	s.stacks = append(s.stacks, adapter.Stack())
	for key, address := range adapter.Addresses() {
		s.listening["epoc."+key] = address
	}
	return err
}

// releaseAll ends every call and registration, and waits briefly for the peers to confirm.
func (s *service) releaseAll() {
	busy := s.loop.Do(s.gateway.Stop)
	for deadline := time.Now().Add(farewellTime); busy && time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		busy = false
		s.loop.Do(func() {
			busy = slices.ContainsFunc(s.stacks, func(s *sipstack.Stack) bool { return !s.Settled() }) || s.pcf != nil && !s.pcf.Settled()
		})
	}
}

func (s *service) stop() {
	s.stopping.Do(func() {
		s.service.CompareAndSwap(s, nil)
		s.loop.Stop()
	})
}

func (s *service) Freeze(timeout time.Duration) {
	s.stop()
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	if err := s.gateway.Save(ctx); err != nil {
		s.log.Warn("the latest state could not be stored", "error", err)
	}
}

func (s *service) Close() {
	s.closing.Do(func() {
		// The loop goes first, or it would take its closing connections for terminals leaving.
		s.stop()
		for _, stack := range s.stacks {
			stack.Close()
		}
		if s.a2 != nil {
			s.a2.Close()
		}
		if s.pcf != nil {
			s.pcf.Close()
		}
		if s.media != nil {
			s.media.Stop()
		}
		if s.gateway != nil {
			s.gateway.Close()
		}
		s.stopProbing()
		s.trial.end()
	})
}
