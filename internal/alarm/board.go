package alarm

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/counter"
)

const (
	maxStanding = 5000
	maxPast     = 1000
	// settleTime is how long an inherited alarm stands unseen: a new service needs some heartbeats to find a core down.
	settleTime = 20 * time.Second
	latchTime  = time.Hour
	// The flapCount-th raise within flapTime stands until its fault has been away for calmTime.
	flapCount = 3
	flapTime  = 2 * time.Minute
	calmTime  = time.Minute
)

// A Role says which faults a member answers for, besides its own.
type Role int

// The roles.
const (
	Passive Role = iota // none: some other box is active
	Orphan              // those that it sees itself, since it can reach no active box
	Active              // all, and it inherits those that others have raised
)

type key struct{ kind, source, severity, occurrence string }

func (a Alarm) key() key { return key{a.Kind, a.Source, a.Severity, a.Occurrence} }

func keyOf(i gateway.Incident) key { return key{i.Kind, i.Source, i.Severity, i.Occurrence} }

type entry struct {
	Alarm
	// ours says that this member will clear it, once it is unseen and hold has passed.
	ours bool
	hold time.Time
}

// A Board turns the faults that a member sees into alarms, and joins them with
// the other members'. It has no clock and does no I/O. It is safe for concurrent use.
type Board struct {
	// Box is the member's name. It takes the IDs that leave Seat when divided by Seats.
	Box         string
	Seat, Seats uint32
	// Tell is given each event that happens here, in order. It must not block.
	Tell    func(Event)
	Dropped *counter.Counter

	mu       sync.Mutex
	standing map[uint32]*entry
	past     []Alarm // oldest first
	lastID   uint32
	seen     map[key]time.Time // since when, without a break
	raises   map[key][]time.Time
}

// Observe takes every fault that the member sees now. Each occurrence of an incident is an alarm of its own.
func (b *Board) Observe(now time.Time, role Role, plain []gateway.Alarm, incidents ...gateway.Incident) {
	var faults []gateway.Incident
	for _, f := range plain {
		faults = append(faults, gateway.Incident{Alarm: f})
	}
	faults = append(faults, incidents...)
	b.mu.Lock()
	defer b.mu.Unlock()
	present, seen := map[key]gateway.Incident{}, map[key]time.Time{}
	for _, f := range faults {
		if k := keyOf(f); role != Passive || Kinds[f.Kind].ofBox {
			present[k], seen[k] = f, cmp.Or(b.seen[k], now)
		}
	}
	b.seen = seen
	covered, calls := map[key]bool{}, callsForHelp(faults)
	for _, id := range slices.Sorted(maps.Keys(b.standing)) {
		e := b.standing[id]
		e.follow(now, role, b.Box)
		latest, repeated := calls[e.Text]
		if repeated && e.Occurrence == "" { // it was raised by a release that had none
			e.Occurrence = latest
		}
		switch f, there := present[e.key()]; {
		case e.ours && covered[e.key()]: // two members raised it while they were apart
			b.clear(now, e)
		case e.ours && there:
			e.Text, e.hold = f.Text, e.holdAfter(now)
		case e.ours && repeated: // the new one says the same, so a handset that keeps trying cannot fill the board
			b.clear(now, e)
		case e.ours && (!now.Before(e.hold) || Kinds[e.Kind].latches && e.AcknowledgedBy != ""):
			b.clear(now, e)
		}
		covered[e.key()] = covered[e.key()] || e.Cleared.IsZero()
	}
	for _, f := range faults {
		k := keyOf(f)
		if since, counts := seen[k]; counts && !covered[k] && now.Sub(since) >= Kinds[f.Kind].delay {
			covered[k] = true
			b.raise(now, f, since.Equal(now))
		}
	}
	maps.DeleteFunc(b.raises, func(_ key, times []time.Time) bool { return now.Sub(times[len(times)-1]) > flapTime })
}

// callsForHelp returns the latest occurrence of each, by its text.
func callsForHelp(faults []gateway.Incident) map[string]string {
	calls := map[string]string{}
	for _, f := range faults {
		if f.Occurrence != "" {
			calls[f.Text] = f.Occurrence
		}
	}
	return calls
}

// follow takes an alarm on, or leaves it to the active box.
func (e *entry) follow(now time.Time, role Role, box string) {
	kind := Kinds[e.Kind]
	switch {
	case !e.ours && (kind.ofBox && e.Box == box || !kind.ofBox && role == Active):
		if e.ours, e.hold = true, now.Add(settleTime); kind.latches {
			e.hold = e.holdAfter(now)
		}
	case !kind.ofBox && role == Passive:
		e.ours = false
	}
}

func (e *entry) holdAfter(seen time.Time) time.Time {
	switch {
	case Kinds[e.Kind].latches:
		return seen.Add(latchTime)
	case e.Flapping:
		return seen.Add(calmTime)
	}
	return seen
}

func (b *Board) raise(now time.Time, f gateway.Incident, fresh bool) {
	kind := Kinds[f.Kind]
	if len(b.standing) >= maxStanding && (!kind.urgent || len(b.standing) >= 2*maxStanding) {
		if fresh {
			b.Dropped.Inc()
		}
		return
	}
	b.lastID = (b.lastID/b.Seats+1)*b.Seats + b.Seat
	e := &entry{ours: true, Alarm: Alarm{ID: b.lastID, Kind: f.Kind, Source: f.Source, Severity: f.Severity, Text: f.Text, Advice: kind.English.Advice, Box: b.Box, Raised: now}}
	e.Occurrence = f.Occurrence
	recent := append(slices.DeleteFunc(b.raises[e.key()], func(t time.Time) bool { return now.Sub(t) > flapTime }), now)
	if b.raises == nil {
		b.raises = map[key][]time.Time{}
	}
	b.raises[e.key()], e.Flapping = recent[max(len(recent)-flapCount, 0):], len(recent) >= flapCount && !kind.urgent
	e.hold = e.holdAfter(now)
	b.stand(e)
	b.Tell(Event{now, Raised, e.Alarm})
}

func (b *Board) stand(e *entry) {
	if b.standing == nil {
		b.standing = map[uint32]*entry{}
	}
	b.standing[e.ID] = e
}

func (b *Board) clear(now time.Time, e *entry) {
	e.Cleared = now
	delete(b.standing, e.ID)
	b.past = append(b.past[max(len(b.past)+1-maxPast, 0):], e.Alarm)
	b.Tell(Event{now, Cleared, e.Alarm})
}

// Acknowledge notes that somebody has seen a standing alarm. It reports false if there is none with that ID.
func (b *Board) Acknowledge(now time.Time, id uint32, by string) (Alarm, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	e := b.standing[id]
	if e == nil {
		return Alarm{}, false
	}
	if e.AcknowledgedBy == "" {
		e.Acknowledged, e.AcknowledgedBy = now, by
		b.Tell(Event{now, Acknowledged, e.Alarm})
	}
	return e.Alarm, true
}

// Learn takes the latest events of the history, whoever wrote them. Their order and
// their repeats do not matter: a clear and an acknowledgement are never taken back.
func (b *Board) Learn(events []Event) {
	b.mu.Lock()
	defer b.mu.Unlock()
	past := map[uint32]Alarm{}
	for _, a := range b.past {
		past[a.ID] = a
	}
	for _, e := range events {
		if b.lastID = max(b.lastID, e.ID); e.Event == Cleared {
			past[e.ID] = e.Alarm
			delete(b.standing, e.ID)
		}
	}
	for _, e := range events {
		_, over := past[e.ID]
		switch known := b.standing[e.ID]; {
		case over:
		case known == nil:
			b.stand(&entry{Alarm: e.Alarm})
		case known.AcknowledgedBy == "":
			known.Acknowledged, known.AcknowledgedBy = e.Acknowledged, e.AcknowledgedBy
		}
	}
	b.past = slices.SortedFunc(maps.Values(past), func(a, b Alarm) int { return cmp.Or(a.Cleared.Compare(b.Cleared), cmp.Compare(a.ID, b.ID)) })
	b.past = b.past[max(len(b.past)-maxPast, 0):]
}

// Standing returns the active alarms, the worst and then the oldest first.
func (b *Board) Standing() []Alarm {
	b.mu.Lock()
	defer b.mu.Unlock()
	list := make([]Alarm, 0, len(b.standing))
	for _, e := range b.standing {
		list = append(list, e.Alarm)
	}
	slices.SortFunc(list, func(a, b Alarm) int { return cmp.Or(a.Rank()-b.Rank(), cmp.Compare(a.ID, b.ID)) })
	return list
}

// Past returns the latest alarms that have cleared.
func (b *Board) Past() []Alarm {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.past)
}
