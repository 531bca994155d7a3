package audit

import (
	"fmt"
	"os"
	"testing"
)

func TestFormat1AndATornLine(t *testing.T) {
	l := &Log{Dir: t.TempDir()}
	const stored = `{"format":1,"time":"2026-08-01T00:00:00Z","action":"stun","by":"328100","target":"32820200","outcome":"done"}` + "\n" + `{"form`
	if err := os.WriteFile(l.path(0), []byte(stored), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := l.Append(Entry{Action: "revive"}); err != nil {
		t.Fatal(err)
	}
	if got, err := l.Latest(9); err != nil || len(got) != 2 || got[0].Target != "32820200" || got[1].Action != "revive" {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func TestTheLogIsBounded(t *testing.T) {
	l := &Log{Dir: t.TempDir(), maxSize: 1}
	for n := range 20 {
		if err := l.Append(Entry{Target: fmt.Sprint(n)}); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := l.Latest(99); err != nil || len(got) != 16 || got[0].Target != "4" || got[15].Target != "19" {
		t.Fatalf("got %+v, %v", got, err)
	}
}
