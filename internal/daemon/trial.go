package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"trunkgate/ha"
	"trunkgate/internal/config"
	"trunkgate/internal/host"
)

const trialEvery = time.Second

// A trial finds out on a standby what would stop its takeover, while there is still time to mend that.
type trial struct {
	// The lock is held while a trial has a port, so that a takeover never meets that.
	sync.Mutex
	serving bool // a service has the ports, or is about to
}

func (t *trial) begin(node *ha.Node) {
	t.Lock()
	defer t.Unlock()
	t.serving = true
	node.SetObstacle(nil)
}

func (t *trial) end() {
	t.Lock()
	defer t.Unlock()
	t.serving = false
}

// startTrials makes the first one at once, so that the box is never called ready by mistake.
func (d *Daemon) startTrials() {
	if d.config.HA == nil || d.config.Witness() {
		return
	}
	d.tryStarting()
	d.onClose(background(func(ctx context.Context) {
		for pause(ctx, trialEvery) {
			d.tryStarting()
		}
	}))
}

func (d *Daemon) tryStarting() {
	// A disk that hangs must not hold the lock.
	obstacle := tryTakeoverFiles(&d.config)
	d.trial.Lock()
	defer d.trial.Unlock()
	if d.trial.serving {
		return
	}
	if obstacle == nil {
		obstacle = tryListeners(&d.config)
	}
	d.node.SetObstacle(obstacle)
}

// tryTakeoverFiles reads the files that each new service reads again.
func tryTakeoverFiles(c *config.Config) error {
	_, err := peersTLS(c.MCX)
	if err == nil && c.PCF != nil {
		_, err = loadTLS("pcf", c.PCF.Certificate, c.PCF.Key, c.PCF.CA)
	}
	return err
}

// tryListeners binds each of the service's addresses for a moment.
func tryListeners(c *config.Config) error {
	listeners := c.Listeners()
	addMedia := func(key string, address netip.Addr) {
		if address.IsValid() {
			listeners = append(listeners, config.Listener{Key: key, Address: netip.AddrPortFrom(address, 0), UDP: true})
		}
	}
	addMedia("media.address", c.Media.Address)
	if c.PDT != nil {
		addMedia("pdt.media_address", c.PDT.MediaAddress)
	}
	if c.MCX != nil {
		addMedia("mcx.media_address", c.MCX.MediaAddress)
	}
	for _, l := range listeners {
		if l.OfMember {
			continue
		}
		err := tryListener(l, c.Virtual(l.Address.Addr()))
		if errors.Is(err, syscall.EADDRINUSE) && sharesHost(c.HA) {
			continue
		}
		if err != nil {
			return fmt.Errorf("%s: %w", l.Key, err)
		}
	}
	return nil
}

// sharesHost reports whether the other box runs on this host too, as in a laboratory, and so may have our ports.
func sharesHost(s *ha.Settings) bool {
	return slices.ContainsFunc(s.Members, func(m ha.Member) bool {
		theirs := config.Listener{Address: netip.AddrPortFrom(m.Address.Addr(), 0), UDP: true}
		return m.Name != s.Node && !m.Witness && tryListener(theirs, false) == nil
	})
}

func tryListener(l config.Listener, virtual bool) (err error) {
	var listen net.ListenConfig
	if virtual {
		listen.Control = host.Anywhere
	}
	var socket io.Closer
	if l.UDP {
		if socket, err = listen.ListenPacket(context.Background(), "udp", l.Address.String()); err != nil {
			return err
		}
		_ = socket.Close()
	}
	if l.TCP {
		if socket, err = listen.Listen(context.Background(), "tcp", l.Address.String()); err != nil {
			return err
		}
		_ = socket.Close()
	}
	return nil
}
