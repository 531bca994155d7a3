package trace

import (
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"time"

	"trunkgate/internal/capture"
	"trunkgate/internal/counter"
	"trunkgate/internal/tap"
	"trunkgate/pdt/psip"
)

// HEPSettings name a capture server such as Homer.
type HEPSettings struct {
	Address      netip.AddrPort `yaml:"address"`
	ID           int            `yaml:"id"`
	Password     string         `yaml:"password"`
	PasswordFile string         `yaml:"password_file"`
}

// The generic chunks of HEP 3.
const (
	chunkFamily = 1 + iota
	chunkProtocol
	chunkSource4
	chunkDestination4
	chunkSource6
	chunkDestination6
	chunkSourcePort
	chunkDestinationPort
	chunkSeconds
	chunkMicroseconds
	chunkKind
	chunkAgent
	_
	chunkPassword
	chunkPayload
)

const (
	exportEvery = 20 * time.Millisecond
	maxPayload  = 65000
)

// encodeHEP is "HEP3" and the whole length, and then chunks: | vendor 0 (2) | type (2) | length (2) | value |
func encodeHEP(p *tap.Packet, s HEPSettings) []byte {
	order, data := binary.BigEndian, []byte("HEP3\x00\x00")
	chunk := func(kind uint32, value ...byte) {
		data = append(order.AppendUint16(order.AppendUint32(data, kind), uint16(6+len(value))), value...)
	}
	from, to := capture.Ends(p.Local, p.Remote, p.Out)
	const ipv4, ipv6, udp, tcp, sip = 2, 10, 17, 6, 1
	family, protocol, source := byte(ipv4), byte(tcp), uint32(chunkSource4)
	if from.Addr().Is6() {
		family, source = ipv6, chunkSource6
	}
	if p.Transport == "UDP" {
		protocol = udp
	}
	chunk(chunkFamily, family)
	chunk(chunkProtocol, protocol)
	chunk(source, from.Addr().AsSlice()...)
	chunk(source+1, to.Addr().AsSlice()...)
	chunk(chunkSourcePort, order.AppendUint16(nil, from.Port())...)
	chunk(chunkDestinationPort, order.AppendUint16(nil, to.Port())...)
	chunk(chunkSeconds, order.AppendUint32(nil, uint32(p.Time.Unix()))...)
	chunk(chunkMicroseconds, order.AppendUint32(nil, uint32(p.Time.Nanosecond()/1000))...)
	chunk(chunkKind, sip)
	chunk(chunkAgent, order.AppendUint32(nil, uint32(s.ID))...)
	if s.Password != "" {
		chunk(chunkPassword, []byte(s.Password)...)
	}
	chunk(chunkPayload, p.Data[:min(len(p.Data), maxPayload)]...)
	order.PutUint16(data[4:], uint16(len(data)))
	return data
}

// Export sends each SIP message from now on, other than heartbeats, until the
// context ends. pSIP goes in long form, which a capture server can read.
func (r *Reader) Export(s HEPSettings, sent, dropped *counter.Counter) (run func(context.Context)) {
	_, after := r.Ring.After(^uint64(0))
	return func(ctx context.Context) {
		var conn net.Conn
		for ticker := time.NewTicker(exportEvery); ctx.Err() == nil; <-ticker.C {
			packets, last := r.Ring.After(after)
			dropped.Add(int(last-after) - len(packets))
			if after = last; conn == nil && len(packets) > 0 {
				conn, _ = net.Dial("udp", s.Address.String()) // there may be no route yet
			}
			for _, p := range packets {
				if p.Leg != nil || p.Heartbeat() {
					continue
				}
				if p = r.masked(p); p.Link == linkPDT {
					p.Data = psip.Expand(p.Data)
				}
				if conn == nil {
					dropped.Inc()
				} else if _, err := conn.Write(encodeHEP(p, s)); err != nil {
					dropped.Inc()
				} else {
					sent.Inc()
				}
			}
		}
		if conn != nil {
			_ = conn.Close()
		}
	}
}
