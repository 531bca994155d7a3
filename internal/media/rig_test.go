package media

import (
	"bytes"
	"flag"
	"log/slog"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"
	"go.uber.org/goleak"

	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1")
	goleak.VerifyTestMain(m)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A rig is one bridge whose worker and loop are both driven by the test.
type rig struct {
	*Bridge
	counters counter.Set
	now      time.Time
	net      *fakeNetwork
}

// fakeNetwork keeps what is sent, by receiver.
type fakeNetwork struct {
	network
	sent map[netip.AddrPort][][]byte
	all  []string // "voice" or a control datagram's text, in order
}

func (n *fakeNetwork) listen(netip.AddrPort, class) (*socket, error) { return &socket{}, nil }
func (n *fakeNetwork) wake()                                         {}
func (n *fakeNetwork) watch(*socket)                                 {}
func (n *fakeNetwork) drop(*socket)                                  {}

func (n *fakeNetwork) send(batch []datagram) int {
	for _, d := range batch {
		n.sent[d.peer] = append(n.sent[d.peer], bytes.Clone(d.data))
		if n.all = append(n.all, "voice"); d.socket.side == controlSide {
			n.all[len(n.all)-1] = string(d.data)
		}
	}
	return 0
}

func rigOn(net network, firstPort uint16, codec Codec, opaque bool) *rig {
	r := &rig{now: time.Now()}
	e := newEngine(Config{FirstPort: firstPort, LastPort: firstPort + 99, Loop: loop.NewManual(r.now), Log: slog.Default(), Counters: &r.counters})
	e.workers = []*worker{newWorker(e, net)}
	r.Bridge = e.NewBridge()
	r.SetCodec(codec, opaque)
	return r
}

func newRig(codec Codec, opaque bool) *rig {
	net := &fakeNetwork{sent: map[netip.AddrPort][][]byte{}}
	r := rigOn(net, 20000, codec, opaque)
	r.net = net
	return r
}

func (r *rig) pass(d time.Duration) {
	r.now = r.now.Add(d)
	r.engine.loop.Advance(d)
	r.worker.applyChanges()
	r.worker.sweep(r.now)
	r.worker.flush()
	r.engine.loop.Advance(0)
}

// A party is the far end of a stream.
type party struct {
	*Stream
	rig        *rig
	address    netip.AddrPort
	controls   []string
	unexpected []uint32
}

func (p *party) Control(data []byte)      { p.controls = append(p.controls, string(data)) }
func (p *party) Unexpected(source uint32) { p.unexpected = append(p.unexpected, source) }

func next(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr(), a.Port()+1) }

func (r *rig) open(address string, inspect func(*rtp.Packet) (Kind, uint32)) *party {
	p := &party{rig: r, address: netip.MustParseAddrPort(address)}
	p.Stream = must(r.Open(StreamConfig{Local: netip.MustParseAddr("127.0.0.1"), Sources: []netip.Addr{p.address.Addr()}, Events: p, Inspect: inspect, Announces: inspect != nil}))
	return p
}

func (p *party) start(signalled netip.AddrPort, packetTime time.Duration) *party {
	p.Configure(Peer{Voice: signalled, Control: next(signalled), PayloadType: 100, ReceiveType: 100, PacketTime: packetTime})
	p.Start()
	p.rig.pass(0)
	return p
}

func (r *rig) join(address string, packetTime time.Duration) *party {
	p := r.open(address, nil)
	return p.start(p.address, packetTime)
}

func (p *party) sendFrom(from netip.AddrPort, side side, data []byte) {
	p.rig.worker.receive(datagram{p.pair.sockets[side], from, data}, p.rig.now)
	p.rig.pass(0)
}

func voice(sequence, timestamp int, payload []byte) []byte {
	return must((&rtp.Packet{Header: rtp.Header{Version: 2, PayloadType: 100, SSRC: 7, SequenceNumber: uint16(sequence), Timestamp: uint32(timestamp)}, Payload: payload}).Marshal())
}

// say sends NVOC frames, one a packet, each filled with its own number.
func (p *party) say(numbers ...int) {
	for _, n := range numbers {
		p.sendFrom(p.address, voiceSide, voice(n, 160*n, bytes.Repeat([]byte{byte(n)}, 6)))
	}
}

func (r *rig) packetsAt(address netip.AddrPort) []rtp.Packet {
	r.pass(0)
	packets := make([]rtp.Packet, len(r.net.sent[address]))
	for i, data := range r.net.sent[address] {
		if err := packets[i].Unmarshal(data); err != nil {
			panic(err)
		}
	}
	return packets
}

// wantHeard checks the numbers of the frames in each packet so far.
func (p *party) wantHeard(t *testing.T, want ...[]int) {
	t.Helper()
	var got [][]int
	for _, packet := range p.rig.packetsAt(p.address) {
		var numbers []int
		for frame := range slices.Chunk(packet.Payload, 6) {
			numbers = append(numbers, int(frame[0]))
		}
		got = append(got, numbers)
	}
	if !slices.EqualFunc(got, want, slices.Equal) {
		t.Fatalf("%s heard %v, want %v", p.address, got, want)
	}
}
