package ha

import (
	"context"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/lobby"
)

// The link's services, told apart by ALPN. A release that changes one
// incompatibly must offer the old name too, or it could not be rolled out.
const (
	raftService  = "trunkgate-raft/1"
	pulseService = "trunkgate-pulse/1"
	adminService = "trunkgate-admin/1"
)

const (
	handshakeTime = 2 * time.Second
	maxHandshakes = 64
)

var errWrongSecret = errors.New("its ha.secret is not ours")

// link is the cluster's TLS 1.3 port. Every member derives the same key from the
// secret, and accepts only a peer that proves that it has that key too.
type link struct {
	tls      *tls.Config
	local    netip.Addr
	listener net.Listener
	services map[string]*service
	refused  *counter.Counter
	ctx      context.Context
	cancel   context.CancelFunc
	workers  sync.WaitGroup
}

func newLink(secret string, address netip.AddrPort, members []Member, refused *counter.Counter) (*link, error) {
	seed, err := hkdf.Key(sha256.New, []byte(secret), nil, "trunkgate cluster link", ed25519.SeedSize)
	if err != nil {
		return nil, err
	}
	key := ed25519.NewKeyFromSeed(seed)
	certificate, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key)
	if err != nil {
		return nil, err
	}
	l := &link{local: address.Addr(), services: map[string]*service{}, refused: refused, tls: &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}},
		NextProtos:   []string{raftService, pulseService, adminService},
		MinVersion:   tls.VersionTLS13, ClientAuth: tls.RequireAnyClientCert, SessionTicketsDisabled: true,
		InsecureSkipVerify: true, // there is no chain to verify; the key is compared instead
		VerifyConnection: func(state tls.ConnectionState) error {
			if len(state.PeerCertificates) == 0 || !key.Public().(ed25519.PublicKey).Equal(state.PeerCertificates[0].PublicKey) {
				return errWrongSecret
			}
			return nil
		},
	}}
	if l.listener, err = net.Listen("tcp", address.String()); err != nil {
		return nil, err
	}
	l.listener = &lobby.Listener{Listener: l.listener, Size: maxHandshakes, Dropped: refused, Favoured: func(from netip.Addr) bool {
		return slices.ContainsFunc(members, func(m Member) bool { return m.Address.Addr() == from })
	}}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	for _, name := range l.tls.NextProtos {
		l.services[name] = &service{address: l.listener.Addr(), conns: make(chan net.Conn), closed: make(chan struct{})}
	}
	l.workers.Go(l.accept)
	return l, nil
}

func (l *link) accept() {
	for l.ctx.Err() == nil {
		conn, err := l.listener.Accept()
		if err != nil {
			pause(l.ctx.Done(), 50*time.Millisecond)
			continue
		}
		l.workers.Go(func() { l.admit(tls.Server(l.watch(conn), l.tls), conn) })
	}
}

func (l *link) admit(conn *tls.Conn, plain net.Conn) {
	ctx, cancel := context.WithTimeout(l.ctx, handshakeTime)
	defer cancel()
	if err := conn.HandshakeContext(ctx); err != nil {
		l.refused.Inc()
	} else if s := l.services[conn.ConnectionState().NegotiatedProtocol]; s != nil {
		lobby.Admit(plain)
		select {
		case s.conns <- conn:
			return
		case <-ctx.Done():
		}
	}
	_ = conn.NetConn().Close()
}

func (l *link) dial(ctx context.Context, to netip.AddrPort, service string) (net.Conn, error) {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: l.local.AsSlice()}} // never a virtual address
	plain, err := dialer.DialContext(ctx, "tcp", to.String())
	if err != nil {
		return nil, err
	}
	config := l.tls.Clone()
	config.NextProtos = []string{service}
	conn := tls.Client(l.watch(plain), config)
	if err = conn.HandshakeContext(ctx); err != nil {
		_ = conn.NetConn().Close()
		return nil, err
	}
	return conn, nil
}

// watch has a connection closed with the link.
func (l *link) watch(conn net.Conn) net.Conn {
	return watched{conn, context.AfterFunc(l.ctx, func() { _ = conn.Close() })}
}

type watched struct {
	net.Conn
	forget func() bool
}

func (w watched) Close() error {
	w.forget()
	return w.Conn.Close()
}

func (l *link) close() {
	l.cancel()
	_ = l.listener.Close()
	for _, s := range l.services {
		_ = s.Close()
	}
	l.workers.Wait()
}

// A service is a net.Listener for one kind of the link's connections.
type service struct {
	address net.Addr
	conns   chan net.Conn
	closed  chan struct{}
	closing sync.Once
}

func (s *service) Addr() net.Addr { return s.address }

func (s *service) Accept() (net.Conn, error) {
	select {
	case conn := <-s.conns:
		return conn, nil
	case <-s.closed:
		return nil, net.ErrClosed
	}
}

func (s *service) Close() error {
	s.closing.Do(func() { close(s.closed) })
	return nil
}
