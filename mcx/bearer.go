package mcx

import (
	"strconv"

	"trunkgate/gateway"
	"trunkgate/internal/mcsdp"
)

func kbpsOf(line mcsdp.Line) int {
	if len(line.Bandwidth) == 0 {
		return 0
	}
	return int(line.Bandwidth[0].Bandwidth)
}

// asControl marks flows of floor or transmission control, which must not each be given the media's rate.
func asControl(flows []gateway.Flow) []gateway.Flow {
	for i := range flows {
		flows[i].Reports = true
	}
	return flows
}

func (l *videoLeg) bearerKey() string {
	return "video " + strconv.Itoa(int(l.call.ID)) + " " + strconv.Itoa(int(l.ID))
}

// wantBearer puts transmission control with the video, so that no two components share a class.
func (l *videoLeg) wantBearer() {
	v, control := l.call, asControl(gateway.FlowsOf(l.control, false))
	flows := append(gateway.FlowsOf(l.video, true), control[len(control)/2:]...)
	picture := gateway.Component{Kind: gateway.Video, Kbps: kbpsOf(v.Picture), Flows: flows}
	b := gateway.Bearer{Emergency: v.Emergency || v.Peril, Components: []gateway.Component{picture}}
	if sound := gateway.FlowsOf(l.audio, true); len(sound) > 0 {
		b.Components = append(b.Components, gateway.Component{Kind: gateway.Audio, Flows: sound})
	}
	v.adapter.gw.WantBearer(l.bearerKey(), b)
}

// wantBearers asks for each side's, or gives them up if the call is over. Floor control goes with the audio.
func (t *transit) wantBearers() {
	for n, s := range t.Sides {
		b, sound, picture := gateway.Bearer{Emergency: t.Emergency}, gateway.Component{Kind: gateway.Audio}, gateway.Component{Kind: gateway.Video}
		for i, stream := range s.streams {
			if stream == nil || i >= len(s.Ours.Lines) || !t.Up || t.adapter.transits[t.ID] != t {
				continue
			}
			switch line, flows := s.Ours.Lines[i], gateway.FlowsOf(stream, true); line.Kind {
			case mcsdp.Video:
				picture.Kbps, picture.Flows = max(picture.Kbps, kbpsOf(line)), append(picture.Flows, flows...)
			case mcsdp.Audio:
				sound.Kbps, sound.Flows = max(sound.Kbps, kbpsOf(line)), append(sound.Flows, flows...)
			default:
				sound.Flows = append(sound.Flows, asControl(flows[:min(len(flows), 1)])...)
			}
		}
		for _, c := range []gateway.Component{picture, sound} {
			if len(c.Flows) > 0 {
				b.Components = append(b.Components, c)
			}
		}
		t.adapter.gw.WantBearer("transit "+strconv.Itoa(int(t.ID))+" "+strconv.Itoa(n), b)
	}
}
