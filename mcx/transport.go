package mcx

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/net/netutil"

	"trunkgate/internal/sipstack"
)

const (
	maxConnections = 1024
	defaultPort    = 5060
)

func (a *Adapter) listen() error {
	packets, stream, err := sipstack.ListenBoth(a.config.Network, a.config.Listen)
	if err != nil {
		return fmt.Errorf("mcx.listen: %w", err)
	}
	a.addresses["listen"] = a.public(packets.LocalAddr())
	a.stack.ServeUDP(packets)
	a.stack.ServeStream(netutil.LimitListener(stream, maxConnections), sipstack.TCP)
	if a.config.TLSListen.IsValid() {
		if stream, err = a.config.Network.ListenTCP(a.config.TLSListen); err != nil {
			return fmt.Errorf("mcx.tls_listen: %w", err)
		}
		a.addresses["tls_listen"] = a.public(stream.Addr())
		a.stack.ServeStream(tls.NewListener(netutil.LimitListener(stream, maxConnections), &tls.Config{GetConfigForClient: a.serverTLS}), sipstack.TLS)
	}
	return a.listenForFiles()
}

func (a *Adapter) public(local net.Addr) netip.AddrPort {
	return sipstack.Reachable(local, a.config.MediaPublic)
}

func (a *Adapter) local(transport string) netip.AddrPort {
	if transport == sipstack.TLS {
		return a.addresses["tls_listen"]
	}
	return a.addresses["listen"]
}

func (a *Adapter) via(f sipstack.Flow) (string, int) {
	return a.local(f.Transport).Addr().String(), int(a.local(f.Transport).Port())
}

func (a *Adapter) dialectOf(from netip.AddrPort) *sipstack.Dialect {
	if slices.ContainsFunc(a.peers, func(p *peer) bool { return p.flow.Remote.Addr() == from.Addr() }) {
		return &a.dialect
	}
	return nil
}

// identify knows a peer by its address, since a request may come from any port
// (RFC 3261 18.2.2). A datagram from another port must name the peer's in its
// Via, and so must a connection where peers share an address.
func (a *Adapter) identify(from sipstack.Flow, sentBy int) (sipstack.Flow, bool) {
	var there []*peer
	for _, p := range a.peers {
		sameSecurity := (p.flow.Transport == sipstack.TLS) == (from.Transport == sipstack.TLS)
		if p.flow.Remote.Addr() == from.Remote.Addr() && sameSecurity {
			there = append(there, p)
		}
	}
	for _, port := range [...]int{int(from.Remote.Port()), cmp.Or(sentBy, defaultPort)} {
		for _, p := range there {
			if int(p.flow.Remote.Port()) == port {
				return p.flow, true
			}
		}
	}
	if len(there) == 1 && from.Transport != sipstack.UDP {
		return there[0].flow, true
	}
	return from, false
}

func (a *Adapter) peerOn(flow sipstack.Flow) *peer {
	for _, p := range a.peers {
		if p.flow == flow {
			return p
		}
	}
	return nil
}

func (p *peer) tlsName() string { return cmp.Or(p.settings.TLSName, p.flow.Remote.Addr().String()) }

// serverTLS demands the certificate of the very peer whose address the client has.
func (a *Adapter) serverTLS(hello *tls.ClientHelloInfo) (*tls.Config, error) {
	from, _ := netip.ParseAddrPort(hello.Conn.RemoteAddr().String())
	flow, known := a.identify(sipstack.Flow{Transport: sipstack.TLS, Remote: netip.AddrPortFrom(from.Addr().Unmap(), from.Port())}, 0)
	if !known {
		return nil, errors.New("not a peer")
	}
	p, config := a.peerOn(flow), a.config.TLS.Clone()
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, config.RootCAs
	config.VerifyConnection = func(state tls.ConnectionState) error { return state.PeerCertificates[0].VerifyHostname(p.tlsName()) }
	return config, nil
}

// dial connects from the address that we listen on, since that is how the peer knows us.
func (a *Adapter) dial(ctx context.Context, flow sipstack.Flow) (net.Conn, error) {
	conn, err := a.config.Network.DialTCP(ctx, a.config.Listen.Addr(), flow.Remote)
	if err != nil || flow.Transport != sipstack.TLS {
		return conn, err
	}
	p, config := a.peerOn(flow), a.config.TLS.Clone()
	config.ServerName = p.tlsName()
	secure := tls.Client(conn, config)
	err = secure.HandshakeContext(ctx)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		a.config.Log.Warn("a peer's certificate is not trusted", "peer", p.Name(), "error", err)
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secure, nil
}
