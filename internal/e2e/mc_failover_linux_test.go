package e2e

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"testing"

	"github.com/emiago/sipgo/sip"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/sim"
	"trunkgate/mcx/mcpt"
)

func TestMCXCallsSurviveFailover(t *testing.T) {
	needCodecs(t)
	runRack(t, rackSetup{floor: endless, unstarted: true}, func(r *rack) {
		lowalt, rail := must(r.world.NewMC("mc.example", netip.AddrPortFrom(r.host, 0))), must(r.world.NewMC("rail.example", netip.AddrPortFrom(r.host, 0)))
		r.more = fmt.Sprintf("mcx: {listen: \"%s:5090\", domain: iwf.example, video_audio: false, peers: [{name: lowalt, address: \"%s\", domains: [mc.example]},"+
			"{name: rail, address: \"%s\", domains: [rail.example]}]}\n", r.virtual(), lowalt.Address(), rail.Address())
		r.startAll()
		r.addGroup(shared)
		r.addGroup(local)
		r.addTheirs("lowalt", theirsID)

		// An MC user talks through the transcoder to a terminal and the radios, all the way through.
		pilot, handset := r.member(lowalt, "pilot", 10, sharedID), r.terminal(0, withPCMA)
		o := calling(pilot, sharedID)
		o.Formats = []mcsdp.Format{{PayloadType: 99, Codec: media.AMRWB, Aligned: true}}
		guest := r.take(must(lowalt.Call(r.ctx, o)))
		terminal, radios := must(handset.Joined(r.ctx, shared)), r.radios()
		ctx, stop := context.WithCancel(r.ctx)
		words, stopped := r.wideband(100_000*ms), make(chan error)
		go func() { stopped <- guest.Talk(ctx, words) }()
		check(lowalt.Subscribe(r.ctx, "conference", mcbody.Info{Service: mcbody.Voice, Target: sharedID, Caller: pilot}))

		members := []*sim.Terminal{r.terminalInTheirs(1), r.terminalInTheirs(2)}
		home, echo := must(lowalt.Call(r.ctx, fromHome(pilot, ourID(mdn(1))))), must(lowalt.Call(r.ctx, fromHome(pilot, ourID(mdn(2)))))
		member := must(members[0].Joined(r.ctx, theirs))

		private := sim.MCOptions{Info: mcbody.Info{Kind: mcbody.Private, Caller: pilot, Target: rail.User("driver")}, Picture: "H264", Duplex: true}
		caller, callee := must(lowalt.Call(r.ctx, private)), must(rail.Invited(r.ctx, rail.User("driver")))

		desk := r.viewer(rail, "desk", 11, 8, localID)
		sender, viewer := must(lowalt.Call(r.ctx, filming(pilot, localID, "H264"))), must(rail.Invited(r.ctx, desk))
		sender.Send(mcpt.Message{Type: mcpt.TransmissionRequest})
		announced := r.told(sender, mcpt.TransmissionGranted).SSRCOf(mcpt.VideoSSRC)
		r.watch(viewer, pilot)
		r.post(rail, alerting(mcbody.Video, desk, localID, mcbody.True))
		r.replicated()

		active, standby := r.settle()
		active.kill()
		r.awaitActive(standby)
		for _, l := range []listener{terminal, radios} {
			must(l.Hear(r.ctx, 0))
			must(l.Hear(r.ctx, 20*160))
		}
		r.show(sender, pictures(announced, 10), viewer)
		r.show(caller, pictures(2, 10), callee)
		r.show(callee, pictures(3, 10), caller)
		stop()
		equal(errors.Is(<-stopped, context.Canceled), true)
		guest.Send(mcpt.Message{Type: mcpt.Release})
		check(radios.Holder(r.ctx, 0))
		r.grant(terminal)
		r.named(guest, ourID(mdn(0)))

		verdict := make(chan tbcp.Message)
		go func() { m, _ := member.Press(r.ctx, tbcp.NoPriority); verdict <- m }()
		r.told(home, mcpt.Request)
		home.Send(mcpt.Message{Type: mcpt.Granted})
		equal((<-verdict).Type, tbcp.Granted)
		r.sayALaw(member, home)
		viewer.Send(mcpt.Message{Type: mcpt.TransmissionRequest})
		r.told(viewer, mcpt.TransmissionGranted)

		equal(r.status().Peers[0].Affiliations+r.status().Peers[1].Affiliations, 2)
		r.alerted(desk)
		home.HangUp()
		must(echo.Reinvited(r.ctx)) // It takes the media over.
		echo.HangUp()
		callee.HangUp()
		viewer.HangUp()
		sender.HangUp()
		radios.Release(0)
		for _, c := range []*sim.MCCall{caller, guest} {
			check(c.Ended(r.ctx))
		}
		for headerOf(must(lowalt.Next(r.ctx, sip.NOTIFY, "")), "Subscription-State") != "terminated;reason=noresource" {
			t.Log("an earlier notice")
		}
		r.awaitNoCalls()
	})
}
