package load

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/amr"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/sipstack"
)

const soundType, pictureType = 104, 110

var (
	// picture is one packet of eight in each of 25 frames a second: the 2 Mbit/s that the low-altitude standard's 7.3 allows 720p.
	picture = make([]byte, 1250)
	// sound is one octet-aligned AMR-WB frame at 12.65 kbit/s.
	sound = append([]byte{0xf0, amr.Header(2)}, make([]byte, 32)...)
)

// A system is an MC system whose users call, or are called, with video both ways.
type system struct {
	*Driver
	Peer
	stack          *sipstack.Stack
	sound, picture *Port
	waiting        map[string]*videoCall // by the user who is being called
}

type videoCall struct {
	caller *videoLeg
	flows  []*Flow
	began  time.Time
	up     int
	done   func()
}

type videoLeg struct {
	trunk
	*system
	call *videoCall
}

func (d *Driver) startSystem(peer Peer) error {
	s, port := &system{Driver: d, Peer: peer, waiting: map[string]*videoCall{}}, netip.AddrPortFrom(peer.Address.Addr(), 0)
	conn, err := sipstack.ListenUDP(peer.Address)
	if err != nil {
		return fmt.Errorf("cannot play the MC system: %w", err)
	}
	var errSound error
	s.sound, errSound = d.pump.open(&Port{Address: port, measure: Video})
	s.picture, err = d.pump.open(&Port{Address: port, measure: Video})
	s.stack, d.systems = d.newStack(conn, sipstack.Dialect{}, sipstack.Config{
		Via: func(sipstack.Flow) (string, int) { return peer.Address.Addr().String(), int(peer.Address.Port()) }, Request: s.asked,
	}), append(d.systems, s)
	return errors.Join(err, errSound)
}

func (s *system) describe(more ...mcbody.Part) sipstack.Content {
	video := mcsdp.Line{Kind: mcsdp.Video, Protocol: mcsdp.AVP, Formats: []string{fmt.Sprint(pictureType)}}.With("rtpmap", fmt.Sprint(pictureType, " H264/90000"))
	ours := mcsdp.Description{Lines: []mcsdp.Line{
		mcsdp.VoiceLine("speech", mcsdp.Format{PayloadType: soundType, Codec: media.AMRWB, Aligned: true}).At(s.sound.Address.Port()), video.At(s.picture.Address.Port()),
	}}
	body := append(mcbody.Body{{Type: mcsdp.ContentType, Data: ours.Encode(s.Address.Addr())}}, more...)
	return sipstack.With("Contact", fmt.Sprintf("<sip:session@%s>", s.Address)).WithBody(body.Join())
}

// Film starts n private video calls from the first MC system to the second.
func (d *Driver) Film(ctx context.Context, n int, pace Pace) {
	const function = "sip:mcvideo@gateway.invalid"
	d.each(ctx, n, pace, func(_ int, done func()) {
		from, to, name := d.systems[0], d.systems[1], fmt.Sprint("sip:load", len(d.videos), "@")
		info := mcbody.Info{Service: mcbody.Video, Kind: mcbody.Private, Caller: name + from.Domain, Target: name + to.Domain}
		c := &videoCall{began: time.Now(), done: done}
		c.caller, to.waiting[info.Target], d.videos = &videoLeg{system: from, call: c}, c, append(d.videos, c)
		c.caller.Session = from.stack.Invite(sipstack.Outgoing{
			Flow: sipstack.Flow{Transport: sipstack.UDP, Remote: d.target.MCX}, URI: function, To: function, From: info.Caller, Timeout: patience,
			Content: from.describe(info.Part(), mcbody.RecipientPart(info.Target)),
		}, c.caller)
	})
}

// Cut stops them, and then releases them.
func (d *Driver) Cut(ctx context.Context, pace Pace) {
	var calls []*videoCall
	d.loop.Do(func() {
		calls, d.videos = d.videos, nil
		for _, c := range calls {
			for _, f := range c.flows {
				d.pump.Stop(f)
			}
		}
	})
	sleep(ctx, settleTime)
	d.each(ctx, len(calls), pace, func(i int, done func()) {
		l, began := calls[i].caller, time.Now()
		if l.Over() {
			done()
			return
		}
		l.Send(sip.BYE, sipstack.Content{}, func(res *sip.Response) { d.measures.note(VideoRelease, began, res); done() })
		l.Forget()
	})
}

func (s *system) asked(in *sipstack.Incoming) {
	body, _ := mcbody.Split(sipstack.Header(in.Request, "Content-Type"), in.Body())
	info, _ := body.Info()
	c := s.waiting[info.Target]
	switch {
	case !in.IsInvite():
		in.RespondOnce(sip.StatusOK, sipstack.Content{})
	case c == nil:
		in.Respond(sip.StatusNotFound, sipstack.Content{})
	default:
		delete(s.waiting, info.Target)
		l := &videoLeg{system: s, call: c}
		l.aim(in.Request)
		l.Session = in.Session(l)
		l.Accept(s.describe())
	}
}

func (l *videoLeg) aim(m sip.Message) {
	body, _ := mcbody.Split(sipstack.Header(m, "Content-Type"), m.Body())
	theirs, _ := mcsdp.Decode(body.Find(mcsdp.ContentType)) // without an address, its packets are found lost
	audio, _ := theirs.Find(mcsdp.Audio)
	video, _ := theirs.Find(mcsdp.Video)
	l.call.flows = append(l.call.flows,
		&Flow{Port: l.sound, To: audio.Address, Listeners: 1, PayloadType: soundType, period: frameTime, count: 1, payload: sound, step: 320},
		&Flow{Port: l.picture, To: video.Address, Listeners: 1, PayloadType: pictureType, period: 2 * frameTime, count: 8, payload: picture, step: 3600})
}

func (l *videoLeg) Answered(res *sip.Response) {
	l.measures.note(VideoSetup, l.call.began, res)
	l.aim(res)
	l.call.done()
	l.Confirmed(nil)
}

func (l *videoLeg) Confirmed(*sip.Request) {
	if l.call.up++; l.call.up == 2 {
		for _, f := range l.call.flows {
			l.pump.Start(f)
		}
	}
}

func (l *videoLeg) Request(in *sipstack.Incoming) {
	if l.trunk.Request(in); in.Method == sip.BYE && l == l.call.caller {
		l.measures.of(VideoRelease).fail("dropped by the gateway", 1)
	}
}

func (l *videoLeg) Failed(f sipstack.Failure) {
	if l == l.call.caller {
		l.measures.note(VideoSetup, l.call.began, f.Refusal)
		l.call.done()
	}
}
