package media

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"github.com/pion/rtp"

	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
	"trunkgate/internal/rate"
)

func listenAt(t testing.TB, host netip.Addr) (*net.UDPConn, netip.AddrPort) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(host, 0)))
	if err != nil {
		t.Skipf("this system has no %s: %v", host, err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return conn, netip.MustParseAddrPort(conn.LocalAddr().String())
}

func TestVoiceCrossesRealSocketsFromTheAdvertisedPort(t *testing.T) {
	for name, newNetwork := range map[string]func(*counter.Counter) (network, error){"system": newSystemNetwork, "plain": newPlainNetwork} {
		for _, host := range []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()} {
			t.Run(name+" "+host.String(), func(t *testing.T) {
				talker, talkerAddress := listenAt(t, host)
				listener, listenerAddress := listenAt(t, host)
				var counters counter.Set
				l := loop.Start(slog.Default(), &counters)
				e := must(Start(Config{FirstPort: 30000, LastPort: 30099, Loop: l, Log: slog.Default(), Counters: &counters, workers: 2, newNetwork: newNetwork}))
				defer e.Stop()
				defer l.Stop()
				var ports []netip.AddrPort
				l.Do(func() {
					b := e.NewBridge()
					b.SetCodec(NVOC, false)
					for _, address := range []netip.AddrPort{listenerAddress, talkerAddress} {
						s := must(b.Open(StreamConfig{Local: host, Sources: []netip.Addr{host}, Events: &party{}}))
						s.Configure(Peer{Voice: address, PayloadType: 100, PacketTime: 60 * ms})
						s.Start()
						b.SetTalker(s, 0)
						ports = append(ports, netip.AddrPortFrom(host, s.Port()))
					}
				})
				must(talker.WriteToUDPAddrPort(voice(1, 0, []byte("frame!")), ports[1]))
				buffer := make([]byte, 100)
				_ = listener.SetReadDeadline(time.Now().Add(10 * time.Second))
				n, from, err := listener.ReadFromUDPAddrPort(buffer)
				if err != nil || from != ports[0] || !bytes.HasSuffix(buffer[:n], []byte("frame!")) {
					t.Fatalf("got %q from %s, want it from %s: %v", buffer[:n], from, ports[0], err)
				}
			})
		}
	}
}

// packetPath returns a function that sends one trunk packet of three frames
// through the kernel, the worker, and the kernel again to each listener.
func packetPath(t testing.TB, listeners int) (onePacket func(), sent func() int) {
	if runtime.GOOS != "linux" {
		t.Skip("the tuned path is Linux's")
	}
	r := rigOn(must(newSystemNetwork(new(counter.Counter))), 30100, NVOC, false)
	t.Cleanup(r.worker.net.close)
	conn, address := listenAt(t, netip.MustParseAddr("127.0.0.1"))
	talker := r.open(address.String(), func(p *rtp.Packet) (Kind, uint32) { return Voice, uint32(p.GetExtension(2)[0]) }).start(address, 60*ms)
	for i := range listeners {
		_, address := listenAt(t, netip.AddrFrom4([4]byte{127, 0, 1, byte(i + 1)}))
		r.join(address.String(), 60*ms).SetExtension([]byte("\xbe\xde\x00\x01\x20\x01\x00\x00"))
	}
	r.SetTalker(talker.Stream, 1)
	r.pass(0)
	talker.ring.limit.Every = 0 // the benchmark talks faster than anybody may
	packet := append([]byte("\x90\x64seTIMEssrc\xbe\xde\x00\x01\x20\x01\x00\x00"), make([]byte, 18)...)
	to, n := netip.AddrPortFrom(address.Addr(), talker.Port()), uint32(0)
	return func() {
		n++
		binary.BigEndian.PutUint16(packet[2:], uint16(n))
		binary.BigEndian.PutUint32(packet[4:], 480*n)
		must(conn.WriteToUDPAddrPort(packet, to))
		for r.worker.wakings = (rate.Bucket{}); talker.ring.head < 3*uint64(n); { // or it would wait for more to gather
			r.worker.turn()
		}
	}, func() int { return int(r.counters.Values()["media_packets_sent"]) }
}

func TestThePacketPathDoesNotAllocate(t *testing.T) {
	onePacket, sent := packetPath(t, 10)
	if allocations := testing.AllocsPerRun(200, onePacket); allocations != 0 || sent() != 2010 {
		t.Fatalf("%v allocations a packet, with %d of 2010 sent", allocations, sent())
	}
}

func BenchmarkPacketPath(b *testing.B) {
	for _, listeners := range []int{1, 10, 254} {
		b.Run(fmt.Sprintf("listeners=%d", listeners), func(b *testing.B) {
			onePacket, sent := packetPath(b, listeners)
			b.ReportAllocs()
			for b.Loop() {
				onePacket()
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(sent()), "ns/sent")
		})
	}
}
