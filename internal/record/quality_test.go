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
	for l, want := range map[Leg]string{talker: "1,0.33,1.23,0,0,20", silent: ",,,,,"} {
		from := slices.Index(LegColumns(), "inbound_packets_lost")
		if got := strings.Join(Record{}.LegCells(l)[from:], ","); got != want {
			t.Errorf("the row ends in %q, want %q", got, want)
		}
	}
}
