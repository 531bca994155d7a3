package record

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"trunkgate/internal/journal"
)

// A Sum is the traffic of one type, with one cause or in one period.
type Sum struct {
	// Key is the cause or the period, and empty if sums are by type alone.
	Key       string `json:"key"`
	Type      string `json:"type"`
	Records   uint64 `json:"records"`
	Connected uint64 `json:"connected"`
	Lasted    uint64 `json:"lasted_ms"`
	Talked    uint64 `json:"talked_ms"`
	Received  uint64 `json:"packets_received"`
	Sent      uint64 `json:"packets_sent"`
}

// Ways lists what sums can be kept apart by, besides their type.
var Ways = []string{"type", "cause", "hour", "day", "month"}

var periods = map[string]string{"hour": "2006-01-02 15:00", "day": time.DateOnly, "month": "2006-01"}

const connectedMark = "+"

func classOf(r Record) string {
	if r.Connected {
		return r.Type + " " + r.Cause + " " + connectedMark
	}
	return r.Type + " " + r.Cause + " "
}

// Stats sums the matching records in one of the Ways. Periods are those of a time zone.
func Stats(ctx context.Context, log *Log, q journal.Query, by string, zone *time.Location) ([]Sum, error) {
	// Every zone's hours begin on a quarter of an hour, so records need not be dated one by one.
	type slot struct {
		quarter int64
		class   string
	}
	const quarter = int64(15 * time.Minute)
	layout, slots := periods[by], map[slot]*Sum{}
	err := log.Sum(ctx, q, func(at int64, class string, a journal.Amounts) {
		key := slot{class: class}
		if layout != "" {
			key.quarter = at / quarter
		}
		s := slots[key]
		if s == nil {
			s = &Sum{}
			slots[key] = s
		}
		s.add(Sum{Records: 1, Lasted: a[lasted], Talked: a[talked], Received: a[received], Sent: a[sent]})
	})
	sums, places := []Sum{}, map[[2]string]int{}
	for key, s := range slots {
		kind, rest, _ := strings.Cut(key.class, " ")
		cause, mark, _ := strings.Cut(rest, " ")
		if mark == connectedMark {
			s.Connected = s.Records
		}
		name := [2]string{map[string]string{"cause": cause}[by] + time.Unix(0, key.quarter*quarter).In(zone).Format(layout), kind}
		if _, known := places[name]; !known {
			places[name], sums = len(sums), append(sums, Sum{Key: name[0], Type: kind})
		}
		sums[places[name]].add(*s)
	}
	slices.SortFunc(sums, func(a, b Sum) int { return cmp.Or(strings.Compare(a.Key, b.Key), strings.Compare(a.Type, b.Type)) })
	return sums, err
}

func (s *Sum) add(other Sum) {
	s.Records, s.Connected, s.Lasted = s.Records+other.Records, s.Connected+other.Connected, s.Lasted+other.Lasted
	s.Talked, s.Received, s.Sent = s.Talked+other.Talked, s.Received+other.Received, s.Sent+other.Sent
}
