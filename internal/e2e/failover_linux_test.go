package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
)

// talking starts a bridged call in which terminal 0 talks on, to a terminal
// behind NAT and to the radios, and waits until the standby has it.
func (r *rack) talking() (*monologue, []*sim.Call) {
	calls := r.call(shared, sim.CallOptions{Talk: true}, r.terminal(0), r.terminal(1, behindNAT))
	m := r.monologue(calls[0], calls[1], r.radios())
	r.replicated()
	return m, calls
}

// replicated waits for the live state, which is stored behind the calls' backs.
// A commit that begins after its pause cannot overtake it.
func (r *rack) replicated() {
	for range 2 {
		time.Sleep(50 * ms)
		r.nameGroup(local, "")
	}
}

// carriesOn checks that a call works in every way, and ends it from the terminal's side.
func (r *rack) carriesOn(m *monologue, calls []*sim.Call) {
	m.flows()
	m.finish()
	radios := r.radios()
	r.speak(r.grant(calls[1]), calls[0], radios)
	check(calls[0].Release(r.ctx))
	equal(must(calls[1].Ended(r.ctx)), 0x24)
	equal(must(radios.Ended(r.ctx)), 0x24)
	equal(len(must(r.core.Subscriber(r.ctx, isi(0), true)).Vectors), 1) // it never registered again
}

func TestTheActiveBoxIsLostInMidSentence(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(r *rack, active, standby *member) (undo func()){
		"killed": func(_ *rack, active, _ *member) func() {
			active.kill()
			return active.launch
		},
		"frozen": func(_ *rack, active, _ *member) func() {
			check(active.process.Process.Signal(syscall.SIGSTOP))
			return func() { check(active.process.Process.Signal(syscall.SIGCONT)) }
		},
		"service_link_down": func(_ *rack, active, _ *member) func() {
			ip("link set " + active.name + "-eth0 down")
			return func() { ip("link set " + active.name + "-eth0 up") }
		},
		"cut_off": func(_ *rack, active, _ *member) func() {
			ip("link set " + active.name + "-eth1 nomaster")
			return func() { ip("link set " + active.name + "-eth1 master cluster") }
		},
		"deaf": func(r *rack, active, standby *member) func() {
			active.deafen(standby, r.members[2])
			return r.heal
		},
		"mute": func(r *rack, active, standby *member) func() {
			standby.deafen(active)
			r.members[2].deafen(active)
			return r.heal
		},
	} {
		t.Run(name, func(t *testing.T) {
			runRack(t, rackSetup{floor: endless}, func(r *rack) {
				m, calls := r.talking()
				active, standby := r.settle()
				undo := fault(r, active, standby)
				r.awaitActive(standby)
				m.flows()
				r.until("the address to leave "+active.name, func() bool { return !r.hasAddress(active) })
				r.setUser(1, gateway.UserEdit{Name: new("after")})
				undo()
				if now, _ := r.settle(); now != standby {
					t.Error("the role went back")
				}
				r.carriesOn(m, calls)
				equal(m.senders(), 2)
			})
		})
	}
}

// It wakes while its address is still there, with the talker's packets waiting in its sockets.
func TestABoxThatWakesJustAfterTheTakeoverSendsNothingStale(t *testing.T) {
	runRack(t, rackSetup{floor: endless, timeout: "400ms"}, func(r *rack) {
		m, calls := r.talking()
		for range 3 {
			active, standby := r.settle()
			check(active.process.Process.Signal(syscall.SIGSTOP))
			r.awaitActive(standby)
			check(active.process.Process.Signal(syscall.SIGCONT))
			m.flows()
		}
		r.settle()
		r.carriesOn(m, calls)
	})
}

func TestAFullDiskGivesUpTheActiveRole(t *testing.T) {
	runRack(t, rackSetup{floor: endless, unstarted: true}, func(r *rack) {
		for _, box := range r.members[:2] {
			check(syscall.Mount("none", box.data, "tmpfs", 0, "size=16m"))
			t.Cleanup(func() { _ = syscall.Unmount(box.data, syscall.MNT_DETACH) })
		}
		r.startAll()
		r.addGroup(shared)
		r.addGroup(local)
		m, calls := r.talking()
		active, standby := r.settle()
		filler := filepath.Join(active.data, "filler")
		equal(os.WriteFile(filler, make([]byte, 16<<20), 0o600) != nil, true)
		r.awaitActive(standby)
		m.flows()
		r.setUser(1, gateway.UserEdit{Name: new("after")})
		contains(r.alarm("member_not_ready").Text, "member "+active.name+": its storage has failed", "no space left")
		contains(standby.exits(1, "ha switchover"), "not ready")
		check(os.Remove(filler))
		r.settle()
		r.carriesOn(m, calls)
	})
}

func TestFaultsThatLeaveTheActiveBoxAMajorityDisturbNothing(t *testing.T) {
	runRack(t, rackSetup{floor: endless}, func(r *rack) {
		m, calls := r.talking()
		active, standby := r.settle()
		witness := r.members[2]
		equal(witness.view().Role+" "+standby.view().Role, "witness standby")
		lost := []*member{witness, standby, standby, standby, witness, witness, standby}
		for i, fault := range []func() (undo func()){
			func() func() { witness.kill(); return witness.launch },
			func() func() { standby.kill(); return standby.launch },
			func() func() { active.deafen(standby); standby.deafen(active); return r.heal },
			func() func() { standby.deafen(active); return r.heal },
			func() func() { active.deafen(witness); return r.heal },
			func() func() { witness.deafen(active, standby); return r.heal },
			func() func() { standby.deafen(active, witness); return r.heal },
		} {
			undo := fault()
			time.Sleep(2500 * ms) // past Raft's own timers too
			r.setUser(1, gateway.UserEdit{Name: new(fmt.Sprint(i))})
			equal(r.hasAddress(standby) || r.hasAddress(witness), false)
			var standing []string
			for _, a := range r.alarms() {
				// A deaf member can still send, so its own alarms may get here too.
				if a.Box == active.name && (!a.Flapping || a.Source == lost[i].name) {
					standing = append(standing, a.Kind+" "+a.Source)
				}
			}
			equal(strings.Join(standing, ", "), map[*member]string{witness: "witness_lost ", standby: "standby_lost "}[lost[i]]+lost[i].name)
			undo()
			r.settle()
			m.flows()
		}
		equal(m.senders(), 1)
		r.carriesOn(m, calls)
	})
}

func TestAllThreeAreKilledAtOnce(t *testing.T) {
	runRack(t, rackSetup{floor: endless}, func(r *rack) {
		m, calls := r.talking()
		r.provision(2)
		for _, member := range r.members {
			check(member.process.Process.Kill())
		}
		for _, member := range r.members {
			member.kill()
			member.launch()
		}
		r.settle()
		equal(r.status().Users, 3)
		r.carriesOn(m, calls)
	})
}

func TestWhatSurvivesATakeover(t *testing.T) {
	runRack(t, rackSetup{floor: "stop_talking: 6s, grace: 100ms"}, func(r *rack) {
		ended := r.call(local, sim.CallOptions{}, r.terminal(4))[0]
		first, second, stunned := r.terminal(0), r.terminal(1, negotiating(queuingFloor)), r.terminal(2)
		r.terminal(3, func(c *sim.TerminalConfig) { c.Expires = 6 * time.Second })
		check(r.core.Order(r.ctx, isi(2), "st"))
		radios := r.radioCall(8, profile.CallInfo{})
		calls := []*sim.Call{r.grant(must(first.Joined(r.ctx, shared))), must(second.Joined(r.ctx, shared))}
		m := r.monologue(calls[0], calls[1], radios)
		equal(r.press(calls[1]).Position, 1)
		r.replicated()
		active, standby := r.settle()
		active.kill()
		r.awaitActive(standby)
		equal(refusal(stunned.Call(r.ctx, shared, sim.CallOptions{})), refused(403, 0xA8))
		check(ended.Release(r.ctx))

		// The old box comes back knowing a call that has ended, and timers that are not its to fire.
		active.launch()
		equal(r.next(calls[0], tbcp.Revoke).RevokeReason, tbcp.RevokeTooLong)
		r.next(calls[1], tbcp.Granted)
		m.stop()
		must(r.core.Subscriber(r.ctx, isi(3), false))
		r.settle()
		equal(strings.Count(standby.log.String(), "msg=deregistered"), 1)
		lacks(active.log.String(), "msg=deregistered")
		active.cli("ha switchover")
		r.awaitActive(active)
		equal(r.status().Calls, 1)
		radios.Release(0x25)
		equal(must(calls[0].Ended(r.ctx)), 0x25)
	})
}

func TestACallThatWasStillBeingSetUpFailsCleanly(t *testing.T) {
	runRack(t, rackSetup{}, func(r *rack) {
		terminal := r.terminal(0)
		r.core.Behave(sim.Behaviour{AnswerDelay: time.Minute})
		outcome := make(chan error)
		go func() { _, err := terminal.Call(r.ctx, shared, sim.CallOptions{}); outcome <- err }()
		r.eventually("the call", func(st admin.Status) bool { return st.Legs == 2 })
		r.replicated()
		active, standby := r.settle()
		active.kill()
		r.awaitActive(standby)
		equal(refusal(0, <-outcome), refused(503, 0x03))
		r.awaitNoCalls()
	})
}

func TestATLSTerminalKeepsItsVoiceAndFindsItsCallOnANewConnection(t *testing.T) {
	runRack(t, rackSetup{floor: endless}, func(r *rack) {
		r.config.DataDir = r.client.DataDir
		trust := r.trust()
		trust.ServerName = r.virtual().String()
		secure := r.terminal(1, func(c *sim.TerminalConfig) { c.Transport, c.Server, c.TLS = "TLS", r.address("epoc.tls_listen"), trust })
		calls := r.call(shared, sim.CallOptions{Talk: true}, r.terminal(0), secure)
		m := r.monologue(calls[0], calls[1], r.radios())
		r.replicated()
		active, standby := r.settle()
		active.kill()
		r.awaitActive(standby)
		m.flows()
		check(secure.Reconnect(r.ctx)) // to the same certificate
		must(secure.Register(r.ctx))
		r.carriesOn(m, calls)
	})
}

func TestAnIPv6AddressMoves(t *testing.T) {
	runRack(t, rackSetup{floor: endless, ipv6: true}, func(r *rack) {
		m, calls := r.talking()
		active, standby := r.settle()
		active.kill()
		r.awaitActive(standby)
		mac := find(ip("-n "+standby.name+" link show eth0"), `link/ether (\S+)`)
		contains(ip("neighbour show "+r.virtual().String()), mac)
		r.carriesOn(m, calls)
	})
}
