package record

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"trunkgate/internal/counter"
	"trunkgate/internal/journal"
)

func open(t testing.TB, dir string) *Log {
	log, err := journal.Open[Record](journal.Config{
		Name: "records", DataDir: dir, Limits: journal.Limits{Keep: 1e6 * time.Hour, MaxBytes: 1 << 40}, Log: slog.Default(), Counters: &counter.Set{},
	})
	if err != nil {
		t.Fatal(err)
	}
	return log
}

// This line is format 1. It must stay readable in every release.
func TestARecordOfFormat1(t *testing.T) {
	const line = `{"id":7,"type":"group","started":"2026-12-20T04:00:00Z","ended":"2026-12-20T04:00:09Z","from":{"number":"1","mc_id":"sip:a@b"},"to":{"number":"2"},"group":"9",` +
		`"connected":true,"cause":"released","side":"terminal","emergency":true,"encrypted":true,"priority":15,"codec":"NVOC","text":"好",` +
		`"talkers":[{"number":"1","bursts":2,"talked_ms":1500}],"packets_received":75,"packets_sent":150,"taken_over":true,` +
		`"legs":[{"number":"2","via":"city","answered":true,"left_ms":9000,"cause":"normal","side":"home","packets_received":1,"packets_sent":75}]}`
	var r Record
	if err := json.Unmarshal([]byte(line), &r); err != nil {
		t.Fatal(err)
	}
	if again, _ := json.Marshal(r); string(again) != line || r.Facts().Amounts != (journal.Amounts{9000, 1500, 75, 150}) {
		t.Errorf("got %s with %v", again, r.Facts())
	}
}

func TestTalkTimeAddsUpAndTalkersAreBounded(t *testing.T) {
	var tally Tally
	at, a, b := func(ms int) time.Time { return time.UnixMilli(int64(ms)) }, Party{Number: "a"}, Party{Number: "b"}
	tally.Talk(at(1), a)
	tally.Talk(at(101), a, b)
	tally.Talk(at(301), b)
	tally.Talk(at(351))
	tally.Talk(at(401), a)
	tally.Talk(at(411))
	if want := []Talker{{Party: a, Bursts: 2, Talked: 310}, {Party: b, Bursts: 1, Talked: 250}}; !reflect.DeepEqual(tally.Talkers, want) {
		t.Errorf("got %+v", tally.Talkers)
	}
	for n := range 1000 {
		tally.Talk(at(1000+n), Party{Number: fmt.Sprint(n)})
	}
	tally.Talk(at(2000))
	if rest := tally.Talkers[len(tally.Talkers)-1]; len(tally.Talkers) != maxTalkers+1 || rest != (Talker{Bursts: 746, Talked: 746}) {
		t.Errorf("%d talkers end with %+v", len(tally.Talkers), rest)
	}
}

func TestDaysAreThoseOfTheZone(t *testing.T) {
	log, midnight := open(t, t.TempDir()), time.Date(2026, 12, 19, 16, 0, 0, 0, time.UTC)
	defer log.Close()
	for _, r := range []Record{{Started: midnight.Add(-1), Connected: true}, {Started: midnight}, {Started: midnight.Add(time.Hour), Connected: true}} {
		r.Type, r.Cause, r.Ended = Group, "normal", r.Started.Add(time.Second)
		log.Add(r)
	}
	_ = log.Write()
	got, err := Stats(t.Context(), log, journal.Query{}, "day", time.FixedZone("", 8*3600))
	if want := []Sum{{Key: "2026-12-19", Type: Group, Records: 1, Connected: 1, Lasted: 1000}, {Key: "2026-12-20", Type: Group, Records: 2, Connected: 1, Lasted: 2000}}; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

// BenchmarkTenMillion has 10,000 users in 500 groups make six months of records: calls with five legs, and one in five a message.
func BenchmarkTenMillion(b *testing.B) {
	const count = 10_000_000
	dir, random, end := b.TempDir(), rand.New(rand.NewPCG(1, 2)), time.Now()
	log, batch := open(b, dir), make([]Record, 0, 10_000)
	for n := range count {
		group, at := random.IntN(500), end.Add(-time.Duration(count-n)*(184*24*time.Hour/count))
		member := func() Party { return Party{Number: fmt.Sprint(32820200 + group*20 + random.IntN(20))} }
		r := Record{Type: Message, Started: at, Ended: at, From: member(), Group: fmt.Sprint(32820900 + group), Connected: true, Cause: Delivered, Side: "home", Text: "收到"}
		for i := 0; n%5 != 0 && i < 5; i++ {
			r.ID, r.Type, r.Cause, r.Text, r.Talkers = uint32(n), Group, "released", "", []Talker{{Party: r.From, Bursts: 1, Talked: 4000}}
			r.Legs = r.Leave(r.Legs, Leg{Party: member(), Answered: true, Left: 9000, Cause: "released", Side: "terminal", Packets: Packets{Sent: 200}})
		}
		if n%1_000_000 == 1 {
			r.Cause = "congestion"
		}
		if batch = append(batch, r); len(batch) == cap(batch) {
			if err := log.Write(batch...); err != nil {
				b.Fatal(err)
			}
			batch = batch[:0]
		}
	}
	if _, err := Stats(b.Context(), log, journal.Query{}, "type", time.UTC); err != nil { // until all is indexed
		b.Fatal(err)
	}
	log.Close()
	log = open(b, dir)
	defer log.Close()
	for _, c := range []struct {
		name string
		q    journal.Query
	}{
		{"all", journal.Query{}}, {"user", journal.Query{Terms: Filter{User: "32820345"}.Terms()}}, {"group", journal.Query{Terms: Filter{Group: "32820907"}.Terms()}},
		{"rare cause", journal.Query{Terms: Filter{Cause: "congestion"}.Terms()}}, {"user and type", journal.Query{Terms: Filter{User: "32820345", Type: Message}.Terms()}},
		{"an old day", journal.Query{Since: end.AddDate(0, 0, -151), Until: end.AddDate(0, 0, -150)}},
	} {
		b.Run("list "+c.name, func(b *testing.B) {
			for b.Loop() {
				if page, err := log.Search(b.Context(), c.q, "", 100); err != nil || len(page.Entries) < 10 {
					b.Fatal(len(page.Entries), err)
				}
			}
		})
		b.Run("stats "+c.name, func(b *testing.B) {
			for b.Loop() {
				if sums, err := Stats(b.Context(), log, c.q, "day", time.UTC); err != nil || len(sums) == 0 {
					b.Fatal(err)
				}
			}
		})
	}
}
