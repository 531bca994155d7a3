package sim

import (
	"io"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// A Capture writes a world's IPv4 datagrams as a pcap file. All of the
// gateway's traffic passes a simulator's socket, so this needs no privilege.
type Capture struct {
	mu     sync.Mutex
	writer *pcapgo.Writer
	err    error
}

// NewCapture starts a file.
func NewCapture(w io.Writer) *Capture {
	c := &Capture{writer: pcapgo.NewWriter(w)}
	c.err = c.writer.WriteFileHeader(65535, layers.LinkTypeRaw)
	return c
}

// Observe is for World.Observe.
func (c *Capture) Observe(p Packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: p.From.Addr().AsSlice(), DstIP: p.To.Addr().AsSlice()}
	udp := &layers.UDP{SrcPort: layers.UDPPort(p.From.Port()), DstPort: layers.UDPPort(p.To.Port())}
	buffer := gopacket.NewSerializeBuffer()
	if c.err == nil {
		c.err = udp.SetNetworkLayerForChecksum(ip)
	}
	if c.err == nil {
		c.err = gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, udp, gopacket.Payload(p.Data))
	}
	if n := len(buffer.Bytes()); c.err == nil {
		c.err = c.writer.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: n, Length: n}, buffer.Bytes())
	}
}

// Err returns the first failure to write.
func (c *Capture) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}
