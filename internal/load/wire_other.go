//go:build !linux

package load

import (
	"errors"
	"net"
	"net/netip"
	"time"
)

// No port opens here, so the rest is never reached.
type (
	wire   struct{}
	reader struct{}
)

func (*Port) listen() error { return errors.New("load needs Linux") }

func newReader() reader                                             { return reader{} }
func newWaiter() func(time.Duration)                                { return time.Sleep }
func (*Port) close()                                                {}
func (*Port) room(time.Time) []byte                                 { return nil }
func (*Port) queue([]byte, netip.Addr, netip.AddrPort)              {}
func (*Port) flush(time.Time)                                       {}
func (*Port) answer([]byte, netip.AddrPort)                         {}
func (*Port) drain(reader, func([]byte, netip.AddrPort, time.Time)) {}
func lastArrival(*net.UDPConn) time.Time                            { return time.Now() }
