package e2e

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"trunkgate/ha"
	"trunkgate/internal/admin"
)

// A rack is a pair of real daemons, each in a network namespace, with a service
// network and a cluster network between them. The simulators are on the first.
type rack struct {
	*site
	rackSetup
	members []*member
	more    string // sections for every box
}

type rackSetup struct {
	noWitness, ipv6 bool
	timeout         string // generous by default, since other tests share the processors
	floor, ha       string
	limit           time.Duration
	unstarted       bool
}

type member struct {
	box
	name, data, clusterIP string
	sharesNetwork         bool // with the test
}

// racks bounds how many run side by side, so that they do not starve each other's leases.
var racks = make(chan struct{}, 2)

// isolate runs the test again in namespaces of its own, and reports true in that run.
func isolate(t testing.TB) bool {
	if os.Getenv(builtBinary) != "" {
		return true
	}
	needTool(t, "ip")
	needTool(t, "nft")
	levels := "^" + strings.ReplaceAll(t.Name(), "/", "$/^") + "$"
	args, live := []string{"-test.run=^$", "-test.bench=" + levels, "-test.benchtime=1x", "-test.timeout=0"}, io.Writer(os.Stdout)
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
		args, live = []string{"-test.v", "-test.run=" + levels}, io.Discard
	}
	racks <- struct{}{}
	defer func() { <-racks }()
	var out bytes.Buffer
	again := exec.Command(os.Args[0], args...)
	again.Env, again.Stdout = append(os.Environ(), builtBinary+"="+binary()), io.MultiWriter(&out, live)
	// With a PID namespace too, no daemon can outlive the test.
	again.Stderr, again.SysProcAttr = again.Stdout, &syscall.SysProcAttr{Cloneflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS | syscall.CLONE_NEWPID}
	if os.Getuid() != 0 {
		again.SysProcAttr.Cloneflags |= syscall.CLONE_NEWUSER
		again.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}}
		again.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}}
	}
	if err := again.Start(); err != nil {
		skip(t, "network namespaces cannot be made here: "+err.Error())
	}
	if err := again.Wait(); err != nil || !strings.Contains(out.String(), t.Name()) {
		t.Fatalf("%v\n%s", err, &out)
	}
	return false
}

func ip(line string) string { return output("", "ip", strings.Fields(line)...) }

func (o rackSetup) serviceAddress(n int) (host netip.Addr, bits int) {
	if o.ipv6 {
		return netip.MustParseAddr(fmt.Sprint("2001:2::", n)), 64
	}
	return netip.MustParseAddr(fmt.Sprint("198.18.0.", n)), 24
}

func (o rackSetup) virtual() netip.Addr {
	host, _ := o.serviceAddress(10)
	return host
}

func (o rackSetup) addService(netns, device string, n int) {
	host, bits := o.serviceAddress(n)
	ip(fmt.Sprintf("%s address add %s/%d dev %s %s", netns, host, bits, device, map[bool]string{true: "nodad"}[o.ipv6]))
}

// moveIn makes fresh namespaces fit to live in.
func moveIn() {
	check(syscall.Mount("", "/", "", syscall.MS_REC|syscall.MS_PRIVATE, ""))
	check(syscall.Mount("none", "/run", "tmpfs", 0, ""))
	ip("link set lo up")
}

func runRack(t testing.TB, o rackSetup, test func(*rack)) {
	if !isolate(t) {
		return
	}
	defer report(t)
	moveIn()
	for _, bridge := range []string{"service", "cluster"} {
		ip("link add " + bridge + " up type bridge mcast_snooping 0")
	}
	ip("link set service address 02:00:00:00:00:01")
	o.addService("", "service", 1)
	host, _ := o.serviceAddress(1)
	prepareAt(t, host, cmp.Or(o.limit, 2*time.Minute), setup{}, func(s *site) {
		r := &rack{site: s, rackSetup: o}
		for i, name := range []string{"a", "b", "w"} {
			if name != "w" || !o.noWitness {
				r.addMember(name, 11+i)
			}
		}
		if !o.unstarted {
			r.startAll()
			s.addGroup(shared)
			s.addGroup(local)
		}
		test(r)
	})
}

func (r *rack) addMember(name string, n int) {
	ip("netns add " + name)
	for device, bridge := range map[string]string{"eth0": "service", "eth1": "cluster"} {
		ip(fmt.Sprintf("link add %s-%s up master %s type veth peer name %[2]s netns %[1]s", name, device, bridge))
		ip(fmt.Sprintf("-n %s link set %s up", name, device))
	}
	m := &member{name: name, data: r.t.TempDir(), clusterIP: fmt.Sprint("198.19.0.", n)}
	ip("-n " + name + " link set lo up")
	ip("-n " + name + " address add " + m.clusterIP + "/24 dev eth1")
	r.addService("-n "+name, "eth0", n)
	r.enrol(m)
}

func (r *rack) enrol(m *member) {
	name := m.name
	m.box = box{site: &site{t: r.t, ctx: r.ctx, client: admin.Client{DataDir: m.data}}, configPath: filepath.Join(r.t.TempDir(), name+".yaml")}
	r.members = append(r.members, m)
	r.t.Cleanup(func() {
		if m.process != nil {
			_ = m.signal(syscall.SIGKILL)
		}
		if log := m.log.String(); r.t.Failed() || strings.Contains(log, "internal fault") || strings.Contains(log, "panic") {
			r.t.Errorf("log of %s:\n%s", name, log[max(len(log)-3000, 0):])
		}
	})
}

func (r *rack) configure(m *member, at netip.Addr, paired bool) {
	on := func(port uint16) netip.AddrPort { return netip.AddrPortFrom(at, port) }
	text := fmt.Sprintf("data_dir: %s\nmedia: {address: \"%s\"}\nfloor: {%s}\nepoc: {listen: \"%s\", tls_listen: \"%s\"}\n"+
		"pdt: {listen: \"%s\", cores: [{name: city, address: \"%s\", areas: [328]}]}\n", m.data, at, r.floor, on(5060), on(5061), on(5070), r.core.Address())
	text += r.more
	if _, bits := r.serviceAddress(10); paired {
		text += fmt.Sprintf("ha:\n  node: %s\n  secret: a-secret-of-at-least-thirty-two-characters\n  timeout: %s\n  %s\n"+
			"  virtual_addresses: [{address: \"%s/%d\", interface: eth0}]\n  members:\n", m.name, cmp.Or(r.timeout, "700ms"), r.ha, at, bits)
		for _, other := range r.members {
			text += fmt.Sprintf("    - {name: %s, address: \"%s:7000\", witness: %v}\n", other.name, other.clusterIP, other.name == "w")
		}
	}
	check(os.WriteFile(m.configPath, []byte(text), 0o600))
}

func (m *member) launch() {
	command := []string{"ip", "netns", "exec", m.name, binary(), "serve", "--config", m.configPath}
	if m.sharesNetwork {
		command = command[4:]
	}
	m.process = exec.Command(command[0], command[1:]...)
	m.process.Stderr = &m.log
	check(m.process.Start())
}

func (m *member) kill() {
	_ = m.signal(syscall.SIGKILL)
	m.process = nil
}

func (r *rack) startAll() {
	for _, m := range r.members {
		r.configure(m, r.virtual(), true)
		m.launch()
	}
	r.settle()
}

// view is the cluster as a member sees it, or empty if it does not answer.
func (m *member) view() ha.Status {
	ctx, cancel := context.WithTimeout(m.ctx, 500*ms)
	defer cancel()
	s, _ := admin.Get[ha.Status](ctx, m.client, "/v1/ha")
	return s
}

func (r *rack) until(what string, done func() bool) {
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(20 * ms) {
		if time.Now().After(deadline) {
			for _, m := range r.members {
				what += fmt.Sprintf("\n%s: %+v", m.name, m.view())
			}
			check(fmt.Errorf("still waiting for %s", what))
		}
	}
}

// awaitActive waits for a box to be active, and sends the site's commands there.
func (r *rack) awaitActive(m *member) {
	r.until(m.name+" to be active", func() bool { return m.view().Role == "active" })
	r.client = m.client
}

// settle waits until every member is ready, and returns the two boxes.
func (r *rack) settle() (active, standby *member) {
	r.until("every member to be ready", func() bool {
		for i, m := range r.members[:2] {
			if v := m.view(); v.Role == "active" && v.ReadOnly == "" && !slices.ContainsFunc(v.Members, func(s ha.MemberStatus) bool { return !s.Ready }) {
				active, standby, r.client = m, r.members[1-i], m.client
				return v.Members[i].Leader
			}
		}
		return false
	})
	return active, standby
}

func (r *rack) hasAddress(m *member) bool {
	return strings.Contains(ip("-n "+m.name+" address show eth0"), " "+r.virtual().String()+"/")
}

// deafen makes a member drop what the others send it on the cluster network.
func (m *member) deafen(to ...*member) {
	rules := "add table ip cut; add chain ip cut in { type filter hook input priority 0; }"
	for _, other := range to {
		rules += "; add rule ip cut in ip saddr " + other.clusterIP + " drop"
	}
	output("", "ip", "netns", "exec", m.name, "nft", rules)
}

func (r *rack) heal() {
	for _, m := range r.members {
		output("", "ip", "netns", "exec", m.name, "nft", "flush ruleset")
	}
}
