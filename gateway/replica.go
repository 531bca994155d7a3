package gateway

import (
	"context"
	"encoding/json"
	"strconv"
	"time"

	"trunkgate/internal/counter"
)

// The tables of live state. Their records are the JSON of Registration, Call,
// LegState and Position, or an adapter's own, and are covered by the store's format version.
const (
	registrationsTable = "registrations"
	callsTable         = "calls"
	legsTable          = "legs"
	positionsTable     = "positions"
	keptTable          = "kept"
)

var liveTables = [...]string{registrationsTable, callsTable, legsTable, positionsTable, keptTable}

const (
	// batchPause is the least time between commits. With one commit's own time,
	// it is how much of the newest state a crash can lose.
	batchPause = 15 * time.Millisecond
	batchRetry = 250 * time.Millisecond
	// maxBatch bounds the registrations and positions in a commit. Calls and
	// their legs always go together.
	maxBatch   = 2000
	commitTime = 5 * time.Second
)

type recordKey struct{ table, key string }

// replica copies live state to the store, behind the calls' backs. It keeps
// only which records have changed, so a slow store costs freshness, not memory.
type replica struct {
	g      *Gateway
	dirty  map[recordKey]bool
	legs   map[string]*Leg // those that are dirty and alive
	stored []func()        // wait for the next commit
	busy   bool
	// doubt is set while the store may hold records that we know nothing of.
	doubt bool
	// taken is when the last batch was made.
	taken time.Time

	ctx      context.Context
	cancel   context.CancelFunc
	idle     chan struct{} // holds a token unless a commit is under way
	failures *counter.Counter
}

func newReplica(g *Gateway) *replica {
	r := &replica{g: g, dirty: map[recordKey]bool{}, legs: map[string]*Leg{}, idle: make(chan struct{}, 1), failures: g.config.Counters.Counter("replication_failures")}
	r.ctx, r.cancel = context.WithCancel(context.Background())
	r.idle <- struct{}{}
	return r
}

func (c *call) changed() { c.g.replica.mark(callsTable, c.key()) }

func (l *Leg) changed() {
	r, key := l.call.g.replica, strconv.FormatUint(uint64(l.ID), 10)
	if r.legs[key] = l; l.gone {
		delete(r.legs, key)
	}
	l.wantBearer()
	if r.mark(legsTable, key); r.g.partners != nil {
		r.g.partners.CallChanged(l.call.Group.GDN)
	}
}

func (r *replica) mark(table, key string) {
	if r.doubt && r.busy && table == legsTable && r.legs[key] == nil {
		delete(r.dirty, recordKey{table, key}) // reviewing will find it, and a long outage must not pile these up
		return
	}
	r.dirty[recordKey{table, key}] = true
	if !r.busy {
		r.busy = true
		r.g.loop.After(0, r.flush)
	}
}

func (r *replica) value(k recordKey) json.RawMessage {
	var data []byte // plain data cannot fail to encode
	g := r.g
	switch p, located := g.positions[k.key]; {
	case k.table == registrationsTable && g.registrations[k.key] != nil:
		reg, now := g.registrations[k.key].Registration, g.loop.Now()
		reg.Expires = now.Add(reg.Expires.Sub(now)) // by the clock as it is now, which may have been set since
		data, _ = json.Marshal(reg)
	case k.table == callsTable && g.calls[k.key] != nil:
		data, _ = json.Marshal(&g.calls[k.key].Call)
	case k.table == legsTable && r.legs[k.key] != nil:
		data, _ = json.Marshal(r.legs[k.key].state())
		delete(r.legs, k.key)
	case k.table == positionsTable && located:
		data, _ = json.Marshal(p)
	case k.table == keptTable:
		data = g.kept[k.key]
	}
	return data
}

func (r *replica) take(most int) []Change {
	changes := make([]Change, 0, min(len(r.dirty), most)+1)
	for k := range r.dirty {
		if len(changes) < most || k.table == callsTable || k.table == legsTable {
			changes = append(changes, Change{k.table, k.key, r.value(k)})
			delete(r.dirty, k)
		}
	}
	return append(changes, clockStamp(r.g.loop.Now()))
}

func (r *replica) flush() {
	if r.busy = len(r.dirty) > 0 || r.doubt; !r.busy {
		return
	}
	if stepped(r.taken, r.g.loop.Now()) { // the stored deadlines are by the clock as it was
		r.doubt = true
	}
	r.taken = r.g.loop.Now()
	store := r.g.Directory.store
	if r.doubt {
		var stored []recordKey
		r.run(func(ctx context.Context) error {
			err := store.Sync(ctx)
			for _, table := range liveTables {
				if err == nil {
					for key := range store.Records(table) {
						stored = append(stored, recordKey{table, key})
					}
				}
			}
			return err
		}, func() { r.review(stored) })
		return
	}
	changes, waiting := r.take(maxBatch), r.stored
	r.stored = nil
	r.run(func(ctx context.Context) error { return store.Commit(ctx, changes) }, func() {
		for _, done := range waiting {
			done()
		}
	})
}

func (r *replica) run(work func(context.Context) error, succeeded func()) {
	<-r.idle // free, since the last run gave it back before it reported
	go func() {
		ctx, cancel := context.WithTimeout(r.ctx, commitTime)
		err := work(ctx)
		cancel()
		r.idle <- struct{}{}
		r.g.loop.Do(func() {
			pause := batchPause
			if err == nil {
				succeeded()
			} else {
				r.failures.Inc()
				r.doubt, pause = true, batchRetry
			}
			r.g.loop.After(pause, r.flush)
		})
	}()
}

// review marks everything that is in the store or should be. It is how calls
// that ended while the store was away are kept from coming back.
func (r *replica) review(stored []recordKey) {
	r.doubt = false
	for _, k := range stored {
		r.dirty[k] = true
	}
	for mdn := range r.g.registrations {
		r.mark(registrationsTable, mdn)
	}
	for mdn := range r.g.positions {
		r.mark(positionsTable, mdn)
	}
	for key := range r.g.kept {
		r.mark(keptTable, key)
	}
	for _, c := range r.g.calls {
		c.changed()
		for _, l := range c.legs {
			l.changed()
		}
	}
}

// Save stores what has not been replicated yet. Call it off the loop, after
// that has stopped.
func (g *Gateway) Save(ctx context.Context) error {
	r := g.replica
	select {
	case <-r.idle:
		defer func() { r.idle <- struct{}{} }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if len(r.dirty) == 0 {
		return nil
	}
	return g.Directory.store.Commit(ctx, r.take(len(r.dirty)))
}

func (r *replica) close() {
	r.cancel()
	<-r.idle
}
