package rough

import (
	"context"
	"encoding/json"
	"maps"
	"regexp"
	"sync"
	"time"

	"trunkgate/gateway"
)

// commitTime is how long the pair takes to agree on a change.
const commitTime = 2*time.Millisecond + 17

// A store is what the two boxes share.
type store struct {
	turn   chan struct{} // holds a token while a commit is under way
	follow func([]gateway.Change, bool) error

	mu     sync.Mutex
	tables map[string]map[string]json.RawMessage
	// calls holds each call that has ever been stored.
	calls map[uint32]bool
	// tenure rises when a box dies. What that box had under way is lost.
	tenure int
}

func newStore() *store {
	return &store{turn: make(chan struct{}, 1), tables: map[string]map[string]json.RawMessage{}, calls: map[uint32]bool{}}
}

func (s *store) Follow(apply func([]gateway.Change, bool) error) error {
	s.follow = apply
	return apply(nil, true)
}

func (s *store) Sync(context.Context) error {
	s.turn <- struct{}{}
	<-s.turn
	return nil
}

func (s *store) Records(table string) map[string]json.RawMessage {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.tables[table])
}

func (s *store) Commit(_ context.Context, changes []gateway.Change) error {
	s.mu.Lock()
	tenure := s.tenure
	s.mu.Unlock()
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	time.Sleep(commitTime)
	if !s.write(tenure, changes) {
		return context.Canceled
	}
	return s.follow(changes, false)
}

func (s *store) write(tenure int, changes []gateway.Change) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if tenure != s.tenure {
		return false
	}
	for _, c := range changes {
		if s.tables[c.Table] == nil {
			s.tables[c.Table] = map[string]json.RawMessage{}
		}
		s.tables[c.Table][c.Key] = c.Value
		if len(c.Value) == 0 {
			delete(s.tables[c.Table], c.Key)
		} else if c.Table == "calls" {
			s.calls[callIDIn(c.Value)] = true
		}
	}
	return true
}

func callIDIn(value []byte) (id uint32) {
	_ = json.Unmarshal([]byte(following(string(value), `"id":`, ",}")), &id) // a call 0 would be missed among the records
	return id
}

func (s *store) loseWhatIsUnderWay() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tenure++
}

var storedTime = regexp.MustCompile(`"[12]\d\d\d-\d\d-\d\dT[^"]+"`)

// stepClock moves every stored time. That is how the next box sees a step of the clock, or a clock unlike its own.
func (s *store) stepClock(step time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	move := func(quoted []byte) []byte {
		var when time.Time
		if when.UnmarshalJSON(quoted) != nil {
			return quoted
		}
		moved, _ := when.Add(-step).MarshalJSON() // the year stays in range
		return moved
	}
	for _, table := range s.tables {
		for key, value := range table {
			table[key] = storedTime.ReplaceAllFunc(value, move)
		}
	}
}
