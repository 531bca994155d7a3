package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"trunkgate/internal/host"
	"trunkgate/internal/load"
	"trunkgate/internal/mmsg"
	"trunkgate/internal/pocsdp"
)

// Either load has the server send 50,000 packets a second.
const (
	streams, talkers, listeners = 1000, 100, 10
	window                      = 3 * time.Second
)

func comparePackets(ctx context.Context, report func(row)) {
	const relayed, natted, sent = "A packet relayed, 1,000 streams", "The same, all behind one NAT address", "A packet sent, 100 talkers to 10 each"
	for _, tick := range []time.Duration{time.Millisecond, 100 * time.Microsecond} {
		arrivals := map[bool]string{true: "bursts", false: "smooth"}[tick == time.Millisecond]
		var single, behindNAT, fanned, engine, bare []float64
		measure := func(list *[]float64, wanted bool, cost func() float64) {
			if wanted {
				*list = append(*list, cost())
			}
		}
		one, nat, many := wanted(relayed, arrivals), wanted(natted, arrivals), wanted(sent, arrivals)
		for range *rounds {
			measure(&engine, one || nat || many, func() float64 { return rtpengineCost(ctx, tick) })
			measure(&single, one, func() float64 { return ourCost(ctx, tick, streams, 1, spread) })
			measure(&behindNAT, nat, func() float64 { return ourCost(ctx, tick, streams, 1, oneNAT) })
			measure(&fanned, many, func() float64 { return ourCost(ctx, tick, talkers, listeners, spread) })
			measure(&bare, many, func() float64 { return bareCost(ctx, tick) })
		}
		report(row{relayed, arrivals, "rtpengine", 0.7, single, engine})
		report(row{natted, arrivals, "rtpengine", 0, behindNAT, engine})
		report(row{sent, arrivals, "rtpengine", 0.5, fanned, engine})
		report(row{sent, arrivals, "bare relay", 1.25, fanned, bare})
	}
}

// packetCost divides a window's processor time by the packets that arrived in it.
func packetCost(ctx context.Context, s *server, take func() load.Measures) float64 {
	pause(ctx, 500*time.Millisecond)
	take()
	began, before := time.Now(), s.cpu()
	pause(ctx, window)
	used, voice := s.cpu()-before, take().Of(load.Voice)
	if due := time.Since(began).Seconds() * streams * 50; float64(voice.Done) < 0.97*due {
		check(fmt.Errorf("%v has delivered %d packets of %.0f", s.Args, voice.Done, due))
	}
	return used / float64(voice.Done)
}

func ourCost(ctx context.Context, tick time.Duration, calls, listeners int, from netip.Prefix) (cost float64) {
	fleet := load.Fleet{Users: calls * (1 + listeners), Groups: calls, Members: 1 + listeners, Tick: tick}
	c := startOurs(ctx, fleet, from, false)
	defer c.stop()
	c.Register(ctx, 0, fleet.Users, load.Pace{Rate: 2000})
	for tries := 0; tries < 5; tries++ { // set up this fast on one processor, some may be told to come again
		if c.Dial(ctx, 0, calls, load.Pace{Rate: 700 / listeners}, false); c.Take().Of(load.Setup).Failed == 0 {
			break
		}
		pause(ctx, time.Second)
	}
	c.profiled(window, func() { cost = packetCost(ctx, c.server, c.Take) })
	return cost
}

// address is that of the n-th terminal.
func address(n int) netip.Addr { return netip.AddrFrom4([4]byte{127, 64, byte(n >> 8), byte(n)}) }

func rtpengineCost(ctx context.Context, tick time.Duration) float64 {
	s, control, pump := newServer(), freePort(), load.StartPump(tick)
	defer pump.Close()
	port := must(pump.Open(netip.AddrPortFrom(netip.IPv4Unspecified(), 0)))
	s.start("rtpengine", "--config-file=none", "--foreground", "--log-stderr", "--log-level=3", "--table=-1", "--num-threads=1",
		"--interface=127.0.0.1", "--listen-ng="+control.String(), "--port-min=20000", "--port-max=29999")
	defer s.stop()
	s.await(ctx, func() bool { return bound(control) })
	conn := must(net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(control)))
	defer func() { check(conn.Close()) }()
	audio := regexp.MustCompile(`m=audio (\d+)`)
	// ask speaks its ng protocol, and returns the port in the description that comes back.
	ask := func(command string, call, terminal int) uint16 {
		sdp := fmt.Sprintf("v=0\r\no=- 1 1 IN IP4 %s\r\ns=-\r\nc=IN IP4 %[1]s\r\nt=0 0\r\nm=audio %d RTP/AVP %d\r\na=rtpmap:%[3]d NVOC/8000\r\n", address(terminal), port.Address.Port(), pocsdp.NVOCType)
		text := fmt.Sprint(terminal, " d")
		for _, item := range []string{"call-id", strconv.Itoa(call), "command", command, "from-tag", "a", "to-tag", "b", "sdp", sdp} {
			text += fmt.Sprint(len(item), ":", item)
		}
		reply := make([]byte, 4096)
		must(conn.Write([]byte(text + "e")))
		check(conn.SetReadDeadline(time.Now().Add(5 * time.Second)))
		found := audio.FindSubmatch(reply[:must(conn.Read(reply))])
		if found == nil {
			check(fmt.Errorf("rtpengine says %q", reply))
		}
		return uint16(must(strconv.Atoi(string(found[1]))))
	}
	for call := range streams {
		ask("offer", call, 2*call)
		pump.Start(&load.Flow{Port: port, From: address(2 * call), To: netip.AddrPortFrom(loopback, ask("answer", call, 2*call+1)), Listeners: 1, PayloadType: pocsdp.NVOCType})
	}
	pause(ctx, 3*time.Second) // it learns each stream's source for that long, which costs it more
	return packetCost(ctx, s, pump.Take)
}

func bareCost(ctx context.Context, tick time.Duration) float64 {
	s, in, pump := newServer(), freePort(), load.StartPump(tick)
	defer pump.Close()
	port := must(pump.Open(netip.AddrPortFrom(netip.IPv4Unspecified(), 0)))
	s.start(must(os.Executable()), "-relay", fmt.Sprint(in.Port(), port.Address.Port()))
	defer s.stop()
	s.await(ctx, func() bool { return bound(in) })
	for talker := range talkers {
		pump.Start(&load.Flow{Port: port, From: address(talker * (1 + listeners)), To: in, Listeners: listeners})
	}
	return packetCost(ctx, s, pump.Take)
}

// relay copies each packet, unread, to the addresses that follow its source. Nothing can do less.
func relay(ports string) error {
	const most = 64
	var own, theirs uint16
	must(fmt.Sscan(ports, &own, &theirs))
	fd, in, out := must(mmsg.Listen(netip.AddrPortFrom(loopback, own))), mmsg.NewReader(most, 1500, false), mmsg.NewWriter(most*listeners)
	host.Buffer(fd, 1<<20)
	mmsg.KeepWhole(fd)
	for waiting := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}; ; {
		if _, err := unix.Poll(waiting, -1); err != nil && err != unix.EINTR {
			return err
		}
		for i := range in.Read(fd) {
			data, from := in.Datagram(i)
			for to, n := from.Addr().Next(), 0; n < listeners; to, n = to.Next(), n+1 {
				out.Add(data, netip.AddrPortFrom(to, theirs), false)
			}
		}
		out.Send(fd)
	}
}
