package gateway

import (
	"fmt"
	"testing"
	"time"
)

func adding(gdn, name string) Regrouping { return Regrouping{Group: Group{GDN: gdn, Name: name}} }

func removing(gdn string) Regrouping { return Regrouping{Group: Group{GDN: gdn}, Remove: true} }

func overwriting(gdn string) Regrouping { return Regrouping{Group: Group{GDN: gdn}, Overwrite: true} }

func (r *orderRig) inGroups(want string) {
	r.t.Helper()
	wantSame(r, "the provisioned and the regrouped list", fmt.Sprint(r.user().Groups, r.user().Regrouped), want)
}

func TestRegroupingChangesWhatTheTerminalAccepted(t *testing.T) {
	withOrderRig(t, func(r *orderRig) {
		r.register()
		results := r.regroup(removing("32820900"), adding("32820955", "搜救"), adding("32820956", ""), adding(handset, "x"))
		wantSame(r, "the results", results,
			"remove 32820900 done, add 32820955 done, add 32820956 unknown_group, add 32820200 state_conflict")
		r.inGroups("[32820901] [32820955]")

		r.regroup(Regrouping{Group: Group{GDN: "32820901", Name: "二组"}, Modify: true})
		renamed, _ := r.dir.Group("32820901")
		wantSame(r, "the group", renamed, Group{GDN: "32820901", GSI: 1048578, Name: "二组", Home: homeLocal})

		wantSame(r, "a list with an unknown group", r.regroup(overwriting("32820902"), overwriting("32820956")),
			"set 32820902 unknown_group, set 32820956 unknown_group")
		r.regroup(overwriting("32820901"), overwriting("32820902"))
		r.inGroups("[32820901] [32820902]")
		_, left := r.dir.Group("32820955")
		wantSame(r, "the deserted dynamic group being left", left, false)

		r.answerWith(CauseGroupRefused)
		wantSame(r, "the result", r.regroup(removing("32820901")), "remove 32820901 group_refused")
		r.inGroups("[32820901] [32820902]")
		r.got("remove 32820900, add 32820955", "rename 32820901", "set 32820901, set 32820902", "remove 32820901")
	})
}

func TestMissedRegroupingsAreMadeOnReturnInTheirOrder(t *testing.T) {
	for cause, absence := range map[Cause][2]func(*orderRig){
		CauseOffline:  {(*orderRig).switchOff, func(r *orderRig) { r.register() }},
		CauseNoAnswer: {func(r *orderRig) { r.answerWith(CauseNoAnswer) }, (*orderRig).heartbeat},
		CauseBarred: {
			func(r *orderRig) { r.edit(UserEdit{State: new("stunned")}) },
			func(r *orderRig) { r.edit(UserEdit{State: new("active")}) },
		},
	} {
		t.Run(string(cause), func(t *testing.T) {
			withOrderRig(t, func(r *orderRig) {
				r.register()
				absence[0](r)
				for range 2 {
					wantSame(r, "the result", r.regroup(adding("32820902", "")), "add 32820902 "+string(cause)+" (waits)")
				}
				r.regroup(removing("32820902"), removing("32820900"))
				r.inGroups("[32820900 32820901] []")
				r.takeOver()
				r.pass(silence)
				r.answerWith(Done)
				absence[1](r)
				r.got("add 32820902", "remove 32820902, remove 32820900")
				r.inGroups("[32820901] []")
				wantSame(r, "what waits", len(r.waiting()), 0)
			})
		})
	}
}

func TestWaitingRegroupingsAreBoundedAndCanBeCancelled(t *testing.T) {
	withOrderRig(t, func(r *orderRig) {
		for n := range maxOwedRegroupings {
			r.regroup(adding(fmt.Sprint(32821900+n), "x"))
		}
		wantSame(r, "one too many", r.regroup(adding("32820902", "")), "add 32820902 no_resources")
		r.regroup(overwriting("32820902"))
		wantSame(r, "what waits behind a new list", fmt.Sprint(r.waiting()), "[regroup]")
		r.do(func() { r.g.CancelOrders(handset) })
		r.register()
		r.got()
	})
}

func TestATerminalFetchesItsListAgainWhenARegroupingCannotBeStored(t *testing.T) {
	withOrderRig(t, func(r *orderRig) {
		r.register()
		r.store.setDown(true)
		wantSame(r, "the result", r.regroup(adding("32820902", "")), "add 32820902 abnormal")
		r.pass(time.Second)
		r.got("add 32820902", "notice")
		r.inGroups("[32820900 32820901] []")
	})
}

func TestAnOperatorsGroupsOverruleARegroupingThatWaits(t *testing.T) {
	withOrderRig(t, func(r *orderRig) {
		r.regroup(removing("32820900"))
		r.edit(UserEdit{Groups: &[]string{"32820900"}})
		r.register()
		r.pass(time.Minute)
		r.inGroups("[32820900] []")
		wantSame(r, "the orders that wait", fmt.Sprint(r.waiting()), "[]")
	})
}
