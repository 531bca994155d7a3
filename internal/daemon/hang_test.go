package daemon

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/config"
)

func startMember(t *testing.T, ha string) *Daemon {
	c, err := config.Parse("test", fmt.Sprintf("data_dir: %q\nadmin: {listen: \"127.0.0.1:0\"}\n%s", t.TempDir(), ha))
	if err != nil {
		t.Fatal(err)
	}
	d, err := Start(t.Context(), c, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(d.Stop)
	return d
}

func until(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func hang(t *testing.T, d *Daemon) (mend func()) {
	mended := make(chan struct{})
	mend = sync.OnceFunc(func() { close(mended) })
	t.Cleanup(mend)
	d.service.Load().loop.Post(func() { <-mended })
	return mend
}

func TestABoxWhoseLoopHangsIsReplacedAndReturnsAsStandby(t *testing.T) {
	t.Parallel()
	var boxes []*Daemon
	for _, name := range []string{"a", "b", "w"} { // the ports are below the ephemeral range
		boxes = append(boxes, startMember(t, `ha: {node: `+name+`, secret: a-secret-of-at-least-thirty-two-characters, timeout: 1s,
 members: [{name: a, address: "127.0.0.1:30901"}, {name: b, address: "127.0.0.1:30902"}, {name: w, address: "127.0.0.1:30903", witness: true}]}`))
	}
	serving := func(d *Daemon) bool { return d.service.Load() != nil }
	settled := func() bool {
		return slices.ContainsFunc(boxes, serving) && !slices.ContainsFunc(boxes, func(d *Daemon) bool { return !d.ready() })
	}
	until(t, "the pair", settled)
	i := slices.IndexFunc(boxes, serving)
	old, other := boxes[i], boxes[1-i]
	gate, mend := old.service.Load().gate, hang(t, old)
	until(t, "the takeover", func() bool { return serving(other) })
	if gate() || old.Healthy() || old.ready() {
		t.Errorf("the box that hangs: may send %v, healthy %v, ready %v", gate(), old.Healthy(), old.ready())
	}
	until(t, "the alarm", func() bool {
		return slices.ContainsFunc(other.node.Alarms(), func(a gateway.Alarm) bool { return strings.Contains(a.Text, "hangs") })
	})
	mend()
	if until(t, "its return", settled); !serving(other) {
		t.Error("the role went back")
	}
}

func TestABoxOnItsOwnIsUnhealthyWhileItsLoopHangs(t *testing.T) {
	t.Parallel()
	d := startMember(t, "")
	mend := hang(t, d)
	until(t, "the hang to be seen", func() bool { return !d.Healthy() })
	mend()
	until(t, "its recovery", d.ready)
}
