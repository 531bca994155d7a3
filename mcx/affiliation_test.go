package mcx

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"trunkgate/internal/mcbody"
)

func TestAStoredAffiliationWithoutClientsKeepsEveryService(t *testing.T) {
	const stored = `{"gdn":"7001","user":"sip:a@mc.example","peer":"mc","client":"c1","services":["mcptt","mcdata"]}`
	var af affiliation
	if err := json.Unmarshal([]byte(stored), &af); err != nil {
		t.Fatal(err)
	}
	now := time.Unix(0, 0)
	af.upgrade(now)
	until := now.Add(4294967295 * time.Second)
	if want := []client{{"c1", mcbody.Voice, until}, {"c1", mcbody.Data, until}}; !slices.Equal(af.Clients, want) {
		t.Errorf("got %v, want %v", af.Clients, want)
	}
}
