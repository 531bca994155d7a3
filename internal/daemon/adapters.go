package daemon

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/netip"

	"trunkgate/epoc"
	"trunkgate/internal/certificate"
	"trunkgate/internal/config"
	"trunkgate/internal/sipstack"
	"trunkgate/pdt"
)

// startAdapters starts them in one turn of the loop, so that no message is
// handled before every terminal's home is known.
func (d *Daemon) startAdapters(context.Context) (err error) {
	var secure *tls.Config
	if d.config.EPoC != nil && (d.config.EPoC.TLSListen.IsValid() || d.config.EPoC.HTTPSListen.IsValid()) {
		if secure, err = d.terminalTLS(); err != nil {
			return err
		}
	}
	d.loop.Do(func() {
		if d.config.PDT != nil {
			err = d.startPDT()
		}
		if d.config.EPoC != nil && err == nil {
			err = d.startEPoC(secure)
		}
	})
	return err
}

func (d *Daemon) adopt(s *sipstack.Stack) {
	d.stacks = append(d.stacks, s)
	d.onClose(s.Close)
}

func (d *Daemon) startPDT() (err error) {
	c := pdt.Config{
		Settings: *d.config.PDT, MediaLocal: d.config.Media.Address, MediaPublic: d.config.Media.Public(),
		Gateway: d.gateway, Loop: d.loop, Log: d.log, Counters: &d.counters,
	}
	if own := c.MediaAddress; own.IsValid() {
		if err = d.media.Check(own); err != nil {
			return fmt.Errorf("pdt.media_address %s: %w", own, err)
		}
		c.MediaLocal, c.MediaPublic = own, own
	}
	if d.pdt, err = pdt.Start(c); err != nil {
		return err
	}
	d.adopt(d.pdt.Stack())
	d.listening["pdt.listen"] = d.pdt.Address()
	return nil
}

func (d *Daemon) startEPoC(secure *tls.Config) (err error) {
	d.epoc, err = epoc.Start(epoc.Config{
		Settings: *d.config.EPoC, MediaLocal: d.config.Media.Address, MediaPublic: d.config.Media.Public(), TLS: secure,
		Gateway: d.gateway, Loop: d.loop, Log: d.log, Counters: &d.counters,
	})
	if d.adopt(d.epoc.Stack()); err != nil {
		return err
	}
	for key, address := range d.epoc.Addresses() {
		d.listening["epoc."+key] = address
	}
	return nil
}

func (d *Daemon) terminalTLS() (*tls.Config, error) {
	s := d.config.EPoC
	pair, err := configuredPair(s)
	if s.Certificate == "" {
		pair, err = certificate.SelfSigned(d.config.DataDir, []netip.Addr{s.Advertise, s.Listen.Addr(), s.TLSListen.Addr(), s.HTTPSListen.Addr(), d.config.Media.Public()})
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}, err
}

func configuredPair(s *epoc.Settings) (tls.Certificate, error) {
	if s == nil || s.Certificate == "" {
		return tls.Certificate{}, nil
	}
	pair, err := tls.LoadX509KeyPair(s.Certificate, s.Key)
	if err != nil {
		return pair, fmt.Errorf("epoc.certificate and epoc.key: %w", err)
	}
	return pair, nil
}

// CheckFiles reports whether the files that a configuration names can be used.
func CheckFiles(c config.Config) error {
	_, err := configuredPair(c.EPoC)
	return err
}
