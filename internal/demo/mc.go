package demo

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
	"trunkgate/mcx/mcpt"
)

const (
	pilot, pilotNumber = "sip:pilot@mc.example", "32820210"
	groupID            = "sip:" + group + "@iwf.example"
	toneFrames         = 25
)

// tone is half a second of 500 Hz in A-law: one period, over and over.
var tone = bytes.Repeat([]byte("\xd5\x9e\x83\x8c\x8f\x8c\x83\x9e\x55\x1e\x03\x0c\x0f\x0c\x03\x1e"), toneFrames*10)

// pitch counts the sign changes in the second half of some A-law, in Hz.
func pitch(samples []byte) int {
	changes, half := 0, samples[len(samples)/2:]
	for i := 1; i < len(half); i++ {
		changes += int(half[i]^half[i-1]) >> 7
	}
	return changes * 4000 / len(half)
}

func threeWay(s *stage) {
	format := mcsdp.Format{Codec: media.AMRWB}
	if !slices.Contains(s.daemon.Status().Transcodes, media.AMRWB) {
		format.Codec = media.PCMA
		s.say("transcoding is left out: it needs trunkgate-codec beside this program, and the AMR libraries")
	}
	s.mc.Behave(sim.MCBehaviour{Formats: func(string) []mcsdp.Format { return []mcsdp.Format{format} }})
	edit := gateway.UserEdit{Name: new("无人机飞手"), MCID: new(pilot), Groups: &[]string{group}}
	need(admin.Call[admin.User](s.ctx, s.client, "POST", "/v1/users", admin.NewUser{MDN: pilotNumber, UserEdit: edit}))
	check(s.mc.Affiliate(s.ctx, mcbody.Voice, pilot, groupID, true))
	s.say("%s, mapped to %s, affiliates to the group", pilot, pilotNumber)

	radios := need(s.core.Call(s.ctx, groupAddress, sim.RadioCallInfo{Caller: radioAddress, Priority: 8, Codec: media.PCMA, CallInfo: profile.CallInfo{Floor: true}}))
	terminal, remote := need(s.terminals[0].Joined(s.ctx, group)), need(s.mc.Invited(s.ctx, pilot))
	expect("the MC user's talker", need(remote.Next(s.ctx, mcpt.Taken)).Text(mcpt.Talker), "sip:"+radio+"@iwf.example")
	remote.Send(mcpt.Message{Type: mcpt.Request})
	need(remote.Next(s.ctx, mcpt.QueuePositionInfo))
	s.say("the radio calls in PCMA; the MC user sees who is talking, asks for the floor and is queued")
	need(radios.Talk(s.ctx, radioAddress, tone))
	expect("the terminal's voice being the radio's", bytes.Equal(need(terminal.Hear(s.ctx, len(tone))).Frames(), tone), true)
	size := len(tone)
	if format.Codec == media.AMRWB {
		size = toneFrames * 33 // 12.65 kbit/s
	}
	heard := need(remote.Hear(s.ctx, size)).Frames()
	s.say("its 500 Hz tone reaches the terminal bit for bit, and the MC user as %d octets of %s", len(heard), format.Codec)
	radios.LetGo()
	need(remote.Next(s.ctx, mcpt.Granted))
	expect("the first talker", s.talker(terminal), radio)
	expect("the next talker", s.talker(terminal), pilotNumber)
	expect("the terminal's request", need(terminal.Press(s.ctx, tbcp.NoPriority)).Type, tbcp.Deny)
	check(remote.Talk(s.ctx, heard))
	for _, l := range []listener{terminal, radios} {
		hertz := pitch(need(l.Hear(s.ctx, len(tone))).Frames())
		expect(fmt.Sprint(hertz, " Hz being near 500"), hertz > 475 && hertz < 525, true)
	}
	remote.Send(mcpt.Message{Type: mcpt.Release})
	s.say("the radio lets go and the eSCC gives the MC user the floor; it plays that back, and the terminal and the radio both hear 500 Hz")
	radios.Release(0)
	check(remote.Ended(s.ctx))

	const sighting = "屋顶有明火"
	asking := mcdata.Message{Elements: []mcdata.Element{{ID: mcdata.ReportRequest | 1}}}
	need(s.mc.Data(s.ctx, mcbody.Info{Caller: pilot, Target: "sip:" + cast[0].mdn + "@iwf.example"}, asking, mcdata.Payload{Type: mcdata.Text, Data: []byte(sighting)}))
	expect("the terminal's text", need(s.terminals[0].Read(s.ctx)), sim.Text{From: pilotNumber, Text: sighting})
	report := need(s.mc.Next(s.ctx, sip.MESSAGE, pilot))
	expect("the report", need(mcdata.Decode(report.Body.Find(mcdata.SignallingType))).Outcome, mcdata.Delivered)
	s.say("it writes %q to %s, and gets its delivery report", sighting, cast[0].mdn)
	check(s.mc.Affiliate(s.ctx, mcbody.Voice, pilot, groupID, false))
}
