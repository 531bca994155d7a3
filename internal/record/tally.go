package record

import (
	"slices"
	"strconv"
	"time"
)

// A record lists at most this many. Its totals count the rest too.
const (
	MaxLegs    = 2500
	maxTalkers = 256
)

// A Tally is the part of a record that grows during its call. It is small
// enough to be replicated with the call.
type Tally struct {
	Talkers []Talker `json:"talkers,omitempty"`
	Packets
	// TakenOver says that the call moved between boxes, or outlived a restart. Its legs
	// and packets from before that are then not all counted.
	TakenOver bool `json:"taken_over,omitempty"`
}

// A Talker is one who has had the floor. The last stands for all the rest if there are too many.
type Talker struct {
	Party
	Bursts int   `json:"bursts"`
	Talked int64 `json:"talked_ms"`
	// Since is set while it talks.
	Since time.Time `json:"since,omitzero"`
}

// Talk notes who is talking from now on.
func (t *Tally) Talk(now time.Time, talking ...Party) {
	for i := range t.Talkers {
		if talker := &t.Talkers[i]; !talker.Since.IsZero() && !slices.Contains(talking, talker.Party) {
			talker.Talked, talker.Since = talker.Talked+now.Sub(talker.Since).Milliseconds(), time.Time{}
		}
	}
	for _, party := range talking {
		i := slices.IndexFunc(t.Talkers, func(talker Talker) bool { return talker.Party == party })
		if i < 0 && len(t.Talkers) >= maxTalkers {
			party = Party{}
		}
		if i < 0 {
			if i = min(len(t.Talkers), maxTalkers); i == len(t.Talkers) {
				t.Talkers = append(t.Talkers, Talker{Party: party})
			}
		}
		if talker := &t.Talkers[i]; talker.Since.IsZero() {
			talker.Bursts, talker.Since = talker.Bursts+1, now
		}
	}
}

// Leave counts a leg that has ended, and returns the legs with it.
func (t *Tally) Leave(legs []Leg, l Leg) []Leg {
	t.Received, t.Sent = t.Received+l.Received, t.Sent+l.Sent
	if len(legs) < MaxLegs {
		return append(legs, l)
	}
	return legs
}

func (r Record) id() string {
	if r.ID == 0 {
		return ""
	}
	return strconv.FormatUint(uint64(r.ID), 10)
}
