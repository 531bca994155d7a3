package e2e

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"trunkgate/gateway"
	"trunkgate/internal/admin"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/sim"
)

var queuingFloor = pocsdp.Floor{Queuing: true}

func TestSwitchoverDrainAndARollingRestart(t *testing.T) {
	runRack(t, rackSetup{floor: endless}, func(r *rack) {
		m, calls := r.talking()
		active, standby := r.settle()
		standby.cli("user set --name 备机 " + mdn(1))
		contains(standby.cli("call list"), shared)
		contains(standby.cli("ha status"), active.name+"       "+active.clusterIP+":7000  active")
		contains(compact(standby.cli("status --json")), `"role":"standby","ready":true`)
		contains(standby.exits(1, "ha takeover --force"), "use `ha switchover`")
		standby.exits(2, "ha takeover")
		standby.cli("ha switchover")
		equal(standby.view().Role, "active")

		standby.cli("ha drain")
		equal(active.view().Role, "active")
		check(standby.signal(syscall.SIGTERM))
		standby.launch()
		r.until("the drain to outlast a restart", func() bool { v := standby.view(); return v.Role == "standby" && v.ReadOnly == "" && !v.Ready })
		contains(active.exits(1, "ha switchover"), "not ready")
		standby.cli("ha undrain")
		for _, member := range r.members {
			r.settle()
			check(member.signal(syscall.SIGTERM))
			m.flows()
			member.launch()
		}
		r.settle()
		r.carriesOn(m, calls)
	})
}

func TestWithoutAWitnessTheSurvivorGoesOnAndTheStandbyWaitsToBeTold(t *testing.T) {
	runRack(t, rackSetup{floor: endless, noWitness: true}, func(r *rack) {
		m, calls := r.talking()
		rogue := r.terminal(2)
		active, standby := r.settle()
		standby.kill()
		r.until("read-only", func() bool { return active.view().ReadOnly != "" })
		contains(active.exits(1, "user add 32820299"), "provisioning is read-only")
		contains(active.cli("status"), "read-only")
		check(r.core.Order(r.ctx, isi(2), "st")) // in force at once, stored later
		equal(refusal(rogue.Call(r.ctx, local, sim.CallOptions{})), refused(403, 0xA8))
		m.flows()
		standby.launch()
		r.settle()
		r.until("the stun to be stored", func() bool { return standby.storedState(2) == "stunned" })
		ended := r.call(local, sim.CallOptions{}, r.terminal(3))[0]
		r.replicated()
		r.provision(4) // acknowledged in the last moment

		active.kill()
		time.Sleep(3 * time.Second)
		equal(standby.view().Role+fmt.Sprint(r.hasAddress(standby)), "standbyfalse")
		standby.cli("ha takeover --force")
		r.awaitActive(standby)
		m.flows()
		equal(r.state(2)+r.state(4), "stunnedactive")
		check(ended.Release(r.ctx))
		late := r.handset(4)
		must(late.Register(r.ctx))

		active.launch() // with the ended call on its disk
		now, _ := r.settle()
		equal(now, standby)
		time.Sleep(500 * ms)
		r.replicated()
		active.cli("ha switchover")
		r.awaitActive(active)
		must(late.Heartbeat(r.ctx))
		equal(r.status().Calls, 1)
		r.carriesOn(m, calls)
	})
}

// storedState reads a user's state from a backup, which shows only what the store has.
func (m *member) storedState(n int) string {
	file := must(admin.Get[admin.Backup](m.ctx, m.client, "/v1/backup")).File
	return find(string(file), `"k":"`+mdn(n)+`".*?(?:"state":"(\w+)"|\n)`)
}

func TestWithoutAWitnessOnlyAFenceThatSucceedsAllowsATakeover(t *testing.T) {
	const fence = `fence_command: [sh, -c, "echo $TRUNKGATE_PEER >> /run/asked; test -e /run/works"]`
	runRack(t, rackSetup{floor: endless + ", end_of_media: 6s", noWitness: true, ha: fence}, func(r *rack) {
		m, calls := r.talking()
		active, standby := r.settle()
		check(active.process.Process.Signal(syscall.SIGSTOP))
		r.until("the fence", func() bool { asked, _ := os.ReadFile("/run/asked"); return string(asked) == active.name+"\n" })
		time.Sleep(time.Second)
		equal(standby.view().Role, "standby")
		check(os.WriteFile("/run/works", nil, 0o600))
		r.awaitActive(standby)
		m.flows()
		check(active.process.Process.Signal(syscall.SIGCONT)) // the fence lied
		now, _ := r.settle()
		equal(now, standby)
		r.carriesOn(m, calls)
		equal(m.senders(), 2)
	})
}

func TestADeadBoxIsReplaced(t *testing.T) {
	t.Parallel()
	for name, noWitness := range map[string]bool{"with_a_witness": false, "without": true} {
		t.Run(name, func(t *testing.T) {
			runRack(t, rackSetup{floor: endless, noWitness: noWitness}, func(r *rack) {
				m, calls := r.talking()
				active, standby := r.settle()
				contains(active.exits(1, "ha replace", standby.name), "needs no replacing")
				standby.kill()
				check(os.RemoveAll(standby.data))
				standby.launch()
				r.until("the empty box to say what it needs", func() bool {
					v := standby.view()
					return len(v.Members) > 0 && v.Members[0].Problem+v.Members[1].Problem == "it has lost its data; run `ha replace "+standby.name+"` on another member"
				})
				active.cli("ha replace", standby.name)
				r.settle()
				time.Sleep(500 * ms)
				r.replicated()
				active.cli("ha switchover")
				r.awaitActive(standby)
				r.carriesOn(m, calls)
			})
		})
	}
}

func TestOneBoxGrowsIntoAPairAndThenGetsAWitness(t *testing.T) {
	runRack(t, rackSetup{floor: endless, noWitness: true, unstarted: true}, func(r *rack) {
		first := r.members[1] // not the one that is listed first
		own, _ := r.serviceAddress(12)
		r.configure(first, own, false)
		first.launch()
		r.until("the box", func() bool { return first.view().Ready })
		r.client = first.client
		r.addGroup(shared)
		r.addGroup(local)
		r.provision(7)
		check(first.signal(syscall.SIGTERM))
		r.startAll()
		equal(r.state(7), "active")

		m, calls := r.talking()
		r.addMember("w", 13)
		r.configure(r.members[2], r.virtual(), true)
		r.members[2].launch()
		for _, box := range r.members[:2] {
			r.configure(box, r.virtual(), true)
			check(box.signal(syscall.SIGTERM))
			box.launch()
			r.until(box.name+" to be back", func() bool { return box.view().Ready })
		}
		r.settle()
		r.replicated()
		active, standby := r.settle()
		active.kill()
		r.awaitActive(standby)
		equal(r.state(7), "active")
		r.carriesOn(m, calls)

		r.configure(active, own, false)
		contains(active.exits(1, "serve"), "belongs to a member of a pair")
	})
}

// Clients write and read through both boxes while members die, freeze and are cut off.
func TestNoAcknowledgedChangeIsLost(t *testing.T) {
	runRack(t, rackSetup{}, func(r *rack) {
		const users = 4
		for n := range users {
			r.addUser(mdn(n), gateway.UserEdit{})
		}
		ctx, stop := context.WithCancel(r.ctx)
		defer stop()
		var clients sync.WaitGroup
		histories := make([][]porcupine.Operation, 4)
		answered := make([]atomic.Int64, users)
		for id := range histories {
			clients.Go(func() { histories[id] = r.members[id%2].edit(ctx, id, answered) })
		}
		for _, fault := range []func(active, standby *member){
			func(active, standby *member) { active.kill(); r.awaitActive(standby); active.launch() },
			func(active, standby *member) {
				check(active.process.Process.Signal(syscall.SIGSTOP))
				r.awaitActive(standby)
				time.Sleep(300 * ms)
				check(active.process.Process.Signal(syscall.SIGCONT))
			},
			func(active, standby *member) { // the standby misses changes that the witness has
				standby.deafen(active)
				time.Sleep(time.Second)
				active.kill()
				r.awaitActive(standby)
				r.heal()
				active.launch()
			},
			func(active, standby *member) { active.deafen(standby, r.members[2]); r.awaitActive(standby); r.heal() },
			func(active, _ *member) { active.cli("ha switchover") },
			func(*member, *member) {
				for _, m := range r.members {
					check(m.process.Process.Kill())
				}
				for _, m := range r.members {
					m.kill()
					m.launch()
				}
			},
		} {
			fault(r.settle())
			r.settle()
			time.Sleep(400 * ms)
		}
		for n := range answered {
			r.until("enough of a history", func() bool { return answered[n].Load() > 50 })
		}
		stop()
		clients.Wait()
		for n := range users {
			var history []porcupine.Operation
			for _, ops := range histories {
				for _, op := range ops {
					if op.Input.(access).user == n {
						history = append(history, op)
					}
				}
			}
			equal(len(history) > 50, true)
			equal(porcupine.CheckOperationsTimeout(register, history, 30*time.Second), porcupine.Ok)
		}
	})
}

type access struct {
	user  int
	write bool
	name  string
}

var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		a := input.(access)
		return a.write || a.name == state, a.name
	},
}

// edit sets and reads users' names until the context ends, and returns what it saw. It counts the answers by user.
func (m *member) edit(ctx context.Context, id int, answered []atomic.Int64) (history []porcupine.Operation) {
	random := rand.New(rand.NewPCG(uint64(id), 0))
	for n := 0; ctx.Err() == nil; n++ {
		a, began := access{random.IntN(len(answered)), random.IntN(2) == 0, fmt.Sprint(id, "/", n)}, time.Now().UnixNano()
		method, edit := "GET", any(admin.None{})
		if a.write {
			method, edit = "PATCH", gateway.UserEdit{Name: &a.name}
		}
		user, err := admin.Call[admin.User](ctx, m.client, method, "/v1/users/"+mdn(a.user), edit)
		switch op := (porcupine.Operation{ClientId: id, Input: a, Call: began, Return: time.Now().UnixNano()}); {
		case err == nil:
			op.Input = access{a.user, a.write, user.Name}
			answered[a.user].Add(1)
			history = append(history, op)
		case a.write: // it may take effect at any time, or never
			op.Return = math.MaxInt64
			history = append(history, op)
			fallthrough
		default:
			time.Sleep(400 * ms)
		}
		time.Sleep(5 * ms)
	}
	return history
}

func TestBackupAndRestore(t *testing.T) {
	runBinary(t, setup{}, func(b *box) {
		b.addGroup(shared)
		b.addGroup(local)
		kept, path := b.terminal(0), filepath.Join(t.TempDir(), "users.backup")
		b.cli("user set --state stunned", mdn(0))
		before := b.cli("user list --json")
		contains(b.cli("backup", path), "wrote 3 users, groups and aircraft")
		equal(must(os.Stat(path)).Mode().Perm(), 0o600)
		dropped := b.terminal(1)
		b.cli("user set --state active --name x", mdn(0))
		b.cli("group delete", local)

		good := must(os.ReadFile(path))
		for want, file := range map[string][]byte{"checksum": good[:len(good)/2], "not a file that": []byte("mdn,isi\n")} {
			check(os.WriteFile(path+".bad", file, 0o600))
			contains(b.exits(1, "restore", path+".bad"), want)
		}
		equal(b.status().Users, 2)
		contains(b.cli("restore", path), "restored 1 users and 2 groups")
		equal(b.cli("user list --json"), before)
		must(dropped.Next(b.ctx, "pttKickOff"))
		must(kept.Heartbeat(b.ctx))
		contains(b.cli("restore", filepath.Join(b.client.DataDir, "before-restore.backup")), "restored 2 users and 1 groups")
	})
}
