package demo

import (
	"strings"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
)

func (s *stage) speech(d time.Duration) []byte {
	s.seed++
	return sim.Speech(media.NVOC, d, s.seed)
}

// talker waits for Taken and returns the number in it.
func (s *stage) talker(c *sim.Call) string {
	number, _, _ := strings.Cut(strings.TrimPrefix(need(c.Next(s.ctx, tbcp.Taken)).URI, "sip:"), "@")
	return number
}

func (s *stage) register(i int) {
	began := time.Now()
	r := need(s.terminals[i].Register(s.ctx))
	took := since(began)
	expect("AuthType", r.AuthType, 2)
	expect("the network's proof", r.NetworkProven, true)
	need(s.core.Subscriber(s.ctx, cast[i].isi, true))
	s.say("%s (%s) is registered as ISI %d, each side proven to the other, in %s", cast[i].mdn, r.Extension.Get("NAME"), cast[i].isi, took)
}

func registration(s *stage) {
	s.register(0)
	s.register(1)
	s.say("the second is behind NAT; its heartbeat is answered with LifeTime=%d", need(s.terminals[1].Heartbeat(s.ctx)))
	config := s.terminals[0].TerminalConfig
	config.Key = "a guess"
	impostor := need(s.world.NewTerminal(s.ctx, config))
	_, err := impostor.Register(s.ctx)
	forbidden(err)
	_, err = impostor.Call(s.ctx, group, sim.CallOptions{Talk: true})
	forbidden(err)
	s.say("an impostor has %s's number and password but not its key: it can neither register nor call", cast[0].mdn)
}

func groupCall(s *stage) {
	began := time.Now()
	caller := need(s.terminals[0].Call(s.ctx, group, sim.CallOptions{Talk: true}))
	expect("the floor's verdict", need(caller.Verdict(s.ctx)).Type, tbcp.Granted)
	s.say("%s calls group %s and has the eSCC's floor in %s (YJ/T 43.2 allows 700 ms)", cast[0].mdn, group, since(began))
	radios := need(s.core.Joined(s.ctx, groupAddress))

	words := s.speech(1000 * time.Millisecond)
	began = need(caller.Talk(s.ctx, words))
	check(caller.LetGo(s.ctx))
	member := need(s.terminals[1].Joined(s.ctx, group))
	heard := s.compare("the radio side", radios, words, began)
	expect("the talker that radios see", heard[0].Source, cast[0].isi)
	s.say("radios see ISI %d talking; 20 ms packets were re-packed to 60 ms", heard[0].Source)
	s.compare(cast[1].mdn, member, words, began)
	expect("the talker that terminals see", s.talker(member), cast[0].mdn)

	check(radios.Holder(s.ctx, 0))
	expect("the radio's grant", radios.Press(radioAddress, 8), true)
	expect("the talker that terminals see", s.talker(member), radio)
	s.say("radio %s presses its button, and the terminals show its number", radio)
	expect("the floor's verdict", need(member.Press(s.ctx, tbcp.NoPriority)).Type, tbcp.Deny)
	s.say("%s presses too, and is denied", cast[1].mdn)
	words = s.speech(960 * time.Millisecond)
	began = need(radios.Talk(s.ctx, radioAddress, words))
	radios.LetGo()
	s.compare(cast[0].mdn, caller, words, began)
	s.compare(cast[1].mdn, member, words, began)

	need(member.Next(s.ctx, tbcp.Idle))
	began = time.Now()
	expect("the floor's verdict", need(member.Press(s.ctx, tbcp.NoPriority)).Type, tbcp.Granted)
	s.say("%s presses again, and is granted in %s (650 ms allowed)", cast[1].mdn, since(began))
	check(member.LetGo(s.ctx))
	check(caller.Release(s.ctx))
	need(member.Ended(s.ctx))
	need(radios.Ended(s.ctx))
	s.say("the caller releases the call on both sides")
}

func emergency(s *stage) {
	radios := need(s.core.Call(s.ctx, groupAddress, sim.RadioCallInfo{Caller: radioAddress, Priority: 8, CallInfo: profile.CallInfo{Floor: true}}))
	words := s.speech(480 * time.Millisecond)
	began := need(radios.Talk(s.ctx, radioAddress, words))
	commander := need(s.terminals[0].Joined(s.ctx, group))
	expect("the caller", commander.Extension().Get("CallerMDN"), radio)
	s.say("radio %s calls the group and speaks at once, while the terminals are still being invited", radio)
	s.compare(cast[0].mdn, commander, words, began)

	s.register(2)
	late := need(s.terminals[2].Joined(s.ctx, group))
	expect("the talker that the latecomer sees", s.talker(late), radio)
	s.say("%s is brought into the running call", cast[2].mdn)

	began = time.Now()
	alarm := need(s.terminals[1].Call(s.ctx, group, sim.CallOptions{Talk: true, Emergency: true}))
	expect("the floor's verdict", need(alarm.Verdict(s.ctx)).Type, tbcp.Granted)
	s.say("%s presses the emergency button and takes the floor from the radio in %s", cast[1].mdn, since(began))
	words = s.speech(500 * time.Millisecond)
	began = need(alarm.Talk(s.ctx, words))
	check(alarm.LetGo(s.ctx))
	s.compare("the radio side", radios, words, began)
	s.compare(cast[0].mdn, commander, words, began)

	radios.Release(0x24)
	for _, c := range []*sim.Call{commander, late, alarm} {
		expect("the cause of the release", need(c.Ended(s.ctx)), 0x24)
	}
	s.say("the eSCC releases the call")
}
