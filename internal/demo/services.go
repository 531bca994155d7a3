package demo

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/admin"
	"trunkgate/internal/position"
	"trunkgate/internal/sim"
)

func services(s *stage) {
	const report, answer = "三楼东侧有被困人员", "收到，云梯车正在就位"
	check(s.terminals[0].Write(s.ctx, radio, report))
	expect("the radio's text", need(s.core.Read(s.ctx)).Text, report)
	s.say("%s writes %q to the radio: UTF-16 in, GB2312 out", cast[0].mdn, report)
	check(s.core.Write(s.ctx, radioAddress, fmt.Sprintf("g:%d", groupAddress), answer))
	for _, t := range s.terminals {
		expect("the group's text", need(t.Read(s.ctx)), sim.Text{From: radio, Text: answer})
	}
	s.say("the radio writes %q to the group, and all %d terminals have it", answer, len(s.terminals))

	searcher, isi := s.terminals[2], cast[2].isi
	fix := position.Fix{Valid: true, Longitude: 119.123133, Latitude: 34.232443, Accuracy: 10}
	searcher.SetPosition(fix, s.daemon.Status().Listening["epoc.location_listen"])
	pushed := need(s.core.Locate(s.ctx, isi))
	expect("the pushed position being the terminal's", bytes.Equal(pushed, position.EncodePush("32820202", fix, binary.BigEndian)), true)
	s.say("the dispatcher pulls the position of %s: %.6f E, %.6f N", searcher.MDN, fix.Longitude, fix.Latitude)
}

// until polls the admin API.
func until[T any](s *stage, path string, done func(T) bool) {
	for !done(need(admin.Get[T](s.ctx, s.client, path))) {
		time.Sleep(5 * time.Millisecond)
	}
}

func (s *stage) untilFloorBy(who string) {
	until(s, "/v1/calls/"+group, func(c admin.LiveCall) bool { return c.FloorBy == who })
}

func island(s *stage) {
	check(s.terminals[2].Deregister(s.ctx))
	caller := need(s.terminals[0].Call(s.ctx, group, sim.CallOptions{Talk: true}))
	member := need(s.terminals[1].Joined(s.ctx, group))
	words, began := s.speech(1600*time.Millisecond), time.Now()
	talked := make(chan error, 1)
	go func() { _, err := caller.Talk(s.ctx, words); talked <- err }()
	time.Sleep(200 * time.Millisecond)
	s.core.Die()
	died := time.Now()
	s.say("%s is talking when the eSCC dies", cast[0].mdn)
	s.untilFloorBy("gateway")
	s.say("after %s, with heartbeats every 400 ms, the gateway raises an alarm and takes over the floor", since(died))
	check(<-talked)
	check(caller.LetGo(s.ctx))
	s.compare(cast[1].mdn, member, words, began)

	expect("AuthType", need(s.terminals[2].Register(s.ctx)).AuthType, 1)
	late := need(s.terminals[2].Joined(s.ctx, group))
	expect("the floor's verdict", need(late.Press(s.ctx, tbcp.NoPriority)).Type, tbcp.Granted)
	check(late.LetGo(s.ctx))
	s.say("%s registers by password instead, enters the call and gets the floor", cast[2].mdn)

	s.core.Revive()
	began = time.Now()
	for _, who := range cast {
		need(s.core.Subscriber(s.ctx, who.isi, true))
	}
	s.untilFloorBy("city")
	s.say("the eSCC returns knowing nothing; in %s all %d terminals have passed its AuC and the call is bridged again", since(began), len(cast))
	expect("the floor's verdict", need(late.Press(s.ctx, tbcp.NoPriority)).Type, tbcp.Granted)
	words = s.speech(300 * time.Millisecond)
	began = need(late.Talk(s.ctx, words))
	check(late.LetGo(s.ctx))
	s.compare("the radio side", need(s.core.Joined(s.ctx, groupAddress)), words, began)
	check(caller.Release(s.ctx))
}
