package ha

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"go.uber.org/goleak"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A trio is two boxes and a witness in this process, whose service only counts.
type trio struct {
	t       *testing.T
	members []Member
	dirs    []string
	nodes   []*Node
	gates   [3]atomic.Pointer[func() bool]
}

type idleService struct{}

func (idleService) Freeze(time.Duration) {}
func (idleService) Close()               {}

const secret = "a-secret-of-at-least-thirty-two-characters"

func newTrio(t *testing.T) *trio {
	t.Parallel()
	c := &trio{t: t, nodes: make([]*Node, 3)}
	for _, name := range []string{"a", "b", "w"} {
		// Below the ephemeral range, so that the port stays free while its member is down.
		address := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), uint16(31000+portsTaken.Add(1)))
		c.members, c.dirs = append(c.members, Member{name, address, name == "w"}), append(c.dirs, t.TempDir())
	}
	for i := range c.nodes {
		c.start(i, secret)
		t.Cleanup(func() { c.stop(i) })
	}
	c.settle()
	return c
}

var portsTaken atomic.Int32

func (c *trio) start(i int, secret string) {
	settings := &Settings{Node: c.members[i].Name, Secret: secret, Timeout: time.Second, Members: c.members}
	c.nodes[i] = must(Open(c.t.Context(), Config{Dir: c.dirs[i], Cluster: settings, Log: slog.New(slog.DiscardHandler), Counters: new(counter.Set)}))
	check(c.nodes[i].Run(func(tenure Tenure) (Service, error) {
		if other := c.gates[1-i].Load(); other != nil && (*other)() {
			c.t.Error("a box started while the other could still send")
		}
		c.gates[i].Store(&tenure.Gate)
		return idleService{}, nil
	}))
}

func (c *trio) stop(i int) {
	if c.nodes[i] != nil {
		check(c.nodes[i].Close())
		c.nodes[i] = nil
	}
}

func (c *trio) until(what string, done func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			c.t.Fatalf("still waiting for %s", what)
		}
	}
}

func (c *trio) active(i int) bool {
	return c.nodes[i] != nil && c.nodes[i].Status().Role == active && c.nodes[i].leading()
}

func (c *trio) settle() (box int) {
	c.t.Helper()
	c.until("all to be ready", func() bool {
		if box = 0; c.active(1) {
			box = 1
		}
		return c.active(box) && !slices.ContainsFunc(c.nodes[box].Status().Members, func(m MemberStatus) bool { return !m.Ready })
	})
	return box
}

func (c *trio) commit(i int, key string) error {
	return c.nodes[i].Commit(c.t.Context(), []gateway.Change{set(key, "1")})
}

func (c *trio) spoilDisk(i int, before func() error) {
	d := c.nodes[i].disk
	d.mu.Lock()
	defer d.mu.Unlock()
	d.before = before
}

// Raft's heartbeats go on while its leader's disk hangs, so Raft alone would never elect another.
func TestALeaderWhoseDiskHangsIsReplaced(t *testing.T) {
	c := newTrio(t)
	old, mended := c.settle(), make(chan struct{})
	c.spoilDisk(old, func() error { <-mended; return nil })
	stuck := make(chan error)
	go func() { stuck <- c.commit(old, "stuck") }()
	c.until("the other box to take over", func() bool { return c.active(1 - old) })
	check(c.commit(1-old, "after"))
	close(mended)
	if err := <-stuck; err == nil {
		t.Error("a commit on the deposed leader was acknowledged")
	}
	if c.settle() != 1-old {
		t.Error("the role went back")
	}
}

func TestAMemberWhoseStorageFailsDoesNotStand(t *testing.T) {
	c := newTrio(t)
	good := c.settle()
	c.spoilDisk(1-good, func() error { return syscall.EIO })
	c.until("the fault to be seen", func() bool { return !c.nodes[good].Status().Members[1-good].Ready })
	check(c.commit(good, "a"))
	c.stop(good)
	for range 300 { // several of Raft's election timeouts
		if time.Sleep(10 * time.Millisecond); c.nodes[1-good].leading() || c.nodes[1-good].cluster.holding() {
			t.Fatal("it stood")
		}
	}
	c.spoilDisk(1-good, nil)
	c.until("the mended box to take over", func() bool { return c.active(1 - good) })
	if len(c.nodes[1-good].Records("t")) != 1 {
		t.Error("it lacks the change that it had missed")
	}
}

func TestEmptyReplacementsGetTheDataFromTheWitness(t *testing.T) {
	c := newTrio(t)
	check(c.commit(c.settle(), "kept"))
	c.until("the witness to have it", func() bool { return len(c.nodes[2].Records("t")) == 1 })
	for i, name := range []string{"a", "b"} {
		c.stop(i)
		c.dirs[i] = t.TempDir()
		c.until("the witness to let "+name+" be replaced", func() bool { return c.nodes[2].Replace(name) == nil })
	}
	c.start(0, secret)
	c.start(1, secret)
	if got := c.nodes[c.settle()].Records("t"); len(got) != 1 {
		t.Fatalf("the new pair has %v", got)
	}
}

func TestTheLinkNeedsTheSecret(t *testing.T) {
	c := newTrio(t)
	box := c.settle()
	c.stop(1 - box)
	c.start(1-box, strings.ToUpper(secret))
	c.until("the reason to be shown", func() bool {
		return strings.Contains(c.nodes[box].Status().Members[1-box].Problem, "ha.secret is not ours")
	})
	check(c.commit(box, "private"))
	if len(c.nodes[1-box].Records("t")) > 0 || c.nodes[1-box].Status().Ready {
		t.Error("the outsider takes part")
	}
	// A client that does not care whom it talks to, with a key of its own.
	outsider := c.nodes[1-box].cluster.link.tls.Clone()
	outsider.VerifyConnection, outsider.NextProtos = nil, []string{pulseService}
	conn := tls.Client(must(net.Dial("tcp", c.members[box].Address.String())), outsider)
	defer func() { _ = conn.Close() }()
	_, _ = fmt.Fprintf(conn, `{"name":%q}`, c.members[1-box].Name)
	if n, err := conn.Read(make([]byte, 100)); err == nil || !strings.Contains(err.Error(), "bad certificate") {
		t.Errorf("it read %d octets: %v", n, err)
	}
}

func TestSnapshotsBoundTheLogAndBringALateMemberUp(t *testing.T) {
	c := newTrio(t)
	box := c.settle()
	c.stop(1 - box)
	errs := make(chan error)
	for n := range 3000 {
		go func() { errs <- c.commit(box, fmt.Sprint(n)) }()
		if n%100 == 99 {
			for range 100 {
				check(<-errs)
			}
		}
	}
	d := c.nodes[box].disk
	c.until("the log to be cut", func() bool { return must(d.LastIndex())-must(d.FirstIndex()) < 2048 })
	c.start(1-box, secret)
	c.until("the late member to have everything", func() bool { return len(c.nodes[1-box].Records("t")) == 3000 })
}
