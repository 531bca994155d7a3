package e2e

import (
	"testing"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/position"
	"trunkgate/internal/sim"
)

func TestOperatorsWorkOnLiveState(t *testing.T) {
	runBinary(t, setup{epoc: withHTTPS}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		first, second := b.terminal(0), b.terminal(1)
		contains(compact(b.cli("registration list --json")), `[{"mdn":"32820200","name":"队员0","transport":"UDP",`, `"method":"auc","at_core":true`)
		calls := b.call(shared, sim.CallOptions{Talk: true}, first, second)
		id := calls[0].Extension().Get("OnlineCallID")
		contains(b.cli("call list"), id+"  ", "32820200  city")
		contains(b.cli("call show", id), "terminal 32820201  up, port ", "core city")
		b.cli("floor release --gdn", shared)
		equal(b.next(calls[0], tbcp.Revoke).RevokeReason, tbcp.RevokePreEmpted)
		check(b.radios().Holder(b.ctx, 0))
		contains(b.exits(1, "floor release", id), "nobody holds its floor")
		b.radios().Press(radioAddress, 8)
		b.sees(calls[0], radio)
		contains(b.exits(1, "floor release", id), "only that can take it back")
		radios := b.radios()
		b.cli("call release --id", id)
		equal(must(calls[1].Ended(b.ctx)), 0x25)
		equal(must(radios.Ended(b.ctx)), 0x25)
		contains(b.exits(1, "call show", id), "no such call")

		b.cli("message send --text 集合 --to", shared)
		equal(must(second.Read(b.ctx)), sim.Text{From: "328100", Text: "集合"})
		equal(must(b.core.Read(b.ctx)).Text, "集合")
		b.cli("message send --status 7 --from 32820200 --to", radio)
		equal(must(b.core.Read(b.ctx)), sim.Text{From: "1048577", Text: "7"})
		contains(b.exits(1, "message send --text 🚒 --to", radio), "unconvertible_text")
		b.exits(2, "message send --to", radio)

		contains(b.exits(1, "user locate --last", mdn(0)), "has reported no position")
		first.SetPosition(position.Fix{Valid: true, Longitude: 119.5, Latitude: 34.25}, b.address("epoc.location_listen"))
		contains(compact(b.cli("user locate --json --mdn", mdn(0))), `"fresh":true,"valid":true,"longitude":119.5,"latitude":34.25,`)
		b.cli("user locate --every 5s --for 10m --slow 1m", mdn(0))
		must(first.Next(b.ctx, "pttCfgUpdate"))

		b.cli("registration kick", mdn(0))
		equal(must(first.Next(b.ctx, "pttKickOff")).Get("Cause"), "25")
		contains(b.exits(1, "registration kick", mdn(0)), "is not registered")
		contains(b.cli("user locate", mdn(0)), "119.500000", "asking failed with cause offline")
		contains(b.cli("user set --state stunned", mdn(1)), "stunned")
		contains(b.cli("audit list"), "release_floor", "release_call", "send_message", "locate", "kick")
	})
}
