package media

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pion/rtcp"
)

func (r *rig) reportsAt(address netip.AddrPort) [][]byte {
	r.pass(0)
	return slices.DeleteFunc(slices.Clone(r.net.sent[address]), func(data []byte) bool { return !isReport(data) })
}

// joinWithReports adds a party whose RTCP has the port after its voice, and whose floor has port 2000.
func (r *rig) joinWithReports() *party {
	p := r.open("192.0.2.1:100", nil)
	p.Configure(Peer{
		Voice: p.address, Reports: next(p.address), Control: netip.AddrPortFrom(p.address.Addr(), 2000),
		PayloadType: 100, ReceiveType: 100, PacketTime: 20 * ms,
	})
	p.Start()
	r.pass(0)
	return p
}

// reportOfBoth returns a report to a party that has sent 10 packets, 2 of them lost, and been sent 3.
func reportOfBoth() (*party, []byte) {
	r := newRig(NVOC, false)
	p, other := r.joinWithReports(), r.join("192.0.2.2:100", 20*ms)
	r.SetTalker(p.Stream, 0)
	p.say(65533, 65534, 65535, 65536, 65539, 65540, 65541, 65542)
	r.SetTalker(other.Stream, 0)
	other.say(1, 2, 3)
	p.sendFrom(next(p.address), controlSide, must((&rtcp.SenderReport{SSRC: 7, NTPTime: 0x1111222233334444}).Marshal()))
	p.sendReport(r.now.Add(500 * ms))
	return p, r.reportsAt(next(p.address))[0]
}

func TestAReportSaysWhatWasSentAndReceived(t *testing.T) {
	p, data := reportOfBoth()
	packets := must(rtcp.Unmarshal(data))
	if err := rtcp.CompoundPacket(packets).Validate(); err != nil {
		t.Fatal(err)
	}
	report := packets[0].(*rtcp.SenderReport)
	block := report.Reports[0]
	want := rtcp.ReceptionReport{
		SSRC: 7, FractionLost: 51, TotalLost: 2, LastSequenceNumber: 65542, Jitter: block.Jitter,
		LastSenderReport: 0x22223333, Delay: 32768,
	}
	if block != want || block.Jitter == 0 || report.SSRC != p.SSRC() || report.PacketCount != 3 || report.OctetCount != 18 {
		t.Errorf("got %v\nwant the block %+v", report, want)
	}
	if seconds := int64(report.NTPTime>>32) - 2208988800; seconds != p.rig.now.Add(500*ms).Unix() {
		t.Errorf("its time is %s", time.Unix(seconds, 0))
	}
	// The first burst's ten frames came at once, so the second began 200 ms ahead.
	if since := report.RTPTime - p.rig.packetsAt(p.address)[0].Timestamp; since < 2399 || since > 2401 {
		t.Errorf("its clock is %d past the first packet's, want 2400", since)
	}
}

func TestWiresharkReadsAReport(t *testing.T) {
	if _, err := exec.LookPath("tshark"); err != nil {
		t.Skip("tshark is not installed")
	}
	_, data := reportOfBoth()
	capture := filepath.Join(t.TempDir(), "report.pcap")
	text2pcap := exec.Command("text2pcap", "-u", "5001,5001", "-", capture)
	text2pcap.Stdin = strings.NewReader(fmt.Sprintf("0000 % x\n", data))
	if output, err := text2pcap.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	arguments := []string{"-r", capture, "-d", "udp.port==5001,rtcp", "-T", "fields", "-E", "separator=/s"}
	for _, field := range strings.Fields(`rtcp.pt rtcp.sender.packetcount rtcp.sender.octetcount rtcp.ssrc.fraction
		rtcp.ssrc.cum_nr rtcp.ssrc.ext_high rtcp.ssrc.dlsr rtcp.sdes.type _ws.expert`) {
		arguments = append(arguments, "-e", field)
	}
	tshark := exec.Command("tshark", arguments...)
	tshark.Env = append(os.Environ(), "HOME="+t.TempDir())
	got, err := tshark.Output()
	if want := "200,202 3 18 51 2 65542 32768 1,0"; err != nil || strings.TrimSpace(string(got)) != want {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

func TestReportsComeEveryFewSecondsAndStopWithTheStream(t *testing.T) {
	r := newRig(NVOC, false)
	p := r.joinWithReports()
	if r.pass(3 * time.Second); len(r.reportsAt(next(p.address))) != 1 {
		t.Fatalf("%d reports in the first 3 s, want 1", len(r.reportsAt(next(p.address))))
	}
	r.pass(500 * time.Second)
	p.Close()
	reports := r.reportsAt(next(p.address))
	r.pass(time.Minute)
	if n := len(reports); n < 80 || n > 120 || len(r.reportsAt(next(p.address))) != n || reports[0][1] != receiverReport {
		t.Errorf("%d reports in 500 s, of type %d, and %d after its end", n, reports[0][1], len(r.reportsAt(next(p.address)))-n)
	}
}

func TestReportsGoWhereThePeersRTCPIs(t *testing.T) {
	report := []byte("\x80\xc9\x00\x01ssrc")
	open := func(p *Peer) { p.Voice, p.Control, p.Reports = outside(4000), outside(2000), outside(4001) }
	for name, c := range map[string]struct {
		change  func(*Peer)
		voice   uint16 // where it punches from
		reports uint16 // where it reports from
		want    []uint16
	}{
		"signalled":               {open, 0, 0, []uint16{4001}},
		"on hold":                 {func(p *Peer) { open(p); p.Held = true }, 0, 0, nil},
		"a core":                  {func(p *Peer) { *p = Peer{Voice: outside(4000)} }, 0, 0, nil},
		"a core that reports":     {func(p *Peer) { *p = Peer{Voice: outside(4000)} }, 0, 4001, []uint16{4001}},
		"behind NAT":              {func(*Peer) {}, 31000, 31001, []uint16{31001}},
		"behind NAT, unknown":     {func(*Peer) {}, 31000, 0, nil},
		"behind a NAT that keeps": {func(*Peer) {}, 4000, 0, []uint16{4001}},
		"with the floor":          {func(p *Peer) { p.Control = p.Reports }, 31000, 0, []uint16{31010}},
		"with no floor":           {func(p *Peer) { p.Control = netip.AddrPort{} }, 31000, 0, []uint16{31010}},
	} {
		r, peer := newRig(NVOC, false), privately()
		c.change(&peer)
		h := r.invite("1").answer(peer)
		if c.voice != 0 {
			h.punch(c.voice)
		}
		if c.reports != 0 {
			r.deliver(c.reports, h.Port()+1, report)
		}
		r.pass(3 * time.Second)
		var got []uint16
		for address := range r.net.sent {
			got = append(got, address.Port())
		}
		if !slices.Equal(got, c.want) || len(h.controls) > 0 {
			t.Errorf("%s: reports went to %v, want %v; the floor got %q", name, got, c.want, h.controls)
		}
	}
}

func TestAPeersReportIsReadWhereverItComes(t *testing.T) {
	floor := netip.MustParseAddrPort("192.0.2.1:2000")
	for name, c := range map[string]struct {
		from  netip.AddrPort
		side  side
		after []byte
	}{
		"from its RTCP port":     {netip.MustParseAddrPort("192.0.2.1:101"), controlSide, nil},
		"among its voice":        {netip.MustParseAddrPort("192.0.2.1:100"), voiceSide, nil},
		"before a floor message": {floor, controlSide, press(7)},
	} {
		r := newRig(NVOC, false)
		p, talker := r.joinWithReports(), r.join("192.0.2.2:100", 20*ms)
		r.SetTalker(talker.Stream, 0)
		talker.say(1, 2, 3, 4, 5)
		report := must(rtcp.Marshal([]rtcp.Packet{
			&rtcp.ReceiverReport{SSRC: 7, Reports: []rtcp.ReceptionReport{
				{SSRC: p.SSRC(), TotalLost: 2, Jitter: 160}, {SSRC: p.SSRC() + 1, TotalLost: 4, Jitter: 999},
			}},
			rtcp.NewCNAMESourceDescription(7, "terminal"),
		}))
		p.sendFrom(c.from, c.side, append(report, c.after...))
		_, got := p.Quality()
		if got != (Quality{Expected: 5, Lost: 2, Jitter: 20 * ms}) || len(p.controls) != min(len(c.after), 1) {
			t.Errorf("%s: got %+v and %d floor messages", name, got, len(p.controls))
		}
	}
}

func TestReportsDoNotAllocate(t *testing.T) {
	p, data := reportOfBoth()
	room := make([]byte, 0, maxDatagram)
	if allocations := testing.AllocsPerRun(100, func() {
		p.readReports(data, p.rig.now)
		p.appendName(p.appendReport(room, p.rig.now))
	}); allocations != 0 {
		t.Errorf("%v allocations for a report each way", allocations)
	}
}

func FuzzReports(f *testing.F) {
	_, data := reportOfBoth()
	f.Add(data)
	f.Fuzz(func(t *testing.T, data []byte) {
		r := newRig(NVOC, false)
		p := r.joinWithReports()
		p.ssrc = 7
		p.sendFrom(netip.MustParseAddrPort("192.0.2.1:2000"), controlSide, data)
		p.sendFrom(p.address, voiceSide, data)
		r.pass(10 * time.Second)
		if _, q := p.Quality(); q.Lost > 0 || q.Jitter < 0 || r.counters.Values()["media_panics"] > 0 {
			t.Fatalf("with nothing sent, the peer's report gave %+v", q)
		}
		for _, report := range r.reportsAt(next(p.address)) {
			must(rtcp.Unmarshal(report))
		}
	})
}
