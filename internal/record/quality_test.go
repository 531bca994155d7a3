package record

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestLossAndJitterInJSONAndInARow(t *testing.T) {
	talker := Leg{Party: Party{Number: "1"}}
	talker.Inbound, talker.Outbound = NewReception(300, 1, 1234*time.Microsecond), NewReception(50, 0, 20*time.Millisecond)
	silent := Leg{Via: "city", Quality: Quality{Inbound: NewReception(0, 0, time.Second)}}
	text, _ := json.Marshal([]Leg{talker, silent})
	want := `"inbound":{"packets_expected":300,"packets_lost":1,"loss_percent":0.33,"jitter_ms":1.23},` +
		`"outbound":{"packets_expected":50,"packets_lost":0,"loss_percent":0,"jitter_ms":20}}`
	if !strings.Contains(string(text), want) || strings.Count(string(text), "bound") != 2 {
		t.Errorf("got %s", text)
	}
	r := Record{Legs: []Leg{talker, silent}}
	from := slices.Index(r.Columns(), "worst_loss_percent")
	if got := r.Cells()[from:]; !slices.Equal(got, []string{"0.33", "20", "1 in 0.33% 1.23ms out 0% 20ms"}) {
		t.Errorf("the row ends in %q", got)
	}
	if got := len(Record{Legs: slices.Repeat([]Leg{talker}, MaxLegs)}.receptions()); got > 32767 {
		t.Errorf("%d characters are more than a cell holds", got)
	}
}
