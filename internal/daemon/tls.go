package daemon

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/certificate"
	"trunkgate/internal/config"
	"trunkgate/mcx"
)

// Where the store keeps the generated pair, so that both boxes show the same one.
const certificatesTable, terminalsKey = "certificates", "epoc"

func (d *Daemon) terminalTLS() (*tls.Config, error) {
	s := d.config.EPoC
	if s == nil || !s.TLSListen.IsValid() && !s.HTTPSListen.IsValid() {
		return nil, nil
	}
	var generated tls.Certificate
	var err error
	if d.terminalPair.Load() == nil {
		generated, err = d.generatedPair()
	}
	current := func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		return cmp.Or(d.terminalPair.Load(), &generated), nil
	}
	return &tls.Config{GetCertificate: current, MinVersion: tls.VersionTLS12}, err
}

// configuredPairs returns those that can be replaced while the daemon runs. One that is not configured is nil.
func configuredPairs(c *config.Config) (terminals, operators *tls.Certificate, err error) {
	load := func(section, certificate, key string) *tls.Certificate {
		loaded, fault := loadTLS(section, certificate, key, "")
		if err = errors.Join(err, fault); fault != nil || certificate == "" {
			return nil
		}
		return &loaded.Certificates[0]
	}
	if c.EPoC != nil {
		terminals = load("epoc", c.EPoC.Certificate, c.EPoC.Key)
	}
	operators = load("admin", c.Admin.Certificate, c.Admin.Key)
	return terminals, operators, err
}

// peersTLS returns nil if the section names no certificate.
func peersTLS(s *mcx.Settings) (*tls.Config, error) {
	if s == nil || s.Certificate == "" {
		return nil, nil
	}
	return loadTLS("mcx", s.Certificate, s.Key, s.CA)
}

// loadTLS trusts the system's authorities unless ca names others.
func loadTLS(section, chain, key, ca string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if chain != "" {
		pair, err := certificate.LoadPair(chain, key)
		if err != nil {
			return nil, fmt.Errorf("%s.certificate and %[1]s.key: %w", section, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if ca != "" {
		authorities, err := certificate.Read(ca)
		if config.RootCAs = x509.NewCertPool(); err != nil || !config.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("%s.ca: %w", section, cmp.Or(err, errors.New(ca+" holds no certificate in PEM form")))
		}
	}
	return config, nil
}

// generatedPair makes the pair once. It is never replaced unasked, because
// terminals may have been told to trust it.
func (d *Daemon) generatedPair() (tls.Certificate, error) {
	var pair certificate.Pair
	if err := json.Unmarshal(d.node.Records(certificatesTable)[terminalsKey], &pair); err != nil {
		s := d.config.EPoC
		if pair, err = certificate.Generate([]netip.Addr{s.Advertise, s.Listen.Addr(), s.TLSListen.Addr(), s.HTTPSListen.Addr(), d.config.Media.Public()}); err != nil {
			return tls.Certificate{}, err
		}
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
		defer cancel()
		record, _ := json.Marshal(pair) // plain data cannot fail
		for range 3 {                   // a new cluster's first leader may not be its last
			if err = d.node.Commit(ctx, []gateway.Change{{Table: certificatesTable, Key: terminalsKey, Value: record}}); err == nil {
				break
			}
		}
		if err != nil {
			d.log.Warn("the generated certificate could not be stored, and will change", "error", err)
		}
	}
	if err := os.WriteFile(filepath.Join(d.config.DataDir, certificate.File), []byte(pair.Certificate), 0o600); err != nil {
		d.log.Warn("cannot write a copy of the certificate", "error", err)
	}
	return tls.X509KeyPair([]byte(pair.Certificate), []byte(pair.Key))
}
