package e2e

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/sim"
	"trunkgate/internal/sipstack"
	"trunkgate/mcx/mcpt"
)

func pick[T any](random *rand.Rand, items ...T) T { return items[random.IntN(len(items))] }

// An unruly pair of peers does things in any order, without waiting for answers.
type unruly struct {
	*mcSite
	random *rand.Rand
	calls  []*sim.MCCall
}

func (u *unruly) step(ctx context.Context, handsets []*sim.Terminal) {
	r, mc := u.random, pick(u.random, u.lowalt, u.rail)
	name, group := pick(r, "a", "b", "nobody"), pick(r, sharedID, localID, theirsID)
	anybody := pick(r, u.lowalt.User(name), u.rail.User(name), ourID(mdn(r.IntN(2))), ourID(radio), group)
	flag := func() mcbody.Flag { return pick(r, "", "", "", mcbody.True, mcbody.False) }
	info := mcbody.Info{Service: pick(r, mcbody.Voice, mcbody.Video), Caller: mc.User(name), Target: pick(r, group, group, anybody), Emergency: flag(), Peril: flag(), Alert: flag()}
	switch event := r.IntN(16); {
	case event < 3 || len(u.calls) == 0:
		o := sim.MCOptions{Info: info, Formats: pick(r, nil, pcma), Picture: pick(r, "", "", "H264"), Control: mcsdp.Control{ImplicitRequest: r.IntN(2) == 0, Queueing: true}}
		if o.Info.Kind = pick(r, "", "", mcbody.Chat, mcbody.Private); r.IntN(4) == 0 {
			o.Info.Group, o.Info.Target, o.Focus = group, anybody, true
		}
		u.calls = append(u.calls, must(mc.Dial(u.ctx, o)))
	case event == 3:
		_ = mc.Affiliate(ctx, info.Service, info.Caller, group, r.IntN(4) > 0)
	case event == 4:
		if c, err := mc.Invited(ctx, pick(r, info.Caller, theirsID)); err == nil {
			u.calls = append(u.calls, c)
		}
	case event == 5:
		pick(r, u.calls...).HangUp()
	case event == 6:
		_, _ = pick(r, u.calls...).Reinvite(ctx, sipstack.Content{}, info)
	case event == 7:
		_, _ = mc.Data(ctx, info, mcdata.Message{Type: pick(r, mcdata.ShortData, mcdata.File, mcdata.ShortDataNotification)}, text("x"))
	case event == 8:
		_, _ = mc.Send(ctx, "MESSAGE", sipstack.Content{}, info.Part(), mcbody.Location{Request: r.IntN(2) == 0}.Part())
	case event == 9:
		_, _ = pick(r, handsets...).Call(ctx, pick(r, shared, local, theirs), sim.CallOptions{Talk: true, Emergency: r.IntN(4) == 0})
	case event == 10:
		if c := pick(r, u.calls...); c.Format().Codec != "" {
			_ = c.Talk(ctx, map[bool][]byte{true: u.aLaw(20 * ms), false: sim.AMRSpeech(media.AMRWB, 2, 20*ms, 1)}[c.Format().Codec == media.PCMA])
		}
	default:
		m := mcpt.Message{Type: pick(r, mcpt.Type(r.IntN(0x40)), mcpt.Request, mcpt.Release, mcpt.Granted, mcpt.TransmissionRequest, mcpt.ReceiveRequest), WantsAck: r.IntN(4) == 0}
		pick(r, u.calls[max(len(u.calls)-8, 0):]...).Send(m.WithText(pick(r, mcpt.UserID, mcpt.Talker), anybody).WithTrack(mcpt.Track{References: pick(r, nil, []uint32{isi(0)})}))
	}
}

func TestNoOrderOfEventsOrDamageFaultsOrLeaks(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			var mu sync.Mutex
			network, damaging := rand.New(rand.NewPCG(seed, 1)), seed > 0
			impair := func(p sim.Packet) []time.Duration {
				mu.Lock()
				defer mu.Unlock()
				// Bodies only, and no digit, so that no address changes.
				if start := bytes.Index(p.Data, []byte("\r\n\r\n")) + 4; damaging && !p.Inbound && bytes.Contains(p.Data, []byte("3gpp")) && network.IntN(5) == 0 {
					if i := start + network.IntN(len(p.Data)-start+1); i < len(p.Data) && p.Data[i] > '9' {
						p.Data[i] = pick[byte](network, ' ', '<', '\n', 0, 0xff, 'x')
					}
				}
				return []time.Duration{0}
			}
			o := setup{mcx: "t1: 20ms, session_expires: 2s, min_session: 1s", lowalt: "fallback: " + mdn(20), ports: 1000, world: func(w *sim.World) { w.Impair, w.T1 = impair, 20*ms }}
			// On a busy machine a simulator gives up before its answer comes, and so never acknowledges it.
			// The gateway then keeps that dialog for 64 times its own T1, which must fit in the wait below.
			o.epoc, o.core = "t1: 100ms", "profile: {t1: 200ms}"
			runMC(t, o, func(s *mcSite) {
				s.addTheirs("lowalt", theirsID)
				handsets := []*sim.Terminal{s.terminal(0, withPCMA), s.terminalInTheirs(1)}
				s.addUser(mdn(20), gateway.UserEdit{Groups: &[]string{shared, local}})
				for i, id := range []string{s.lowalt.User("a"), s.lowalt.User("b"), s.rail.User("a"), s.rail.User("b")} {
					s.mapUser(id, 10+i, 8+2*i, theirs)
				}
				u := unruly{mcSite: s, random: rand.New(rand.NewPCG(seed, 0))}
				for range 700 {
					ctx, cancel := context.WithTimeout(s.ctx, 4*ms)
					u.step(ctx, handsets)
					cancel()
				}
				equal(s.status().Counters["calls_started"] > 3, true)
				s.eventually("an operator to clear it all", func(st admin.Status) bool {
					for _, c := range must(admin.Get[[]admin.LiveCall](s.ctx, s.client, "/v1/calls")) {
						_, _ = admin.Call[admin.None](s.ctx, s.client, "DELETE", fmt.Sprint("/v1/calls/", c.ID), admin.None{})
					}
					return st.Calls+st.Legs+st.Resources.Dialogs+st.Resources.MediaStreams == 0
				})
			})
		})
	}
}
