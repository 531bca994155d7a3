package capture

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// maxFrame is Wireshark's own limit.
const maxFrame = 256 << 10

// maxInterfaces bounds those that a file describes, since the library keeps each.
const maxInterfaces = 65536

// ErrCut is a file that ends in the middle of a packet, as one does that is still being written.
var ErrCut = errors.New("is cut short or damaged")

// Totals say what a file held beside its datagrams.
type Totals struct {
	Frames int
	// Truncated counts the datagrams that were captured only in part. They are left out.
	Truncated int
}

type source func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error)

func open(r io.Reader) (source, error) {
	buffered := bufio.NewReader(r)
	switch magic, _ := buffered.Peek(4); {
	case bytes.HasPrefix(magic, []byte{0x1f, 0x8b}):
		return nil, errors.New("is compressed; unpack it with gunzip")
	case string(magic) == "\x0a\x0d\x0d\x0a":
		file, err := pcapgo.NewNgReader(&blocks{from: buffered}, pcapgo.NgReaderOptions{WantMixedLinkType: true, SkipUnknownVersion: true})
		return func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
			data, info, err := file.ReadPacketData()
			if err != nil {
				return nil, info, 0, err
			}
			return data, info, info.AncillaryData[0].(layers.LinkType), nil
		}, err
	}
	file, err := pcapgo.NewReader(buffered)
	if err != nil {
		return nil, errors.New("is not a pcap or pcapng file; save it as one in Wireshark")
	}
	file.SetSnaplen(maxFrame)
	return func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
		data, info, err := file.ReadPacketData()
		return data, info, file.LinkType(), err
	}, nil
}

// blocks passes on those pcapng blocks that are needed and whose lengths are
// sound. The library would allocate whatever a damaged length asks for.
type blocks struct {
	from       *bufio.Reader
	order      binary.ByteOrder
	rest       []byte
	interfaces int
}

func (b *blocks) Read(p []byte) (int, error) {
	const section, description, enhancedPacket = 0x0a0d0d0a, 1, 6
	for len(b.rest) == 0 {
		head, err := b.from.Peek(12)
		if len(head) == 0 {
			return 0, err
		} else if err != nil {
			return 0, ErrCut
		}
		if binary.BigEndian.Uint32(head) == section {
			b.order = map[bool]binary.ByteOrder{true: binary.BigEndian, false: binary.LittleEndian}[head[8] == 0x1a]
		}
		kind, length := b.order.Uint32(head), b.order.Uint32(head[4:])
		if kind == description {
			b.interfaces++
		}
		// A packet may be kept as a fragment, and so gets less room than a block that is passed over.
		tooLong := length > 64*maxFrame || kind == enhancedPacket && length > 2*maxFrame
		if length < 12 || tooLong || b.interfaces > maxInterfaces {
			return 0, ErrCut
		}
		block := make([]byte, length)
		if _, err = io.ReadFull(b.from, block); err != nil || kind == enhancedPacket && (length < 32 || b.order.Uint32(block[20:]) > length-32) {
			return 0, ErrCut
		}
		if kind == section || kind == description || kind == enhancedPacket {
			b.rest = block
		}
	}
	n := copy(p, b.rest)
	b.rest = b.rest[n:]
	return n, nil
}

// Read gives each UDP datagram of a file to visit, with IPv4 fragments joined.
func Read(r io.Reader, visit func(Datagram)) (totals Totals, err error) {
	next, err := safely(func() (source, error) { return open(r) })
	for fragments := ip4defrag.NewIPv4Defragmenter(); err == nil; {
		var d Datagram
		d, err = safely(func() (Datagram, error) {
			data, info, link, err := next()
			if err != nil {
				return Datagram{}, err
			}
			if totals.Frames++; totals.Frames%1000 == 0 {
				fragments.DiscardOlderThan(time.Unix(int64(totals.Frames-1000), 0)) // frames stand for time, which a file can fake
			}
			d := datagramIn(gopacket.NewPacket(data, link, gopacket.DecodeOptions{Lazy: true, NoCopy: true}), fragments, time.Unix(int64(totals.Frames), 0))
			if d.Time, d.Frame = info.Timestamp, totals.Frames; d.From.IsValid() && info.CaptureLength < info.Length {
				totals.Truncated++
				return Datagram{}, nil
			}
			return d, nil
		})
		switch {
		case errors.Is(err, io.EOF):
			return totals, nil
		case err != nil:
			return totals, fmt.Errorf("%w after packet %d", ErrCut, totals.Frames)
		case d.From.IsValid():
			visit(d)
		}
	}
	return totals, err
}

func safely[T any](f func() (T, error)) (value T, err error) {
	defer func() {
		if recover() != nil {
			err = ErrCut
		}
	}()
	return f()
}

func datagramIn(packet gopacket.Packet, fragments *ip4defrag.IPv4Defragmenter, now time.Time) Datagram {
	network := packet.NetworkLayer()
	udp, _ := packet.TransportLayer().(*layers.UDP)
	if ip, ok := network.(*layers.IPv4); ok && udp == nil && ip.Protocol == layers.IPProtocolUDP {
		whole, _ := fragments.DefragIPv4WithTimestamp(ip, now)
		if udp = new(layers.UDP); whole == nil || udp.DecodeFromBytes(whole.Payload, gopacket.NilDecodeFeedback) != nil {
			return Datagram{}
		}
	}
	if network == nil || udp == nil {
		return Datagram{}
	}
	from, _ := netip.AddrFromSlice(network.NetworkFlow().Src().Raw())
	to, _ := netip.AddrFromSlice(network.NetworkFlow().Dst().Raw())
	return Datagram{From: netip.AddrPortFrom(from.Unmap(), uint16(udp.SrcPort)), To: netip.AddrPortFrom(to.Unmap(), uint16(udp.DstPort)), Data: udp.Payload}
}
