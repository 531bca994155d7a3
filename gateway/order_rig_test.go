package gateway

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"trunkgate/internal/audit"
	"trunkgate/internal/counter"
	"trunkgate/internal/journal"
	"trunkgate/internal/loop"
	"trunkgate/pdt/numbering"
)

// A tableStore keeps its records, so that another core can take over from it.
type tableStore struct {
	mu     sync.Mutex
	tables map[string]map[string]json.RawMessage
	apply  func([]Change, bool) error
	ever   strings.Builder // every value that was committed
	down   bool
}

func (s *tableStore) Sync(context.Context) error { return nil }

func (s *tableStore) Records(table string) map[string]json.RawMessage {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.tables[table])
}

func (s *tableStore) Commit(_ context.Context, changes []Change) error {
	s.mu.Lock()
	if s.down {
		s.mu.Unlock()
		return errors.New("no quorum")
	}
	for _, c := range changes {
		if s.tables[c.Table] == nil {
			s.tables[c.Table] = map[string]json.RawMessage{}
		}
		s.ever.Write(c.Value)
		if len(c.Value) > 0 {
			s.tables[c.Table][c.Key] = c.Value
		} else {
			delete(s.tables[c.Table], c.Key)
		}
	}
	s.mu.Unlock()
	return s.apply(changes, false)
}

func (s *tableStore) Follow(apply func([]Change, bool) error) error {
	s.apply = apply
	return nil
}

func (s *tableStore) setDown(down bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.down = down
}

const (
	handset = "32820200"
	// silence is how long the rig's handset takes not to answer.
	silence = 12 * time.Second
)

// An orderRig is a core on a fake clock with one user, in the groups 32820900
// and 32820901. It plays the Access, and so that user's handset.
type orderRig struct {
	Access
	t     *testing.T
	store *tableStore
	dir   *Directory
	loop  *loop.Loop
	g     *Gateway

	answer   Cause    // the handset's to everything; CauseNoAnswer is silence
	received []string // by the handset, unless it is silent
	port     uint16
}

func withOrderRig(t *testing.T, test func(r *orderRig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &orderRig{t: t, store: &tableStore{tables: map[string]map[string]json.RawMessage{}}}
		log, err := journal.Open[audit.Entry](journal.Config{
			Name: "audit", DataDir: t.TempDir(), Log: slog.Default(), Counters: &counter.Set{},
			Limits: journal.Limits{Keep: time.Hour, MaxBytes: 1 << 30},
		})
		r.must(err)
		defer log.Close()
		r.dir, _ = NewDirectory(r.store, numbering.Plan{}, "realm", log)
		r.boot()
		defer r.crash()
		groups := []string{"32820900", "32820901"}
		for _, gdn := range append(groups, "32820902") {
			_, err := r.dir.AddGroup(t.Context(), gdn, GroupEdit{Name: new("g" + gdn[7:])})
			r.must(err)
		}
		_, err = r.dir.AddUser(t.Context(), handset, UserEdit{Groups: &groups})
		r.must(err)
		test(r)
	})
}

func (r *orderRig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *orderRig) boot() {
	log, counters := slog.New(slog.DiscardHandler), &counter.Set{}
	r.loop = loop.Start(slog.Default(), counters)
	r.g = New(Config{Loop: r.loop, Log: log, Counters: counters, Directory: r.dir})
	r.g.SetAccess(r)
	inheritance := r.g.Inherit(false)
	r.do(func() { r.g.Restore(inheritance, func() {}) })
}

// crash loses all that has not been replicated.
func (r *orderRig) crash() {
	r.loop.Stop()
	r.g.Close()
}

func (r *orderRig) takeOver() {
	r.crash()
	r.boot()
}

// do runs f on the loop, and then lets a second go by on the fake clock.
func (r *orderRig) do(f func()) {
	r.loop.Do(f)
	r.pass(time.Second)
}

func (r *orderRig) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (r *orderRig) answerWith(cause Cause) { r.loop.Do(func() { r.answer = cause }) }

// register reports whether the user got as far as authenticating. It uses a new port each time.
func (r *orderRig) register() (authenticated bool) {
	r.do(func() {
		user, _ := r.dir.User(handset)
		authenticated = !r.g.shutOut(user)
		if authenticated {
			r.port++
			contact := Contact{Transport: "UDP", Remote: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), r.port)}
			r.g.Bind(Registration{MDN: handset, Device: "1", Contact: contact, Expires: r.loop.Now().Add(24 * time.Hour)})
		}
	})
	return authenticated
}

func (r *orderRig) switchOff() { r.do(func() { r.g.Deregister(handset, Ending{}) }) }

func (r *orderRig) heartbeat() { r.do(func() { r.g.Heartbeat(handset, time.Hour) }) }

func (r *orderRig) edit(e UserEdit) {
	_, err := r.dir.SetUser(r.t.Context(), handset, e)
	r.must(err)
	r.pass(time.Second)
}

// awaitOutcome starts something on the loop, and returns what its giver is told.
func awaitOutcome[T any](r *orderRig, start func(done func(T))) T {
	r.t.Helper()
	told := make(chan T, 1)
	r.loop.Do(func() { start(func(outcome T) { told <- outcome }) })
	select {
	case outcome := <-told:
		r.pass(time.Second)
		return outcome
	case <-time.After(32 * time.Second):
		r.t.Fatal("the order was not answered within a SIP transaction")
		panic("unreachable")
	}
}

func (r *orderRig) order(state State) Cause {
	r.t.Helper()
	return awaitOutcome(r, func(done func(Cause)) { r.g.Obey(handset, Order{State: state, Token: "70ce70"}, done) })
}

func (r *orderRig) regroup(changes ...Regrouping) string {
	r.t.Helper()
	return describeResults(awaitOutcome(r, func(done func([]Regrouping)) { r.g.RegroupAs("op", handset, changes, done) }))
}

func (r *orderRig) user() User {
	user, _ := r.dir.User(handset)
	return user
}

func (r *orderRig) waiting() (names []string) {
	r.loop.Do(func() {
		for _, o := range r.g.WaitingOrders() {
			names = append(names, o.Order)
		}
	})
	return names
}

// got checks all that the handset has received since the last check.
func (r *orderRig) got(want ...string) {
	r.t.Helper()
	var received []string
	r.loop.Do(func() { received, r.received = r.received, nil })
	if !slices.Equal(received, want) {
		r.t.Fatalf("the handset got %q, want %q", received, want)
	}
}

func wantSame[T comparable](r *orderRig, what string, got, want T) {
	r.t.Helper()
	if got != want {
		r.t.Fatalf("%s is %#v, want %#v", what, got, want)
	}
}

func (r *orderRig) receive(what string, done func(Cause)) {
	answer, delay := r.answer, silence
	if answer != CauseNoAnswer {
		r.received, delay = append(r.received, what), 10*time.Millisecond
	}
	r.loop.After(delay, func() { done(answer) })
}

func (r *orderRig) Counted(Contact, int) {}

func (r *orderRig) Kick(_ Registration, cause Cause) {
	r.receive("kick "+string(cause), func(Cause) {})
}

func (r *orderRig) NotifyOutdated(_ Registration, done func(Cause)) { r.receive("notice", done) }

func (r *orderRig) Order(_ Registration, o Order, done func(Cause)) {
	r.receive(o.Name()+" "+o.Token, done)
}

func (r *orderRig) Locate(_ Registration, _ Party, reporting *Reporting, done func(Cause)) {
	if reporting == nil {
		r.receive("pull", done)
	} else {
		r.receive(fmt.Sprintf("every %d for %d", reporting.Cycle, reporting.Duration), done)
	}
}

func (r *orderRig) Regroup(_ Registration, changes []*Regrouping, done func()) {
	var list []Regrouping
	for _, change := range changes {
		list = append(list, *change)
	}
	r.receive(describeRegrouping(list), func(cause Cause) {
		for _, change := range changes {
			change.Result = cause
		}
		done()
	})
}
