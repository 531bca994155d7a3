package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/amr"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/media"
	"trunkgate/internal/profile"
	"trunkgate/internal/sim"
)

// A studio judges voice with ffmpeg's decoders, which share no code with the gateway's AMR and A-law.
type studio struct {
	t     *testing.T
	dir   string
	aLaw  []byte
	clean []float64
}

func newStudio(t *testing.T) *studio {
	needTool(t, "ffmpeg")
	needTool(t, "espeak-ng")
	s := &studio{t: t, dir: t.TempDir()}
	output(s.dir, "espeak-ng", "-v", "en", "-s", "190", "-w", "speech.wav", "Smoke on the third floor, east stairs, send two more crews")
	s.aLaw = []byte(output(s.dir, "ffmpeg", strings.Fields("-v error -i speech.wav -af volume=0.5 -t 2.4 -ar 8000 -f alaw -")...))
	equal(len(s.aLaw), 120*160)
	s.clean = s.decode(media.PCMA, s.aLaw)
	return s
}

func (s *studio) decode(codec media.Codec, frames []byte) []float64 {
	magic := map[media.Codec]string{media.AMR: "#!AMR\n", media.AMRWB: "#!AMR-WB\n"}[codec]
	format := map[media.Codec]string{media.PCMA: "-f alaw -ar 8000", media.NVOC: "-f codec2raw -mode 2400"}[codec]
	check(os.WriteFile(filepath.Join(s.dir, "heard"), append([]byte(magic), frames...), 0o600))
	raw := output(s.dir, "ffmpeg", strings.Fields("-v error -xerror "+format+" -i heard -ar 8000 -f s16le -")...)
	samples := make([]float64, len(raw)/2)
	for i := range samples {
		samples[i] = float64(int16(raw[2*i]) | int16(raw[2*i+1])<<8)
	}
	return samples
}

func (s *studio) judge(path string, codec media.Codec, frames []byte, least float64) {
	score := intelligibility(s.clean, s.decode(codec, frames))
	if s.t.Logf("%-40s %.2f", path, score); score < least {
		s.t.Errorf("%s scores %.2f, below %.2f", path, score, least)
	}
}

func TestTheMeasureTellsSpeechFromNoise(t *testing.T) {
	t.Parallel()
	defer report(t)
	s := newStudio(t)
	backwards := slices.Clone(s.clean)
	slices.Reverse(backwards)
	equal(intelligibility(s.clean, s.clean) > 0.99, true)
	equal(intelligibility(s.clean, backwards) < 0.3, true)
	equal(intelligibility(s.clean, s.decode(media.AMRWB, sim.AMRSpeech(media.AMRWB, 2, 2400*ms, 1))) < 0.3, true)
}

func TestSpeechSurvivesEachCodecPath(t *testing.T) {
	needCodecs(t)
	const frames = 120
	studio := newStudio(t)
	runMCBinary(t, setup{serial: true, transcoding: withStandIn(), core: "codecs: [NVOC]"}, func(_ *box, s *mcSite) {
		formats := []mcsdp.Format{{Codec: media.AMR}, {Codec: media.AMR, Modes: 1, Aligned: true}}
		for mode := range 9 {
			formats = append(formats, mcsdp.Format{Codec: media.AMRWB, Modes: 1 << mode, Aligned: mode%2 == 1})
		}
		s.lowalt.Behave(sim.MCBehaviour{Formats: func(user string) []mcsdp.Format {
			i := must(strconv.Atoi(user[len("sip:"):strings.Index(user, "@")]))
			return formats[i : i+1]
		}})
		for i := range formats {
			s.member(s.lowalt, fmt.Sprint(i), 10+i, sharedID)
		}
		terminal, radios := s.call(shared, sim.CallOptions{Talk: true}, s.terminal(0, withPCMA))[0], s.radios()
		var users []*sim.MCCall
		for i := range formats {
			users = append(users, must(s.lowalt.Invited(s.ctx, s.lowalt.User(fmt.Sprint(i)))))
		}
		mode := func(i int) uint8 { return []uint8{7, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8}[i] }
		hear := func(i int) []byte {
			band := formats[i].Codec.Band()
			heard := must(users[i].Hear(s.ctx, frames*band.Size(amr.Header(mode(i)))))
			equal(amr.Type(heard[frames-1].Payload[0]), mode(i))
			equal(heard[frames-1].Timestamp-heard[0].Timestamp, uint32((frames-1)*formats[i].Codec.Rate()/50))
			return heard.Frames()
		}
		must(terminal.Talk(s.ctx, studio.aLaw))
		check(terminal.LetGo(s.ctx))
		var coded [][]byte
		for i, f := range formats {
			coded = append(coded, hear(i))
			studio.judge(fmt.Sprintf("PCMA to %s mode %d", f.Codec, mode(i)), f.Codec, coded[i], 0.8)
		}
		vocoded := must(radios.Hear(s.ctx, frames*6)).Frames()
		studio.judge("PCMA to the stand-in", media.NVOC, vocoded, 0.6)

		// Each of these is in its second codec at least.
		round := func(name string, least float64, talker int, talk func()) {
			check(radios.Holder(s.ctx, 0))
			talk()
			studio.judge(name+" to PCMA", media.PCMA, must(terminal.Hear(s.ctx, frames*160)).Frames(), least)
			for i := range formats {
				if i == talker {
					continue
				}
				if heard := hear(i); i == 0 || i == 4 {
					studio.judge(fmt.Sprintf("%s to %s mode %d", name, formats[i].Codec, mode(i)), formats[i].Codec, heard, least-0.05)
				}
			}
			if talker >= 0 {
				studio.judge(name+" to the stand-in", media.NVOC, must(radios.Hear(s.ctx, frames*6)).Frames(), 0.55)
			}
		}
		for _, i := range []int{0, 10} {
			round(fmt.Sprintf("%s mode %d", formats[i].Codec, mode(i)), 0.8, i, func() { s.say(s.take(users[i]), coded[i]) })
		}
		round("the stand-in", 0.6, -1, func() {
			equal(radios.Press(radioAddress, 8), true)
			must(radios.Talk(s.ctx, radioAddress, vocoded))
			radios.LetGo()
		})
		equal(s.status().Counters["media_dropped_not_transcoded"], 0)
	})
}

func TestLossAndSilenceAreFilledIn(t *testing.T) {
	studio := newStudio(t)
	runMC(t, setup{serial: true}, func(s *mcSite) {
		s.lowalt.Behave(sim.MCBehaviour{Formats: func(string) []mcsdp.Format { return []mcsdp.Format{{Codec: media.AMRWB}} }})
		pilot, mate := s.member(s.lowalt, "pilot", 10, localID), s.member(s.lowalt, "mate", 11, localID)
		terminal := s.call(local, sim.CallOptions{Talk: true}, s.terminal(0, withPCMA))[0]
		talker, same := must(s.lowalt.Invited(s.ctx, pilot)), must(s.lowalt.Invited(s.ctx, mate))
		must(terminal.Talk(s.ctx, studio.aLaw))
		check(terminal.LetGo(s.ctx))
		coded := must(talker.Hear(s.ctx, 120*33)).Frames()
		s.heard(coded, same) // it was encoded once for both

		var gappy, sent []byte
		for i, frame := range slices.Collect(slices.Chunk(coded, 33)) {
			if i%15 == 7 {
				gappy = append(gappy, amr.Header(amr.NoData))
			} else {
				gappy, sent = append(gappy, frame...), append(sent, frame...)
			}
		}
		silence := append([]byte{amr.Header(9)}, "\x10\x20\x30\x40\x52"...)
		gappy = slices.Concat(gappy, silence, bytes.Repeat([]byte{amr.Header(amr.NoData)}, 7), silence)
		check(s.take(talker).Talk(s.ctx, gappy))
		s.heard(slices.Concat(sent, silence, silence), same)
		filled := must(terminal.Hear(s.ctx, 129*160))
		equal(filled[128].Timestamp-filled[0].Timestamp, 128*160)
		studio.judge("AMR-WB with 7 % lost to PCMA", media.PCMA, filled.Frames(), 0.75)
	})
}

func TestWithoutAVocoderALegIsRefusedAndNobodyGetsNoise(t *testing.T) {
	needCodecs(t)
	for name, transcoding := range map[string]string{"no plug-in": "", "a stand-in that is not allowed": fmt.Sprintf("vocoder: %q", standIn())} {
		t.Run(name, func(t *testing.T) {
			runMC(t, setup{transcoding: transcoding}, func(s *mcSite) {
				pilot := s.member(s.lowalt, "pilot", 10, sharedID)
				handset := s.terminal(0)
				radios, terminal := s.radioCall(8, profile.CallInfo{Floor: true}), must(handset.Joined(s.ctx, shared))
				contains(s.alarm("no_vocoder").Text, "AMR-WB", "NVOC", shared)
				s.uninvited(s.lowalt, pilot)
				o := calling(pilot, sharedID)
				o.Formats = nil
				equal(refusal(s.lowalt.Call(s.ctx, o)), refused(488, 100))
				words := s.speech(120 * ms)
				must(radios.Talk(s.ctx, radioAddress, words))
				if s.heard(words, terminal); transcoding != "" {
					contains(s.alarm("codec_worker").Text, "Codec2", "lab_stand_in")
				}
			})
		})
	}
}

func (b *box) codecWorker() int {
	for _, path := range must(filepath.Glob("/proc/[0-9]*/stat")) {
		stat, _ := os.ReadFile(path)
		if f := strings.Fields(string(stat)); len(f) > 3 && f[1] == "(trunkgate-codec)" && f[2] != "Z" && f[3] == fmt.Sprint(b.process.Process.Pid) {
			return must(strconv.Atoi(f[0]))
		}
	}
	return must(0, fmt.Errorf("%d has no worker", b.process.Process.Pid))
}

func TestKillingOrFreezingTheCodecWorkerDropsNoCall(t *testing.T) {
	if runtime.GOOS != "linux" {
		skip(t, "it finds the worker in /proc")
	}
	runMCBinary(t, setup{transcoding: "workers: 1"}, func(b *box, s *mcSite) {
		s.lowalt.Behave(sim.MCBehaviour{Formats: func(string) []mcsdp.Format { return []mcsdp.Format{{Codec: media.AMRWB}} }})
		pilot := s.member(s.lowalt, "pilot", 10, localID)
		calls, remote := s.call(local, sim.CallOptions{Talk: true}, s.terminal(0, withPCMA), s.terminal(1, withPCMA)), must(s.lowalt.Invited(s.ctx, pilot))
		ctx, stop := context.WithCancel(s.ctx)
		words, stopped := s.aLaw(28*time.Second), make(chan error)
		go func() { _, err := calls[0].Talk(ctx, words); stopped <- err }()
		for i, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSEGV, syscall.SIGSTOP} {
			before := must(remote.Hear(s.ctx, 10*33))
			check(syscall.Kill(b.codecWorker(), signal))
			s.eventually("a new worker", func(st admin.Status) bool { return st.Counters["codec_worker_restarts"] == uint64(i+1) })
			heard := slices.Concat(before[len(before)-1:], must(remote.Hear(s.ctx, 30*33)))
			var lost time.Duration
			for j := 1; j < len(heard); j++ {
				lost += time.Duration(heard[j].Timestamp-heard[j-1].Timestamp-320) * ms / 16
			}
			t.Logf("%v: %v of voice lost", signal, lost)
		}
		stop()
		equal(errors.Is(<-stopped, context.Canceled), true)
		check(calls[0].LetGo(s.ctx))
		equal(bytes.HasPrefix(words, must(calls[1].Hear(s.ctx, 90*160)).Frames()), true) // whoever needs no transcoding lost nothing
		check(s.take(remote).Talk(s.ctx, s.wideband(100*ms)))
		must(calls[0].Hear(s.ctx, 5*160))
		equal(s.status().Legs, 3)
	})
}

func TestAFullCodecWorkerRefusesOnlyWhatNeedsItAndServesEmergenciesFirst(t *testing.T) {
	const crowd = 4
	needCodecs(t)
	slow := filepath.Join(t.TempDir(), "slow.so")
	output(".", "gcc", "-shared", "-fPIC", "-I../../cmd/trunkgate-codec/plugin", "-o", slow, "testdata/slow_vocoder.c")
	runMCBinary(t, setup{transcoding: fmt.Sprintf("workers: 1, vocoder: %q, lab_stand_in: true", slow), core: "codecs: [NVOC]"}, func(_ *box, s *mcSite) {
		groupOf := func(n int) string { return fmt.Sprint(32820901 + n) }
		alone := func(n int, options ...option) *sim.Terminal {
			s.addGroup(groupOf(n))
			s.provision(n)
			s.setUser(n, gateway.UserEdit{Groups: &[]string{groupOf(n)}})
			t := s.handset(n, options...)
			must(t.Register(s.ctx))
			return t
		}
		var calls []*sim.Call
		for n := range crowd {
			calls = append(calls, s.call(groupOf(n), sim.CallOptions{Talk: true}, alone(n, withPCMA))...)
		}
		late, native := s.terminal(crowd, withPCMA), alone(crowd+1)
		ctx, stop := context.WithCancel(s.ctx)
		var talking sync.WaitGroup
		defer talking.Wait()
		defer stop()
		words := s.aLaw(28 * time.Second)
		for _, c := range calls {
			talking.Go(func() { _, _ = c.Talk(ctx, words) })
		}
		s.eventually("the worker to fall behind", func(st admin.Status) bool { return st.Counters["media_dropped_not_transcoded"] > 50 })

		equal(refusal(late.Call(s.ctx, shared, sim.CallOptions{})).Status, 503)
		equal(s.status().Counters["calls_dropped_overload"], 1)
		s.call(groupOf(crowd+1), sim.CallOptions{}, native)
		check(s.call(local, sim.CallOptions{}, late)[0].Release(s.ctx))

		plea := s.call(shared, sim.CallOptions{Talk: true, Emergency: true}, late)[0]
		must(plea.Talk(s.ctx, s.aLaw(600*ms)))
		equal(len(must(s.radios().Hear(s.ctx, 30*6)).Frames()), 30*6)
	})
}
