package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"trunkgate/internal/admin"
	"trunkgate/internal/load"
)

var (
	loopback = netip.MustParseAddr("127.0.0.1")
	// Terminals have an address each, or all the same.
	spread, oneNAT = netip.MustParsePrefix("127.64.0.0/10"), netip.MustParsePrefix("127.0.0.2/32")
)

// A server is a process, with its children, on the first processor. The load has the second.
type server struct {
	dir string
	*exec.Cmd
}

func newServer() *server { return &server{dir: must(os.MkdirTemp("", "trunkgate-bench-"))} }

func (s *server) file(name, text string) string {
	check(os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600))
	return filepath.Join(s.dir, name)
}

func (s *server) start(command ...string) {
	log := must(os.Create(filepath.Join(s.dir, "log")))
	s.Cmd = exec.Command("taskset", append([]string{"-c", "0"}, command...)...)
	s.Stdout, s.Stderr, s.SysProcAttr = log, log, &syscall.SysProcAttr{Setpgid: true}
	check(s.Start())
	check(log.Close())
}

func (s *server) stop() {
	_ = syscall.Kill(-s.Process.Pid, syscall.SIGKILL)
	_ = s.Wait()
	check(os.RemoveAll(s.dir))
}

// await polls until the server is ready.
func (s *server) await(ctx context.Context, ready func() bool) {
	for deadline := time.Now().Add(10 * time.Second); !ready(); pause(ctx, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			check(fmt.Errorf("%v has not started:\n%s", s.Args, must(os.ReadFile(filepath.Join(s.dir, "log")))))
		}
	}
}

// cpu is its user and system time, in microseconds.
func (s *server) cpu() (sum float64) {
	children := must(os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", s.Process.Pid)))
	for _, pid := range append(strings.Fields(string(children)), strconv.Itoa(s.Process.Pid)) {
		var used unix.Timespec
		check(unix.ClockGettime(int32(^must(strconv.Atoi(pid))<<3|2), &used)) // as clock_getcpuclockid names it
		sum += float64(used.Nano()) / 1e3
	}
	return sum
}

func freePort() netip.AddrPort {
	conn := must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(netip.AddrPortFrom(loopback, 0))))
	check(conn.Close())
	return conn.LocalAddr().(*net.UDPAddr).AddrPort()
}

func bound(address netip.AddrPort) bool {
	return strings.Contains(string(must(os.ReadFile("/proc/net/udp"))), fmt.Sprintf(":%04X 00000000:", address.Port()))
}

// A contender is a server with the fleet that loads it.
type contender struct {
	*server
	*load.Driver
	client admin.Client // of ours
}

func (c contender) stop() {
	c.server.stop()
	check(c.Close())
}

// startOurs runs one box with its defaults: the store, records, tracing and the log are all on.
func startOurs(ctx context.Context, fleet load.Fleet, from netip.Prefix, withCore bool) contender {
	s, target := newServer(), load.Target{SIP: freePort(), From: from, Areas: []int{328}}
	text := fmt.Sprintf("admin: {listen: \"127.0.0.1:0\"}\nfloor: {stop_talking: 1h}\nepoc: {listen: \"%s\"}\n", target.SIP)
	if withCore {
		target.Core = freePort()
		text += fmt.Sprintf("pdt: {listen: \"127.0.0.1:0\", cores: [{name: city, address: \"%s\", areas: [328]}]}\n", target.Core)
	}
	c := contender{s, must(load.Start(target, fleet, load.Taken{})), admin.Client{DataDir: filepath.Join(s.dir, "data")}}
	s.start(*daemon, "serve", "--config", s.file("trunkgate.yaml", text))
	s.await(ctx, func() bool {
		status, _ := admin.Get[admin.Status](ctx, c.client, "/v1/status")
		return status.Ready
	})
	check(c.AwaitLinks(ctx, c.client))
	check(c.Provision(ctx, c.client))
	return c
}

// profiled does work that takes about that long.
func (c contender) profiled(d time.Duration, work func()) {
	if *profile != "" && c.client.DataDir != "" {
		fetch := exec.Command("curl", "-sS", "-o", *profile, "--unix-socket", filepath.Join(c.client.DataDir, "admin.sock"), fmt.Sprint("http://trunkgate/debug/pprof/profile?seconds=", d.Seconds()))
		check(fetch.Start())
		defer func() { check(fetch.Wait()) }()
	}
	work()
}
