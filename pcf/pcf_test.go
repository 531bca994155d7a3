package pcf

import (
	"context"
	"encoding/json"
	"io"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"testing"
	"time"

	"trunkgate/gateway"
)

const (
	normalRules = "40000:PRIO_9 40001:PRIO_9"
	urgentRules = "40000:PRIO_16 40001:PRIO_16"
)

func runEach(t *testing.T, test func(*rig)) {
	for _, kind := range dialects {
		t.Run(string(kind), func(t *testing.T) { run(t, kind, test) })
	}
}

// loseAnswer does the work, and resets the stream.
func loseAnswer(_ http.ResponseWriter, _ *http.Request, apply func() func()) {
	apply()
	panic(http.ErrAbortHandler)
}

func answerAfter(d time.Duration) mishap {
	return func(_ http.ResponseWriter, r *http.Request, apply func() func()) {
		answer := apply()
		select {
		case <-time.After(d):
			answer()
		case <-r.Context().Done():
		}
	}
}

func refuse(status int, body string) mishap {
	return func(w http.ResponseWriter, _ *http.Request, _ func() func()) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestOnlyMediaFlowsGetTheWholeRate(t *testing.T) {
	control := udp(2, 40003, true)
	control.Ours = netip.MustParseAddrPort("[::]:40003")
	control.Theirs = netip.MustParseAddrPort("[::ffff:198.51.100.2]:0")
	described := new(Adapter).describe(gateway.Bearer{UE: ue(2), Components: []gateway.Component{
		{Kind: gateway.Video, Kbps: 4000, Flows: []gateway.Flow{udp(2, 40000, false), udp(3, 40001, true)}},
		{Kind: gateway.Video, Flows: []gateway.Flow{control}},
	}})
	want := `{"afAppId":"urn:urn-7:3gpp-service.ims.icsi.mcvideo","mcVideoId":"mcpttp","resPrio":"PRIO_7",` +
		`"medComponents":{"2":{"medCompN":2,"medType":"VIDEO","fStatus":"ENABLED",` +
		`"marBwUl":"4000 Kbps","marBwDl":"4000 Kbps","resPrio":"PRIO_7",` +
		`"preemptCap":"NOT_PREEMPT","preemptVuln":"PREEMPTABLE","medSubComps":{` +
		`"1":{"fNum":1,"fDescs":["permit out 17 from 192.0.2.10 40000 to 198.51.100.2 50000",` +
		`"permit in 17 from 198.51.100.2 50000 to 192.0.2.10 40000"],` +
		`"flowUsage":"NO_INFO","marBwUl":"4000 Kbps","marBwDl":"4000 Kbps"},` +
		`"2":{"fNum":2,"fDescs":["permit out 17 from any 40003 to 198.51.100.2",` +
		`"permit in 17 from 198.51.100.2 to any 40003"],` +
		`"flowUsage":"RTCP","marBwUl":"200 Kbps","marBwDl":"200 Kbps"}}}}}`
	if got := string(encode(*described)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestAnUpgradeTakesOnePatchAndKeepsTheEvents(t *testing.T) {
	runEach(t, func(r *rig) {
		r.want("a", voice(2, 40000))
		r.want("a", urgent(voice(2, 40000)))
		r.expectSessions("1:2")
		r.expect("rules", r.pcf.installed(), urgentRules)
		r.expect("requests", r.pcf.log(), "POST app-sessions, PATCH 1")
	})
}

func TestAPatchThatFree5GCRefusesDoesNotPassForOneOfTheOtherForm(t *testing.T) {
	run(t, free5GC, func(r *rig) {
		r.want("a", voice(2, 40000))
		r.pcf.suffer(refuse(http.StatusBadRequest, ""))
		r.want("a", voice(2, 40002))
		r.expectState("a", "failed")
		r.pass(refusalTime)
		r.expectSessions("1:2")
		r.expectState("a", "granted")
	})
}

func TestABearerFollowsEveryChangeOfItsFlows(t *testing.T) {
	runEach(t, func(r *rig) {
		both := voice(2, 40000)
		picture := gateway.Component{Kind: gateway.Video, Flows: []gateway.Flow{udp(2, 40004, false)}}
		both.Components = append(both.Components, picture)
		for _, step := range []struct {
			bearer gateway.Bearer
			rules  string
		}{
			{both, normalRules + " 40004:PRIO_9"},
			{voice(2, 40000), normalRules},
			{voice(2, 40002), "40002:PRIO_9 40003:PRIO_9"},
			{voice(2, 40000), normalRules},
			{gateway.Bearer{}, ""},
		} {
			r.want("a", step.bearer)
			r.expect("alarm", r.alarm(), "")
			r.pass(2 * time.Second)
			r.expect("rules", r.pcf.installed(), step.rules)
		}
		r.expectSessions("")
	})
}

func TestAChangeWhoseAnswerIsLostIsUndone(t *testing.T) {
	runEach(t, func(r *rig) {
		r.want("a", voice(2, 40000))
		r.pcf.suffer(loseAnswer)
		r.want("a", urgent(voice(2, 40000)))
		r.want("a", voice(2, 40000))
		r.expect("rules", r.pcf.installed(), normalRules)
		r.expectState("a", "granted")
	})
}

func TestARefusalIsExplainedAndDoesNotHoldForEver(t *testing.T) {
	run(t, open5GS, func(r *rig) {
		r.pcf.suffer(refuse(http.StatusForbidden, `{"title":"No PCC Rule in DB"}`))
		r.want("a", voice(2, 40000))
		r.pass(4 * time.Minute)
		if !strings.Contains(r.alarm(), "No PCC Rule in DB") {
			r.Errorf("the alarm %q lacks the PCF's reason", r.alarm())
		}
		r.expectSessions("")
		r.pass(2 * time.Minute)
		r.expectState("a", "granted")
	})
}

func TestAnEmergencyDoesNotWaitOutAPause(t *testing.T) {
	run(t, standard, func(r *rig) {
		r.pcf.suffer(refuse(http.StatusInternalServerError, ""))
		r.want("a", voice(2, 40000))
		r.want("a", urgent(voice(2, 40000)))
		r.expect("rules", r.pcf.installed(), urgentRules)
	})
}

func TestEveryFormOfTerminationBringsANewBearer(t *testing.T) {
	whole := `{"termCause":"PDU_SESSION_TERMINATION","resUri":"` + sessionRoot + `1"}`
	for _, c := range [][2]string{
		{"/terminate", whole}, {"", whole}, {"/", whole}, {"/terminate", ""}, {"/terminate", `{"termCause":"NEW"}`},
	} {
		run(t, open5GS, func(r *rig) {
			r.want("a", voice(2, 40000))
			r.callBack(c[0], c[1], http.StatusNoContent)
			r.expectState("a", "failed")
			r.pass(2 * time.Second)
			r.expectSessions("2:2")
			r.expectState("a", "granted")
		})
	}
}

func TestCallbacksThatSayNothingOfOurSessionChangeNothing(t *testing.T) {
	run(t, standard, func(r *rig) {
		r.want("a", voice(2, 40000))
		r.callBack("", "", http.StatusBadRequest)
		r.callBack("/notify", "", http.StatusBadRequest)
		r.callBack("/terminate", "{", http.StatusBadRequest)
		r.callBack("/other", `{"termCause":"NEW"}`, http.StatusBadRequest)
		r.callBack("X/terminate", "", http.StatusNotFound)
		r.callBack("/terminate", `{"resUri":"`+sessionRoot+`7"}`, http.StatusNoContent)
		r.expect("requests", r.pcf.log(), "POST app-sessions")
		r.expectState("a", "granted")
	})
}

func TestCallbacksThatOvertakeTheCreationsAnswerCount(t *testing.T) {
	for suffix, body := range map[string]string{"/terminate": "", "": `{"evNotifs":[{"event":"FAILED_RESOURCES_ALLOCATION"}]}`} {
		run(t, open5GS, func(r *rig) {
			r.pcf.suffer(answerAfter(time.Second))
			r.want("a", voice(2, 40000))
			r.callBack(suffix, body, http.StatusNoContent)
			r.pass(time.Second)
			r.expectState("a", "failed")
		})
	}
}

func TestEachFlowHasItsOwnOutcome(t *testing.T) {
	spell := strings.NewReplacer(
		"FAILED", `"event":"FAILED_RESOURCES_ALLOCATION"`, "SUCCESS", `"event":"SUCCESSFUL_RESOURCES_ALLOCATION"`,
		"QOS", `"evNotifs":[{"event":"QOS_NOTIF"}]`, "VOICE", `"flows":[{"medCompN":1,"fNums":[1]}]`,
		"FLOOR", `"flows":[{"medCompN":1,"fNums":[2]}]`,
	)
	run(t, standard, func(r *rig) {
		r.want("a", voice(2, 40000))
		for _, step := range [][2]string{
			{`"evNotifs":[{FAILED,VOICE},{SUCCESS,FLOOR}]`, "failed"},
			{`"evNotifs":[{SUCCESS,FLOOR}]`, "failed"},
			{`QOS,"qncReports":[{"notifType":"GUARANTEED"}]`, "failed"},
			{`"evNotifs":[{SUCCESS}],"succResourcAllocReports":[{FLOOR}]`, "failed"},
			{`"evNotifs":[{SUCCESS,"flows":[{"medCompN":1}]}]`, "granted"},
			{`QOS,"qncReports":[{"notifType":"NOT_GUARANTEED",VOICE},{"notifType":"GUARANTEED",FLOOR}]`, "failed"},
			{`QOS`, "failed"},
			{`QOS,"qncReports":[{"notifType":"GUARANTEED",VOICE}]`, "granted"},
			{`"evNotifs":[{FAILED,FLOOR},{SUCCESS,VOICE}]`, "failed"},
			{`"evNotifs":[{SUCCESS}]`, "granted"},
			{`"evNotifs":[{FAILED},{SUCCESS}]`, "failed"},
			{`"evNotifs":[{SUCCESS,FLOOR}]`, "failed"},
		} {
			r.callBack("/notify", "{"+spell.Replace(step[0])+"}", http.StatusNoContent)
			r.expectState("a", step[1])
		}
		r.stop()
		r.start(map[string]gateway.Bearer{"a": voice(2, 40000)})
		r.expectState("a", "failed")
	})
}

func TestBearersReturnAfterThePCFHasRestarted(t *testing.T) {
	for _, away := range []time.Duration{0, time.Minute} {
		runEach(t, func(r *rig) {
			r.want("a", voice(2, 40000))
			r.pcf.stop()
			r.pass(away)
			r.pcf.start()
			r.want("b", voice(3, 40002))
			r.pass(10 * time.Second)
			r.expectSessions("1:3 2:2")
			r.end("a")
			r.expectSessions("1:3")
			r.expectState("b", "granted")
		})
	}
}

func TestADeletionFromBeforeARestartSparesNewerSessions(t *testing.T) {
	runEach(t, func(r *rig) {
		r.want("a", voice(2, 40000))
		r.pcf.stop()
		r.end("a")
		r.want("b", voice(3, 40002))
		r.pass(time.Minute)
		r.pcf.start()
		r.pass(time.Minute)
		r.expect("rules", r.pcf.installed(), "40002:PRIO_9 40003:PRIO_9")
		r.expectState("b", "granted")
	})
}

func TestAnotherApplicationsSessionAtOurOldURIIsLeftAlone(t *testing.T) {
	run(t, free5GC, func(r *rig) {
		r.want("a", voice(2, 40000))
		r.pcf.stop()
		r.end("a")
		r.pcf.start()
		r.pcf.mu.Lock()
		r.pcf.create(&fakeData{UeIpv4: ue(2).String(), NotifURI: "http://ims.example/1", EvSubsc: json.RawMessage("{}")})
		r.pcf.mu.Unlock()
		r.pass(time.Minute)
		r.expectSessions("1:2")
	})
}

func TestALateAnswerLeaksNothing(t *testing.T) {
	for _, ends := range []time.Duration{0, 45 * time.Second, 3 * time.Minute} {
		runEach(t, func(r *rig) {
			r.pcf.suffer(answerAfter(2 * time.Minute))
			r.want("a", voice(2, 40000))
			r.pass(ends)
			if ends > 0 {
				r.expect("rules", r.pcf.installed(), normalRules)
			}
			r.end("a")
			r.pass(3 * time.Minute)
			r.expectSessions("")
			r.expect("records", strconv.Itoa(len(r.store.Records("kept"))), "0")
		})
	}
}

func TestALostAnswerLeaksOnlyWhatCannotBeFound(t *testing.T) {
	for _, takeover := range []bool{false, true} {
		runEach(t, func(r *rig) {
			r.pcf.suffer(loseAnswer)
			r.want("a", voice(2, 40000))
			if takeover {
				r.stop()
				r.start(nil)
			}
			r.end("a")
			r.pass(2 * time.Hour)
			want := map[dialect][3]string{
				standard: {"", "", "0"}, free5GC: {"1:2", "", "1"}, open5GS: {"1:2", normalRules, "1"},
			}[r.pcf.dialect]
			r.expectSessions(want[0])
			r.expect("rules", r.pcf.installed(), want[1])
			r.expect("unaccounted", strconv.FormatUint(r.counters.Values()["bearers_unaccounted"], 10), want[2])
		})
	}
}

func TestADoubleThatACallbackRevealsGoesWithoutTheFlows(t *testing.T) {
	run(t, free5GC, func(r *rig) {
		r.pcf.suffer(loseAnswer)
		r.want("a", voice(2, 40000))
		r.pass(2 * time.Second)
		r.callBack("", `{"evSubsUri":"`+sessionRoot+`1/events-subscription","evNotifs":[{"event":"QOS_NOTIF"}]}`, http.StatusNoContent)
		r.expectSessions("2:2")
		r.expect("rules", r.pcf.installed(), normalRules)
	})
}

func TestASessionOfTheFirstReleaseIsTakenOver(t *testing.T) {
	run(t, open5GS, func(r *rig) {
		r.want("a", voice(2, 40000))
		r.stop()
		r.store.tables["kept"] = nil
		record := `{"token":"T","key":"a","ue":"198.51.100.2","uri":"` + sessionRoot + `1","has":{"resPrio":"PRIO_9"},"doubtful":true}`
		_ = r.store.Commit(context.Background(), []gateway.Change{{Table: "kept", Key: "pcf T", Value: []byte(record)}})
		r.start(nil)
		r.pass(time.Second)
		r.expectSessions("")
	})
}

// Whatever befalls the exchanges, the PCF ends up with exactly what is wanted.
func TestBearersConvergeAfterAnyMishaps(t *testing.T) {
	for seed := range uint64(45) {
		kind := dialects[seed%3]
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			run(t, kind, func(r *rig) {
				random := rand.New(rand.NewPCG(seed, 0))
				for range 30 {
					n := byte(random.IntN(3))
					key, b := strconv.Itoa(int(n)), voice(n, 40000+2*uint16(n))
					switch random.IntN(8) {
					case 0:
						r.pcf.stop()
						r.pass(time.Duration(random.IntN(2)) * 20 * time.Second)
						r.pcf.start()
					case 1:
						r.pcf.suffer(answerAfter(time.Duration(random.IntN(50)) * time.Second))
					case 2:
						r.pcf.suffer(refuse(http.StatusServiceUnavailable, ""))
					case 3, 4:
						r.end(key)
					default:
						b.Emergency = random.IntN(2) == 0
						r.want(key, b)
					}
					r.pass(time.Duration(random.IntN(3000)) * time.Millisecond)
				}
				r.end("1")
				r.end("2")
				r.want("0", urgent(voice(0, 40000)))
				r.pass(5 * time.Minute)
				r.expect("rules", r.pcf.installed(), urgentRules)
				r.expect("sessions", strconv.Itoa(len(strings.Fields(r.pcf.summary()))), "1")
				r.expectState("0", "granted")
			})
		})
	}
}

func FuzzCallback(f *testing.F) {
	f.Add("notify", `{"evNotifs":[{"event":"FAILED_RESOURCES_ALLOCATION","flows":[{"medCompN":1,"fNums":[2]}]}]}`)
	f.Add("", `{"resUri":"x"}`)
	described := new(Adapter).describe(voice(2, 40000))
	f.Fuzz(func(t *testing.T, operation, body string) {
		c, _ := readCallback(operation, []byte(body))
		s := &session{Has: described, wants: described}
		s.note(&c.notification)
		if len(s.Failed) > 2 || len(s.Unguaranteed) > 2 {
			t.Errorf("a session of two flows has the outcome %v", s.outcome)
		}
	})
}
