package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pion/rtcp"
	"github.com/pion/rtp"
	"github.com/pion/rtp/codecs"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/admin"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx/mcpt"
)

// pictures returns packets that only need to be told apart.
func pictures(ssrc uint32, n int) []rtp.Packet {
	packets := make([]rtp.Packet, n)
	for i := range packets {
		packets[i] = rtp.Packet{Header: rtp.Header{Version: 2, SSRC: ssrc, SequenceNumber: uint16(i)}, Payload: bytes.Repeat(fmt.Append(nil, ssrc, i), 100)}
	}
	return packets
}

func (s *site) show(from *sim.MCCall, packets []rtp.Packet, viewers ...*sim.MCCall) (seen []rtp.Packet) {
	check(from.Show(s.ctx, packets))
	for _, v := range viewers {
		seen = must(v.See(s.ctx, len(packets)))
		equal(len(seen), len(packets))
		for i, p := range seen {
			equal(fmt.Sprint(p.SSRC, p.SequenceNumber, p.Timestamp, p.Marker), fmt.Sprint(packets[i].SSRC, packets[i].SequenceNumber, packets[i].Timestamp, packets[i].Marker))
			equal(bytes.Equal(p.Payload, packets[i].Payload), true)
		}
	}
	return seen
}

func (s *site) blind(c *sim.MCCall) {
	never(s, func(ctx context.Context) ([]rtp.Packet, error) { return c.See(ctx, 1) })
}

func (s *site) transmit(c *sim.MCCall) *sim.MCCall {
	c.Send(mcpt.Message{Type: mcpt.TransmissionRequest})
	s.told(c, mcpt.TransmissionGranted)
	return c
}

func (s *site) watch(c *sim.MCCall, sender string) {
	c.Send(mcpt.Message{Type: mcpt.ReceiveRequest}.WithText(mcpt.Talker, sender))
	equal(number(s.told(c, mcpt.ReceiveResponse), mcpt.Result), 1)
}

func (s *site) viewer(mc *sim.MC, name string, n, priority int, group string) string {
	id := s.mapUser(mc.User(name), n, priority)
	check(mc.Affiliate(s.ctx, mcbody.Video, id, group, true))
	return id
}

func filming(user, target, picture string) sim.MCOptions {
	return sim.MCOptions{Info: mcbody.Info{Caller: user, Target: target}, Picture: picture}
}

// The low-altitude standard's 11.3.1.2.
func TestAnH264ClipCrossesAndDecodesToTheSameFrames(t *testing.T) {
	needTool(t, "ffmpeg")
	runMCBinary(t, setup{}, func(_ *box, s *mcSite) {
		dir := t.TempDir()
		output(dir, "ffmpeg", strings.Fields("-v error -f lavfi -i testsrc=size=1280x720:rate=25 -frames:v 25 -pix_fmt yuv420p -c:v libx264 -preset ultrafast sent.h264")...)
		frames := func(name string) string {
			return output(dir, "ffmpeg", "-v", "error", "-i", name, "-f", "framemd5", "-")
		}
		want := frames("sent.h264")
		equal(strings.Count(want, "\n0,"), 25)
		var clip []rtp.Packet
		for _, p := range rtp.NewPacketizer(1200, 0, 77, &codecs.H264Payloader{}, rtp.NewRandomSequencer(), 90000).Packetize(must(os.ReadFile(filepath.Join(dir, "sent.h264"))), 0) {
			clip = append(clip, *p)
		}
		decodes := func(seen []rtp.Packet) {
			var stream []byte
			var depacketizer codecs.H264Packet
			for _, p := range seen {
				stream = append(stream, must(depacketizer.Unmarshal(p.Payload))...)
			}
			check(os.WriteFile(filepath.Join(dir, "seen.h264"), stream, 0o600))
			equal(frames("seen.h264"), want)
		}
		drone, desk := s.viewer(s.lowalt, "drone", 10, 8, localID), s.viewer(s.rail, "desk", 11, 8, localID)
		o := filming(drone, desk, "H264")
		o.Info.Kind, o.Focus = mcbody.Private, true
		caller, callee := must(s.lowalt.Call(s.ctx, o)), must(s.rail.Invited(s.ctx, desk))
		decodes(s.show(caller, clip, callee))
		s.show(callee, pictures(5, 10), caller)
		words := s.wideband(100 * ms)
		check(callee.Talk(s.ctx, words))
		s.heard(words, caller)
		caller.HangUp()
		check(callee.Ended(s.ctx))

		caller, callee = must(s.lowalt.Call(s.ctx, filming(drone, localID, "H264"))), must(s.rail.Invited(s.ctx, desk))
		caller.Send(mcpt.Message{Type: mcpt.TransmissionRequest})
		given := s.told(caller, mcpt.TransmissionGranted).SSRCOf(mcpt.VideoSSRC)
		for i := range clip {
			clip[i].SSRC = given
		}
		s.watch(callee, drone)
		decodes(s.show(caller, clip, callee))
		caller.HangUp()
		s.awaitNoCalls()
	})
}

func TestVideoIsPulledAndPushedWithItsFeedback(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		for direction, reverse := range map[string]string{"sendonly": "recvonly", "recvonly": "sendonly"} {
			o := filming(s.lowalt.User("drone"), s.rail.User("desk"), "H265")
			o.Info.Kind, o.Direction = mcbody.Private, direction
			sender, viewer := must(s.lowalt.Call(s.ctx, o)), must(s.rail.Invited(s.ctx, o.Info.Target))
			contains(string(viewer.Invitation.Request.Body()), "a=rtpmap:110 H265/90000", "a=rtcp-fb:110 nack pli", "a="+direction)
			lacks(string(viewer.Invitation.Request.Body()), "a=rtcp:")
			if contains(string(sender.Answer.Body()), "a="+reverse); direction == "recvonly" {
				sender, viewer = viewer, sender
			}
			s.show(sender, pictures(9, 20), viewer)
			nack := must((&rtcp.TransportLayerNack{MediaSSRC: 9, Nacks: []rtcp.NackPair{{PacketID: 3}}}).Marshal())
			viewer.Report(nack)
			equal(string(must(sender.Reported(s.ctx))), string(nack))
			viewer.HangUp()
			s.awaitNoCalls()
		}
	})
}

func TestVideoTransmissionAndReceptionControl(t *testing.T) {
	runMC(t, setup{mcx: "video_senders: 1, video_audio: false", rail: "video_ssrc_field: 24"}, func(s *mcSite) {
		drone, desk, chief := s.viewer(s.lowalt, "drone", 10, 6, localID), s.viewer(s.rail, "desk", 11, 6, localID), s.mapUser(s.rail.User("chief"), 12, 9)
		s.rail.Behave(sim.MCBehaviour{Formats: func(string) []mcsdp.Format { return []mcsdp.Format{{Codec: media.AMRWB, Aligned: true}} }})
		o := filming(drone, localID, "H265")
		o.Control = mcsdp.Control{ImplicitRequest: true, Granted: true}
		sender, viewer := must(s.lowalt.Call(s.ctx, o)), must(s.rail.Invited(s.ctx, desk))
		ssrc := s.told(sender, mcpt.TransmissionGranted).SSRCOf(mcpt.VideoSSRC)
		notice := s.told(viewer, mcpt.TransmissionNotification)
		equal(fmt.Sprint(notice.Text(mcpt.Talker), notice.SSRCOf(mcpt.OtherVideoSSRC)), fmt.Sprint(drone, ssrc))
		s.show(sender, pictures(ssrc, 5))
		s.blind(viewer)

		s.watch(viewer, drone)
		equal(s.told(sender, mcpt.ReceptionNotification).Text(mcpt.UserID), desk)
		equal(must(rtcp.Unmarshal(must(sender.Reported(s.ctx))))[1].(*rtcp.PictureLossIndication).MediaSSRC, ssrc)
		s.show(sender, pictures(ssrc, 20), viewer)
		words := s.wideband(100 * ms)
		check(sender.Talk(s.ctx, words))
		s.heard(words, viewer) // in the other packing
		fir := must((&rtcp.FullIntraRequest{FIR: []rtcp.FIREntry{{SSRC: ssrc}}}).Marshal())
		viewer.Report(fir)
		equal(string(must(sender.Reported(s.ctx))), string(fir))
		viewer.Send(mcpt.Message{Type: mcpt.TransmissionRequest}.WithOctets(mcpt.Priority, 255, 0))
		equal(number(s.told(viewer, mcpt.TransmissionRejected), mcpt.RejectCause), 1)

		equal(refusal(s.rail.Call(s.ctx, filming(chief, localID, "H264"))).Status, 488)
		late := must(s.rail.Call(s.ctx, filming(chief, localID, "H265")))
		s.watch(late, drone)
		viewer.Send(mcpt.Message{Type: mcpt.ReceptionEndRequest}.WithText(mcpt.Talker, drone))
		s.told(viewer, mcpt.ReceptionEndResponse)
		s.show(sender, pictures(ssrc, 5), late)
		s.blind(viewer)
		s.transmit(late)
		equal(number(s.told(sender, mcpt.TransmissionRevoked), mcpt.RejectCause), 4)
		equal(s.told(viewer, mcpt.TransmissionEndNotify).Text(mcpt.Talker), drone)
		s.show(sender, pictures(ssrc, 5))
		s.blind(late)
		sender.Send(mcpt.Message{Type: mcpt.TransmissionEndRequest})
		s.told(sender, mcpt.TransmissionEndResponse)

		must(sender.Reinvite(s.ctx, sipstack.Content{}, mcbody.Info{Service: mcbody.Video, Emergency: mcbody.True}))
		equal(must(viewer.Reinvited(s.ctx)).Info.Emergency, mcbody.True)
		s.show(s.transmit(sender), pictures(ssrc, 5), viewer, late) // nobody needs to ask in an emergency
		check(s.rail.Subscribe(s.ctx, "conference", mcbody.Info{Service: mcbody.Video, Target: localID, Caller: desk}))
		equal(len(must(s.rail.Next(s.ctx, "NOTIFY", "")).Body.Connected()), 3)
		equal(s.callTo(local).Kind, "video")
		must(admin.Call[admin.None](s.ctx, s.client, "DELETE", "/v1/calls/"+local, admin.None{}))
		check(viewer.Ended(s.ctx))
		s.awaitNoCalls()
	})
}

func TestVoiceOnlyLegsHearAVideoCallAndCanInterruptIt(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		drone, handset := s.viewer(s.lowalt, "drone", 10, 8, sharedID), s.terminal(0, withPCMA)
		check(s.lowalt.Affiliate(s.ctx, mcbody.Voice, drone, sharedID, true))
		o := filming(drone, sharedID, "H264")
		o.Formats = pcma
		sender := s.transmit(must(s.lowalt.Call(s.ctx, o)))
		ctx, stop := context.WithCancel(s.ctx)
		words, stopped := s.aLaw(30_000*ms), make(chan error)
		go func() { stopped <- sender.Talk(ctx, words) }()
		terminal, radios, own := must(handset.Joined(s.ctx, shared)), s.radios(), must(s.lowalt.Invited(s.ctx, drone))
		s.sees(terminal, mdn(10))
		for _, l := range []listener{terminal, radios} {
			equal(bytes.Contains(words, must(l.Hear(s.ctx, 1600)).Frames()), true)
		}
		must(own.Hear(s.ctx, 0))
		s.silent(own) // it does not hear itself

		equal(s.press(terminal).Type, tbcp.Granted)
		check(radios.Holder(s.ctx, isi(0)))
		s.sayALaw(terminal, own)
		check(radios.Holder(s.ctx, isi(10))) // after a pause for replies
		stop()
		equal(errors.Is(<-stopped, context.Canceled), true)
		check(radios.Holder(s.ctx, 0))
	})
}

func TestAVideoCallWhoseHomeIsAPeerIsJoinedThroughTheGateway(t *testing.T) {
	runMC(t, setup{}, func(s *mcSite) {
		s.addTheirs("lowalt", theirsID)
		desk := s.mapUser(s.rail.User("desk"), 11, 8, theirs)
		check(s.rail.Affiliate(s.ctx, mcbody.Video, desk, ourID(theirs), true))
		equal(must(s.lowalt.Next(s.ctx, "PUBLISH", desk)).Info, mcbody.Info{Service: mcbody.Video, Target: theirsID, Caller: desk})
		o := fromHome(s.lowalt.User("drone"), desk)
		o.Picture = "H264"
		home, viewer := must(s.lowalt.Call(s.ctx, o)), must(s.rail.Invited(s.ctx, desk))
		equal(viewer.Invitation.Info.Group, ourID(theirs))
		viewer.Send(mcpt.Message{Type: mcpt.ReceiveRequest})
		s.told(home, mcpt.ReceiveRequest)
		s.show(home, pictures(3, 10), viewer)
		home.HangUp()

		must(s.rail.Call(s.ctx, filming(desk, ourID(theirs), "H264")))
		equal(must(s.lowalt.Invited(s.ctx, theirsID)).Invitation.Info.Caller, desk)
		equal(refusal(s.rail.Call(s.ctx, filming(s.rail.User("nobody"), theirsID, "H264"))), refused(404, 141))
	})
}
