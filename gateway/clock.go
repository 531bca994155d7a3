package gateway

import (
	"encoding/json"
	"regexp"
	"time"
)

// clockTable has one record, which is the time of the latest commit of live state.
const clockTable, clockKey = "clock", "stored"

const (
	// leastStepBack and leastSkew are the differences that are worth rewriting every record for.
	// A skew is measured over the network, and so is less exact.
	leastStepBack = time.Second
	leastSkew     = 5 * time.Second
)

// storedTime matches a JSON string that is a time and nothing else, but not the zero time.
var storedTime = regexp.MustCompile(`"[12]\d{3}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)"`)

func clockStamp(now time.Time) Change {
	value, _ := json.Marshal(now) // a time of this era cannot fail
	return Change{clockTable, clockKey, value}
}

// stepped reports whether the clock was set between two readings, which their monotonic parts show.
func stepped(earlier, later time.Time) bool {
	return (later.Round(0).Sub(earlier.Round(0)) - later.Sub(earlier)).Abs() >= leastStepBack
}

// Retime moves an inheritance's times from the clock that wrote them to ours, so that each deadline has as
// long to run as it had. skew is how far that clock is known to be ahead. Call it off the loop, after Inherit.
//
// State that was stored in the future shows that our clock has gone back. A clock that has gone forward
// cannot be told from a box that was off for that long, so without a skew its deadlines have simply passed.
func (g *Gateway) Retime(in Inheritance, skew time.Duration) Inheritance {
	var stored time.Time
	_ = json.Unmarshal(g.Directory.store.Records(clockTable)[clockKey], &stored) // an older release stores none
	shift := clockShift(time.Now(), stored, skew)
	if shift == 0 {
		return in
	}
	g.log.Warn("the stored state has another clock's times, which are moved to ours", "by", shift.Round(time.Second))
	for _, records := range in.tables {
		for key, record := range records {
			records[key] = shiftTimes(record, shift)
		}
	}
	for key, record := range in.tables[keptTable] {
		g.kept[key] = record
	}
	in.unsure = true // so that everything is stored again
	return in
}

func clockShift(now, stored time.Time, skew time.Duration) time.Duration {
	var shift time.Duration
	if skew.Abs() >= leastSkew {
		shift = -skew
	}
	if stored.Add(shift).Sub(now) >= leastStepBack {
		shift = now.Sub(stored)
	}
	return shift
}

// shiftTimes works on the JSON, since the adapters' records are their own.
func shiftTimes(record json.RawMessage, shift time.Duration) json.RawMessage {
	return storedTime.ReplaceAllFunc(record, func(text []byte) []byte {
		var t time.Time
		if t.UnmarshalJSON(text) != nil {
			return text
		}
		shifted, err := t.Add(shift).MarshalJSON()
		if err != nil {
			return text
		}
		return shifted
	})
}
