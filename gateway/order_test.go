package gateway

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

func TestAKillThatIsRefusedHoldsAsAStun(t *testing.T) {
	withOrderRig(t, func(r *orderRig) {
		r.register()
		r.answerWith(CauseNotPermitted)
		wantSame(r, "the kill's answer", r.order(Killed), CauseNotPermitted)
		wantSame(r, "the state", r.user().State, Stunned)
		r.answerWith(Done)
		wantSame(r, "the revive's answer", r.order(Active), Done)
		wantSame(r, "the state", r.user().State, Active)
		wantSame(r, "the kill's answer", r.order(Killed), Done)
		wantSame(r, "the revive's answer", r.order(Active), CauseBarred)
		wantSame(r, "authenticating", r.register(), false)
		r.got("kill 70ce70", "revive 70ce70", "kill 70ce70")
		wantSame(r, "the token of an answered order being stored", strings.Contains(r.store.ever.String(), "70ce70"), false)
	})
}

func TestAMissedOrderHoldsAndIsDeliveredOnReturn(t *testing.T) {
	for _, state := range []State{Stunned, Killed, Active} {
		for _, absence := range []Cause{CauseOffline, CauseNoAnswer} {
			for _, takeover := range []bool{false, true} {
				order := Order{State: state}.Name()
				t.Run(fmt.Sprint(order, " ", absence, " takeover ", takeover), func(t *testing.T) {
					withOrderRig(t, func(r *orderRig) { missAnOrder(r, state, absence, takeover) })
				})
			}
		}
	}
}

func missAnOrder(r *orderRig, state State, absence Cause, takeover bool) {
	r.register()
	if state == Active {
		r.order(Stunned)
		r.got("stun 70ce70")
	}
	r.answerWith(CauseNoAnswer)
	if absence == CauseOffline {
		r.switchOff()
	}
	wantSame(r, "the answer", r.order(state), absence)
	wantSame(r, "the state", r.user().State, state)
	wantSame(r, "the token being exported", strings.Contains(fmt.Sprintf("%s", r.dir.Export()), "70ce70"), false)
	if takeover {
		r.takeOver()
		r.pass(silence)
	}
	r.answerWith(Done)
	if absence == CauseOffline || state == Killed {
		r.register()
	} else {
		r.heartbeat()
	}
	r.got(Order{State: state}.Name() + " 70ce70")
	wantSame(r, "the state", r.user().State, state)
	r.heartbeat()
	r.pass(time.Minute)
	r.got()
	wantSame(r, "the token being kept", strings.Contains(fmt.Sprintf("%s", r.store.Records(keptTable)), "70ce70"), false)
}

func TestAnOrderThatIsRefusedOnReturn(t *testing.T) {
	withOrderRig(t, func(r *orderRig) {
		r.answerWith(CauseNotPermitted)
		r.order(Killed)
		r.register()
		r.got("kill 70ce70", "kick register_again")
		wantSame(r, "the state after a refused kill", r.user().State, Stunned)
		r.order(Active)
		r.order(Active)
		wantSame(r, "the state", r.user().State, Active)
		r.register()
		r.got("revive 70ce70")
		wantSame(r, "the state after a refused revive", r.user().State, Stunned)
	})
}

func TestAKillThatHasNotArrivedCanBeWithdrawn(t *testing.T) {
	for name, c := range map[string]struct {
		withdraw func(*orderRig)
		received []string
	}{
		"by a revive":      {func(r *orderRig) { r.order(Active) }, []string{"revive 70ce70"}},
		"by its new state": {func(r *orderRig) { r.edit(UserEdit{State: new("active")}) }, nil},
		"with its user": {func(r *orderRig) {
			r.must(r.dir.DeleteUser(r.t.Context(), handset))
			_, err := r.dir.AddUser(r.t.Context(), handset, UserEdit{})
			r.must(err)
		}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			withOrderRig(t, func(r *orderRig) {
				r.order(Killed)
				wantSame(r, "a stun's answer", r.order(Stunned), CauseBarred)
				c.withdraw(r)
				r.pass(time.Second)
				r.takeOver()
				r.register()
				r.got(c.received...)
				wantSame(r, "the state", r.user().State, Active)
			})
		})
	}
}

func TestAnOperatorsKillIsNotUndoneByTheHandset(t *testing.T) {
	withOrderRig(t, func(r *orderRig) {
		r.edit(UserEdit{State: new("killed")})
		r.order(Killed)
		wantSame(r, "a revive's answer", r.order(Active), CauseBarred)
		r.answerWith(CauseNotPermitted)
		r.register()
		r.got("kill 70ce70")
		wantSame(r, "the state", r.user().State, Killed)
	})
}

func TestAnOrderUnderWayFollowsItsTerminalAndOutlivesTheBox(t *testing.T) {
	for name, mishap := range map[string]func(*orderRig){"move": func(r *orderRig) { r.register() }, "takeover": (*orderRig).takeOver} {
		t.Run(name, func(t *testing.T) {
			withOrderRig(t, func(r *orderRig) {
				r.register()
				r.answerWith(CauseNoAnswer)
				r.do(func() { r.g.Obey(handset, Order{State: Killed, Token: "70ce70"}, func(Cause) {}) })
				r.pass(orderPatience)
				wantSame(r, "the state meanwhile", r.user().State, Stunned)
				r.answerWith(Done)
				mishap(r)
				r.got("kill 70ce70")
				r.pass(silence)
				wantSame(r, "the state", r.user().State, Killed)
				wantSame(r, "what waits", len(r.waiting()), 0)
			})
		})
	}
}

func TestASlowReviveDoesNotUndoALaterStun(t *testing.T) {
	withOrderRig(t, func(r *orderRig) {
		r.register()
		r.order(Stunned)
		var told []Cause
		r.do(func() {
			r.g.Obey(handset, Order{State: Active}, func(cause Cause) { told = append(told, cause) })
			r.g.Obey(handset, Order{State: Stunned}, func(cause Cause) { told = append(told, cause) })
		})
		wantSame(r, "the answers", fmt.Sprintf("%q", told), `["barred" ""]`)
		wantSame(r, "the state", r.user().State, Stunned)
	})
}

func TestAStunHoldsAndIsListedWhileTheStoreIsAway(t *testing.T) {
	withOrderRig(t, func(r *orderRig) {
		r.register()
		r.store.setDown(true)
		wantSame(r, "the answer", r.order(Stunned), Done)
		wantSame(r, "the listed state", r.dir.Users()[0].State, Stunned)
		r.store.setDown(false)
		r.pass(storeRetry)
		r.takeOver()
		wantSame(r, "the stored state", r.user().State, Stunned)
	})
}

func TestAChangedListIsToldWhenTheTerminalCanTakeIt(t *testing.T) {
	change := UserEdit{Permissions: &[]string{"gis"}}
	for name, story := range map[string]func(r *orderRig){
		"stunned": func(r *orderRig) {
			r.order(Stunned)
			r.edit(change)
			r.takeOver()
			r.got("stun 70ce70")
			r.order(Active)
			r.got("revive 70ce70", "notice")
		},
		"started while stunned": func(r *orderRig) {
			r.switchOff()
			r.edit(UserEdit{State: new("stunned")})
			r.register()
			r.got()
			r.edit(UserEdit{State: new("active")})
			r.got("notice")
		},
		"silent": func(r *orderRig) {
			r.answerWith(CauseNoAnswer)
			r.edit(change)
			r.pass(silence)
			r.answerWith(Done)
			r.heartbeat()
			r.got("notice")
		},
		"silent, without heartbeats": func(r *orderRig) {
			r.answerWith(CauseNoAnswer)
			r.must(r.dir.DeleteGroup(r.t.Context(), "32820901"))
			r.pass(time.Second)
			r.answerWith(Done)
			r.pass(silence + catchUpRetry)
			r.got("notice")
		},
		"off": func(r *orderRig) {
			r.switchOff()
			r.edit(change)
			r.takeOver()
			r.register()
			r.got("notice")
		},
		"a group moved and renamed at once": func(r *orderRig) {
			_, err := r.dir.SetGroup(r.t.Context(), "32820900", GroupEdit{Name: new("new"), GSI: new(int64(77))})
			r.must(err)
			r.pass(time.Second)
			r.got("notice")
		},
	} {
		t.Run(name, func(t *testing.T) {
			withOrderRig(t, func(r *orderRig) {
				r.register()
				story(r)
				r.heartbeat()
				r.got()
				wantSame(r, "the records that are left", len(r.store.Records(keptTable)), 0)
			})
		})
	}
}

func TestAMissedRequestForPositionsIsSentForTheRestOfItsTime(t *testing.T) {
	for away, want := range map[time.Duration][]string{
		98 * time.Second: {"every 5 for 500", "pull"}, 11 * time.Minute: {"pull"}, 2 * time.Hour: nil,
	} {
		withOrderRig(t, func(r *orderRig) {
			for _, reporting := range []*Reporting{{Cycle: 9, Duration: 9000}, {Cycle: 5, Duration: 600}, nil} {
				cause := awaitOutcome(r, func(done func(Cause)) { r.g.Locate(handset, Party{}, reporting, done) })
				wantSame(r, "the answer", cause, CauseOffline)
			}
			r.pass(away)
			r.register()
			r.got(want...)
			wantSame(r, "the records that are left", len(r.store.Records(keptTable)), 0)
		})
	}
}

// Whatever happens in between, an obedient handset ends up in the state that the gateway enforces.
func TestTheHandsetAndTheGatewayAgreeInTheEnd(t *testing.T) {
	for seed := range uint64(40) {
		withOrderRig(t, func(r *orderRig) {
			random := rand.New(rand.NewPCG(seed, 0))
			steps := []func(){
				func() { r.order(Stunned) }, func() { r.order(Active) }, func() { r.order(Active) },
				func() { r.answerWith(Done) }, func() { r.answerWith(CauseNoAnswer) },
				func() { r.register() }, func() { r.register() }, r.switchOff, r.heartbeat, r.takeOver,
				func() { r.order([]State{Killed, Stunned, Stunned}[random.IntN(3)]) },
			}
			for range 20 {
				steps[random.IntN(len(steps))]()
			}
			r.pass(silence)
			r.answerWith(Done)
			r.register()
			obeyed := Active
			for _, request := range r.received {
				if state, isOrder := map[string]State{"stun": Stunned, "kill": Killed, "revive": Active}[strings.Fields(request)[0]]; isOrder {
					obeyed = state
				}
			}
			wantSame(r, fmt.Sprint("with seed ", seed, ", the handset's state"), obeyed, r.user().State)
		})
	}
}

func TestAKillThatIsCancelledBeforeItArrivesCanBeRevived(t *testing.T) {
	withOrderRig(t, func(r *orderRig) {
		r.order(Killed)
		r.do(func() { r.g.CancelOrders(handset) })
		r.pass(time.Second)
		wantSame(r, "the state", r.user().State, Stunned)
		r.register()
		wantSame(r, "the revive's answer", r.order(Active), Done)
		wantSame(r, "the state", r.user().State, Active)
	})
}
