package pcf

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
	"trunkgate/internal/loop"
)

// A rig is an adapter and a PCF on an in-memory network, with a fake clock.
type rig struct {
	*testing.T
	pcf      *fakePCF
	store    *memoryStore
	counters counter.Set
	loop     *loop.Loop
	gateway  *gateway.Gateway
	adapter  *Adapter
}

func run(t *testing.T, kind dialect, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{T: t, pcf: &fakePCF{dialect: kind}, store: &memoryStore{tables: map[string]map[string]json.RawMessage{}}}
		r.pcf.start()
		defer r.pcf.stop()
		r.start(nil)
		defer r.stop()
		test(r)
	})
}

// start brings a box up from the store, with the calls that it inherits.
func (r *rig) start(wanted map[string]gateway.Bearer) {
	log := slog.New(slog.DiscardHandler)
	var plan gateway.Plan
	directory, err := gateway.NewDirectory(r.store, plan, "iwf.example", nil)
	if err != nil {
		r.Fatal(err)
	}
	r.loop = loop.Start(log, &r.counters)
	r.gateway = gateway.New(gateway.Config{Loop: r.loop, Log: log, Counters: &r.counters, Directory: directory})
	r.gateway.Inherit(false)
	r.loop.Do(func() {
		r.adapter, err = Start(Config{
			Settings: Settings{
				URL: pcfRoot, Timeout: 30 * time.Second, Retry: time.Second, PatchForm: "auto",
				CommandMediaType: "CONTROL", CommandKbps: 256, VideoKbps: 4000,
			},
			Gateway: r.gateway, Loop: r.loop, Log: log, Counters: &r.counters,
			Dial: r.pcf.dial, Listen: func(string, string) (net.Listener, error) { return newListener(), nil },
		})
		if err != nil {
			return
		}
		r.adapter.Restore()
		for key, b := range wanted {
			r.adapter.Want(key, b)
		}
		r.adapter.Sweep()
	})
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) stop() {
	r.loop.Stop()
	r.adapter.Close()
	r.gateway.Close()
}

// pass moves the fake clock on.
func (r *rig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// want gives the exchanges that follow time to finish, but not enough for a retry.
func (r *rig) want(key string, b gateway.Bearer) {
	r.loop.Do(func() { r.adapter.Want(key, b) })
	r.pass(300 * time.Millisecond)
}

func (r *rig) end(key string) { r.want(key, gateway.Bearer{}) }

func (r *rig) expectState(key, want string) {
	r.Helper()
	var got string
	r.loop.Do(func() { got = r.adapter.State(key) })
	if got != want {
		r.Fatalf("%s is %s, want %s; alarm %q; requests %q", key, got, want, r.alarm(), r.pcf.log())
	}
	if want == "failed" && r.alarm() == "" {
		r.Fatalf("%s has failed, and no alarm stands", key)
	}
}

// alarm returns the text of bearer_failed, if that stands.
func (r *rig) alarm() (text string) {
	r.loop.Do(func() {
		for _, a := range r.gateway.Alarms() {
			if a.Kind == "bearer_failed" {
				text = a.Text
			}
		}
	})
	return text
}

func (r *rig) expect(what, got, want string) {
	r.Helper()
	if got != want {
		r.Fatalf("%s: got %q, want %q; requests %q", what, got, want, r.pcf.log())
	}
}

// expectSessions compares what the PCF has, as "ID:UE" for each.
func (r *rig) expectSessions(want string) {
	r.Helper()
	r.expect("the PCF's sessions", r.pcf.summary(), want)
}

// callBack posts to the notifUri of the latest creation, with a suffix.
func (r *rig) callBack(suffix, body string, want int) {
	r.Helper()
	answer := httptest.NewRecorder()
	request := httptest.NewRequest(http.MethodPost, r.pcf.lastCallback()+suffix, strings.NewReader(body))
	r.adapter.server.Handler.ServeHTTP(answer, request)
	if answer.Code != want {
		r.Fatalf("the callback %q with %s got %d, want %d", suffix, body, answer.Code, want)
	}
	r.pass(100 * time.Millisecond)
}

func ue(n byte) netip.Addr { return netip.AddrFrom4([4]byte{198, 51, 100, n}) }

func udp(n byte, port uint16, reports bool) gateway.Flow {
	ours := netip.AddrPortFrom(netip.MustParseAddr("192.0.2.10"), port)
	return gateway.Flow{Ours: ours, Theirs: netip.AddrPortFrom(ue(n), port+10_000), Reports: reports}
}

func voice(n byte, port uint16) gateway.Bearer {
	flows := []gateway.Flow{udp(n, port, false), udp(n, port+1, true)}
	return gateway.Bearer{UE: ue(n), Components: []gateway.Component{{Kind: gateway.Audio, Kbps: 32, Flows: flows}}}
}

func urgent(b gateway.Bearer) gateway.Bearer {
	b.Emergency = true
	return b
}

type memoryStore struct {
	mu     sync.Mutex
	tables map[string]map[string]json.RawMessage
}

func (m *memoryStore) Commit(_ context.Context, changes []gateway.Change) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range changes {
		if m.tables[c.Table] == nil {
			m.tables[c.Table] = map[string]json.RawMessage{}
		}
		m.tables[c.Table][c.Key] = c.Value
		if c.Value == nil {
			delete(m.tables[c.Table], c.Key)
		}
	}
	return nil
}

func (m *memoryStore) Records(table string) map[string]json.RawMessage {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.tables[table])
}

func (*memoryStore) Sync(context.Context) error                      { return nil }
func (*memoryStore) Follow(func([]gateway.Change, bool) error) error { return nil }

type listener struct {
	conns  chan net.Conn
	ctx    context.Context
	cancel context.CancelFunc
}

func newListener() *listener {
	l := &listener{conns: make(chan net.Conn)}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	return l
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *listener) dial(ctx context.Context) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case l.conns <- far:
		return near, nil
	case <-l.ctx.Done():
	case <-ctx.Done():
	}
	return nil, cmp.Or(ctx.Err(), errors.New("connection refused"))
}

func (l *listener) Close() error { l.cancel(); return nil }
func (*listener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 10), Port: 7778} }
