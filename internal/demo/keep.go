package demo

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"math"
	"strings"
	"sync"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/account"
	"trunkgate/internal/admin"
	"trunkgate/internal/position"
	"trunkgate/internal/sim"
	"trunkgate/pdt/numbering"
)

// The crews that stay at work after the scenes. The first name is the group's.
var crews = [][]string{{"内攻一组", "内攻组长", "水枪手", "破拆手", "安全员"}, {"供水保障", "供水车", "消火栓东", "消火栓西"}, {"医疗救护", "急救一车", "急救二车", "检伤点"}}

// keep lets the crews go on talking and moving until interrupted.
func (s *stage) keep(ctx context.Context) error {
	password, teams := strings.ToLower(rand.Text()[:12]), make([][]*sim.Terminal, len(crews))
	err := s.play(ctx, func(s *stage) {
		need(admin.Call[account.Edited](s.ctx, s.client, "POST", "/v1/accounts", admin.NewAccount{Name: "demo", Edit: account.Edit{Role: account.Operator, Password: password}}))
		for i := range crews {
			teams[i] = s.muster(i)
		}
	})
	if err != nil {
		return err
	}
	s.printf("\nStill running; press Ctrl-C to stop.\nThe console is at http://%s/ for the account demo, with the password %s\nIn another shell, try:\n  trunkgate --config %s status\n",
		s.daemon.Status().Listening["admin.listen"], password, s.configPath)
	var working sync.WaitGroup
	for i, team := range teams {
		own := *s
		own.out = io.Discard
		working.Go(func() {
			for round := 0; ctx.Err() == nil; round++ {
				if err := own.play(ctx, func(s *stage) { s.work(i, team, round) }); err != nil && ctx.Err() == nil {
					s.printf("A call of %s was disturbed: %v\n", crewGroup(i), err)
				}
				select {
				case <-ctx.Done():
				case <-time.After(time.Duration(1+i) * time.Second):
				}
			}
		})
	}
	working.Wait()
	return nil
}

func crewGroup(crew int) string { return fmt.Sprint(32820901 + crew) }

func (s *stage) muster(crew int) (team []*sim.Terminal) {
	need(admin.Call[admin.Group](s.ctx, s.client, "POST", "/v1/groups", admin.NewGroup{GDN: crewGroup(crew), GroupEdit: gateway.GroupEdit{Name: &crews[crew][0]}}))
	for i, name := range crews[crew][1:] {
		mdn := fmt.Sprint(32820300 + 10*crew + i)
		need(admin.Call[admin.User](s.ctx, s.client, "POST", "/v1/users", admin.NewUser{MDN: mdn, UserEdit: gateway.UserEdit{Name: &name, Groups: &[]string{crewGroup(crew)}}}))
		isi, _ := numbering.Plan{}.Address(mdn, false)
		s.core.Subscribe(isi, "key of "+mdn)
		team = append(team, need(s.world.NewTerminal(s.ctx, sim.TerminalConfig{MDN: mdn, Key: "key of " + mdn, Server: s.terminals[0].Server})))
	}
	return team
}

// work is one call in which each of a crew speaks, after all have reported where they are.
func (s *stage) work(crew int, team []*sim.Terminal, round int) {
	for i, t := range team {
		need(t.Register(s.ctx))
		angle, reach := 2.1*float64(crew)+0.55*float64(i)+0.05*float64(round), 0.002+0.001*float64(i+crew)
		t.SetPosition(position.Fix{Valid: true, Longitude: 119.1231 + reach*math.Cos(angle), Latitude: 34.2324 + 0.6*reach*math.Sin(angle), Accuracy: 10}, s.daemon.Status().Listening["epoc.location_listen"])
		need(admin.Call[admin.Location](s.ctx, s.client, "POST", "/v1/users/"+t.MDN+"/position", admin.None{}))
	}
	caller := need(team[0].Call(s.ctx, crewGroup(crew), sim.CallOptions{}))
	defer func() { _ = caller.Release(s.ctx) }() // an operator may have done so
	for i, t := range team {
		c := need(t.Joined(s.ctx, crewGroup(crew)))
		expect("the floor's verdict", need(c.Press(s.ctx, tbcp.NoPriority)).Type, tbcp.Granted)
		need(c.Talk(s.ctx, s.speech(time.Duration(4+(crew+i+round)%4)*500*time.Millisecond)))
		check(c.LetGo(s.ctx))
		time.Sleep(300 * time.Millisecond)
	}
}
