package media

import (
	"net/netip"
	"time"

	"trunkgate/internal/host"
	"trunkgate/internal/sockets"
)

const (
	maxDatagram  = 1500
	receiveBatch = 64
	sendBatch    = 256
	socketBuffer = 4 << 20
)

// A class is a DSCP in a traffic class octet.
type class int

const (
	voiceClass class = 46 << 2 // EF (RFC 3246)
	videoClass class = 34 << 2 // AF41 (RFC 4594)
)

// side tells a pair's two ports apart, and the peer's three.
type side int

const (
	voiceSide side = iota
	controlSide
	reportSide // the peer's RTCP, which our control port serves too
)

// A socket is one local port.
type socket struct {
	side    side
	pair    *pair
	streams map[netip.Addr]*Stream // by remote address; the worker's

	fd       int           // in a batchNetwork
	ipv6     bool          // in a batchNetwork
	overflow host.Overflow // in a batchNetwork
	conn     sockets.UDP   // in a plainNetwork
}

type datagram struct {
	socket *socket
	peer   netip.AddrPort
	data   []byte
}

// A network is one worker's sockets. listen and wake may be called from any
// goroutine; the rest belongs to the worker.
type network interface {
	listen(netip.AddrPort, class) (*socket, error)
	wake()

	// watch starts reading a socket; drop closes it.
	watch(*socket)
	drop(*socket)
	// wait returns after some datagrams, a wake, or the timeout if that is
	// not negative. A datagram's data is valid only during the call to handle,
	// and is longer than maxDatagram if it was cut. It reports whether it has had to leave any unread.
	wait(timeout time.Duration, handle func(datagram, time.Time)) (more bool)
	// rest is wait for less than a millisecond, and leaves the datagrams to gather.
	rest(time.Duration)
	// send writes datagrams that share a socket, never blocking.
	send([]datagram) (failed int)
	// close drops every watched socket.
	close()
}
