package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/admin"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
)

// Short timers let every transaction run out within a test.
var quick = setup{epoc: "t1: 50ms", core: "profile: {t1: 50ms, floor_repeat: 50ms}", floor: "idle_repeat: 100ms, revoke_repeat: 100ms"}

// lossy loses, duplicates and delays 10 % each of signalling and floor packets, both ways.
func lossy(seed uint64, impaired *atomic.Int64) func(*sim.World) {
	var mu sync.Mutex
	random := rand.New(rand.NewPCG(seed, 0))
	return func(w *sim.World) {
		w.T1 = 50 * ms
		w.Impair = func(p sim.Packet) []time.Duration {
			if p.Class == sim.Voice {
				return []time.Duration{0}
			}
			mu.Lock()
			defer mu.Unlock()
			delay := time.Duration(5+random.IntN(40)) * ms
			fates := [][]time.Duration{nil, {0, delay}, {delay}}
			if n := random.IntN(10); n < len(fates) {
				impaired.Add(1)
				return fates[n]
			}
			return []time.Duration{0}
		}
	}
}

// insist presses until the floor is granted, as a user would. A floor that
// sticks outlasts it: the timers that would hide that take four seconds and more.
func (s *site) insist(c *sim.Call) {
	for deadline := time.Now().Add(3 * time.Second); s.press(c).Type != tbcp.Granted; time.Sleep(50 * ms) {
		equal(time.Now().Before(deadline), true)
	}
}

func TestCallsCompleteWhenPacketsAreLostDuplicatedAndReordered(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			var impaired atomic.Int64
			o := quick
			o.world = lossy(seed, &impaired)
			run(t, o, func(s *site) {
				terminals := []*sim.Terminal{s.terminal(0), s.terminal(1), s.terminal(2)}
				for round := range 4 {
					var radios *sim.RadioCall
					if round%2 == 0 {
						must(terminals[0].Call(s.ctx, shared, sim.CallOptions{}))
						radios = s.radios()
					} else {
						radios = s.radioCall(8, profile.CallInfo{})
					}
					var calls []*sim.Call
					for _, terminal := range terminals {
						calls = append(calls, must(terminal.Joined(s.ctx, shared)))
					}
					s.lossyRound(calls, radios)
					if round%2 == 0 {
						check(calls[0].Release(s.ctx))
					} else {
						radios.Release(0)
					}
					for _, c := range calls {
						must(c.Ended(s.ctx))
					}
					must(radios.Ended(s.ctx))
					s.awaitNoCalls()
				}
				equal(impaired.Load() > 50, true)
			})
		})
	}
}

func (s *site) lossyRound(calls []*sim.Call, radios *sim.RadioCall) {
	for i, c := range calls {
		s.insist(c)
		s.speak(c, calls[(i+1)%3], calls[(i+2)%3], radios)
		time.Sleep(60 * ms) // a delayed copy of its request may still be granted
	}
	for deadline := time.Now().Add(3 * time.Second); !radios.Press(radioAddress, 8); time.Sleep(20 * ms) {
		equal(time.Now().Before(deadline), true)
	}
	words := s.speech(180 * ms)
	must(radios.Talk(s.ctx, radioAddress, words))
	s.heard(words, calls[0], calls[1], calls[2])
	radios.LetGo()
}

// Everybody presses, talks, leaves and calls at random, with the floor or
// without, over a bad network.
func TestWhateverHappensOneTalksAndEverythingIsFreed(t *testing.T) {
	o := quick
	o.serial, o.world, o.floor = true, lossy(9, new(atomic.Int64)), o.floor+", end_of_media: 300ms, inactivity: 1s"
	run(t, o, func(s *site) {
		queuing := negotiating(pocsdp.Floor{Queuing: true})
		terminals := []*sim.Terminal{s.terminal(0), s.terminal(1, queuing), s.terminal(2, queuing, behindNAT)}
		witness := s.terminal(3)
		// What is left when all is quiet: a timer for each registration, and the heartbeat's.
		atRest := func(st admin.Status) bool {
			r := st.Resources
			return st.Calls+r.Dialogs+r.MediaStreams+r.MediaPorts == 0 && r.Timers == 5
		}
		s.eventually("rest", atRest)
		goroutines, frames := runtime.NumGoroutine(), 0
		rapid.Check(t, func(t *rapid.T) {
			group := rapid.SampledFrom([]string{shared, local}).Draw(t, "group")
			ear := must(witness.Call(s.ctx, group, sim.CallOptions{}))
			var actors sync.WaitGroup
			for n, terminal := range terminals {
				steps := rapid.SliceOfN(rapid.IntRange(0, 7), 6, 10).Draw(t, "steps")
				actors.Go(func() { s.misbehave(terminal, group, byte(n), steps) })
			}
			actors.Wait()
			heard := must(ear.Hear(s.ctx, 0))
			for i := 1; i < len(heard); i++ {
				if before, p := heard[i-1], heard[i]; p.SequenceNumber != before.SequenceNumber+1 || p.Payload[0] != before.Payload[0] && !p.Marker {
					t.Fatalf("talker %d cut into talker %d's burst", p.Payload[0], before.Payload[0])
				}
			}
			frames += len(heard)
			s.awaitNoCalls()
		})
		equal(frames > 0, true)
		s.eventually("ports, timers and goroutines to be freed", func(st admin.Status) bool { return atRest(st) && runtime.NumGoroutine() <= goroutines+2 })
	})
}

func (s *site) misbehave(terminal *sim.Terminal, group string, voice byte, steps []int) {
	for _, step := range steps {
		ctx, cancel := context.WithTimeout(s.ctx, 300*ms)
		// Any of these may be refused or time out; only what others hear matters.
		switch c, err := terminal.Joined(ctx, group); {
		case err != nil || step == 0:
			_, _ = terminal.Call(s.ctx, group, sim.CallOptions{Talk: true, Emergency: step == 0})
		case step <= 4:
			_, _ = c.Press(ctx, tbcp.NoPriority)
			fallthrough
		case step == 5:
			_, _ = c.Talk(ctx, slices.Repeat([]byte{voice}, 30))
			if step%2 == 0 {
				_ = c.LetGo(ctx)
			}
		case step == 6:
			_ = c.Exit(s.ctx)
		default:
			c.Forget()
		}
		cancel()
	}
}
