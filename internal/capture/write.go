// Package capture writes datagrams as pcapng, and reads them from pcap and pcapng files.
package capture

import (
	"bytes"
	"io"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// maxData is what a UDP datagram holds.
const maxData = 65507

// A Datagram is one of UDP.
type Datagram struct {
	Time     time.Time
	From, To netip.AddrPort
	Data     []byte
	// Frame is its number in a file that is read, as Wireshark counts. Comment is for one that is written.
	Frame   int
	Comment string
}

// Ends returns a packet's source and destination in one address family. A
// socket that is bound to every address does not say which was used.
func Ends(local, remote netip.AddrPort, out bool) (from, to netip.AddrPort) {
	if !remote.IsValid() {
		remote = netip.AddrPortFrom(netip.IPv4Unspecified(), 0)
	}
	if !local.IsValid() || local.Addr().Is4() != remote.Addr().Is4() {
		local = netip.AddrPortFrom(map[bool]netip.Addr{true: netip.IPv4Unspecified(), false: netip.IPv6Unspecified()}[remote.Addr().Is4()], local.Port())
	}
	if out {
		return local, remote
	}
	return remote, local
}

// application is how a file's section header names its writer.
const application = "trunkgate"

// LooksWritten reports whether a file that begins so is from a Writer.
func LooksWritten(head []byte) bool {
	const firstOption = 28 // the offset of its value in a section header block
	return len(head) > firstOption && bytes.HasPrefix(head, []byte("\x0a\x0d\x0d\x0a")) &&
		bytes.HasPrefix(head[firstOption:], []byte(application))
}

// A Writer writes a pcapng file.
type Writer struct{ file *pcapgo.NgWriter }

// NewWriter begins a file.
func NewWriter(w io.Writer) (*Writer, error) {
	file, err := pcapgo.NewNgWriterInterface(w, pcapgo.NgInterface{Name: "trunkgate", LinkType: layers.LinkTypeRaw, TimestampResolution: 9},
		pcapgo.NgWriterOptions{SectionInfo: pcapgo.NgSectionInfo{Application: application}})
	if err != nil {
		return nil, err
	}
	return &Writer{file}, file.Flush()
}

// Write adds a datagram. The file is whole after each.
func (w *Writer) Write(d Datagram) error {
	var ip interface {
		gopacket.NetworkLayer
		gopacket.SerializableLayer
	} = &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: d.From.Addr().AsSlice(), DstIP: d.To.Addr().AsSlice()}
	if d.From.Addr().Is6() {
		ip = &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: d.From.Addr().AsSlice(), DstIP: d.To.Addr().AsSlice()}
	}
	udp, buffer := &layers.UDP{SrcPort: layers.UDPPort(d.From.Port()), DstPort: layers.UDPPort(d.To.Port())}, gopacket.NewSerializeBuffer()
	err := udp.SetNetworkLayerForChecksum(ip)
	if err == nil {
		err = gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, udp, gopacket.Payload(d.Data[:min(len(d.Data), maxData)]))
	}
	var options pcapgo.NgPacketOptions
	if d.Comment != "" {
		options.Comments = []string{d.Comment}
	}
	if n := len(buffer.Bytes()); err == nil {
		err = w.file.WritePacketWithOptions(gopacket.CaptureInfo{Timestamp: d.Time, CaptureLength: n, Length: n}, buffer.Bytes(), options)
	}
	if err != nil {
		return err
	}
	return w.file.Flush()
}
