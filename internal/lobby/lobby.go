// Package lobby bounds the connections of clients who have proved nothing yet.
//
// A plain limit lets slow clients keep everybody else out. A full lobby makes
// room instead, at the cost of the address that holds the most of it.
package lobby

import (
	"container/list"
	"crypto/tls"
	"net"
	"net/netip"
	"sync"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/rate"
)

// A Listener keeps at most Size connections in its lobby. Set its fields before the first Accept.
type Listener struct {
	net.Listener
	Size int
	// Favoured, if set, names the addresses whose connections never make room. They have Size of their own.
	Favoured func(netip.Addr) bool
	// Dropped counts the connections that are refused, or closed to make room.
	Dropped *counter.Counter

	mu                 sync.Mutex
	arrivals           rate.Crowd
	held               map[netip.Prefix]*list.List // oldest first
	ordinary, favoured int
}

type conn struct {
	net.Conn
	lobby    *Listener
	source   netip.Prefix
	place    *list.Element
	favoured bool
}

// Accept returns the next connection that there is room for.
func (l *Listener) Accept() (net.Conn, error) {
	for {
		plain, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &conn{Conn: plain, lobby: l}
		loser := l.enter(c)
		if loser != nil {
			l.Dropped.Inc()
			_ = loser.Close()
		}
		if loser != c {
			return c, nil
		}
	}
}

// enter returns the connection to close, if any.
func (l *Listener) enter(c *conn) (loser *conn) {
	from, _ := netip.ParseAddrPort(c.RemoteAddr().String())
	address := from.Addr().Unmap()
	l.mu.Lock()
	defer l.mu.Unlock()
	switch favoured := l.Favoured != nil && l.Favoured(address); {
	case favoured && l.favoured < l.Size:
		l.favoured, c.favoured = l.favoured+1, true
		return nil
	case favoured, !l.arrivals.Take(address, time.Now()):
		return c
	case l.ordinary >= l.Size:
		var most *list.List
		for _, held := range l.held {
			if most == nil || held.Len() > most.Len() {
				most = held
			}
		}
		loser = most.Front().Value.(*conn)
		l.leave(loser)
	case l.held == nil:
		l.held = map[netip.Prefix]*list.List{}
	}
	if c.source = rate.Source(address); l.held[c.source] == nil {
		l.held[c.source] = list.New()
	}
	l.ordinary, c.place = l.ordinary+1, l.held[c.source].PushBack(c)
	return loser
}

func (l *Listener) leave(c *conn) {
	if c.favoured {
		l.favoured, c.favoured = l.favoured-1, false
	} else if held := l.held[c.source]; c.place != nil {
		if held.Remove(c.place); held.Len() == 0 {
			delete(l.held, c.source)
		}
		l.ordinary, c.place = l.ordinary-1, nil
	}
}

func (c *conn) Close() error {
	Admit(c)
	return c.Conn.Close()
}

// Admit takes a connection out of its lobby, if it is in one, because its client has proved who it is.
func Admit(given net.Conn) {
	if secure, ok := given.(*tls.Conn); ok {
		given = secure.NetConn()
	}
	if c, ok := given.(*conn); ok {
		c.lobby.mu.Lock()
		defer c.lobby.mu.Unlock()
		c.lobby.leave(c)
	}
}
