package lobby

import (
	"crypto/tls"
	"errors"
	"net/netip"
	"sync"
	"time"

	"trunkgate/internal/host"
	"trunkgate/internal/rate"
)

const longestWait = 5 * time.Second

// handshakes is shared by all listeners, as the processors are. With an RSA key this pace takes half of them.
var handshakes = newPacer(2 * time.Millisecond / time.Duration(host.Processors))

// A pacer hands out turns at an even pace, at most half of them to one source.
type pacer struct {
	mu      sync.Mutex
	every   time.Duration
	next    time.Time
	sources rate.Table[netip.Prefix]
}

func newPacer(every time.Duration) *pacer {
	return &pacer{every: every, sources: rate.Table[netip.Prefix]{Limit: rate.Limit{Every: 2 * every, Burst: int(longestWait / every / 2)}, Size: 20_000}}
}

func (p *pacer) turn(from netip.Addr, now time.Time) (wait time.Duration, ok bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if wait = max(p.next.Sub(now), 0); wait > longestWait || !p.sources.Take(rate.Source(from), now) {
		return 0, false
	}
	p.next = now.Add(wait + p.every)
	return wait, true
}

// Paced returns a server's configuration for connections in a lobby. A hello costs its sender
// nothing and us a signature, so thousands at once would starve the control loop and the lease.
func Paced(config *tls.Config) *tls.Config {
	paced := config.Clone()
	paced.GetConfigForClient = func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		c, ok := hello.Conn.(*conn)
		if !ok || c.favours() {
			return nil, nil
		}
		wait, ok := handshakes.turn(c.source.Addr(), time.Now())
		if !ok {
			c.lobby.Dropped.Inc()
			return nil, errors.New("too many handshakes")
		}
		time.Sleep(wait)
		return nil, nil
	}
	return paced
}

func (c *conn) favours() bool {
	c.lobby.mu.Lock()
	defer c.lobby.mu.Unlock()
	return c.favoured
}
