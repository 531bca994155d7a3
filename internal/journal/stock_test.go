package journal

import (
	"os"
	"testing"
	"time"
)

func TestARemovedDirectoryIsReportedUntilTheLossIsAccepted(t *testing.T) {
	for _, running := range []bool{false, true} {
		dir, _ := twoCopies(t)
		j, _ := open(t, dir, roomy)
		j.tidy()
		if err := j.Health().Damage; err != nil || Missing(j.dir) != nil {
			t.Fatalf("a sound journal has %v", err)
		}
		if !running {
			j.Close()
		}
		ok(t, os.RemoveAll(j.dir))
		if !running {
			j, _ = open(t, dir, roomy)
		}
		ok(t, j.Write(note{N: 4, At: time.Now()}))
		j.tidy()
		if j.Health().Damage == nil || Missing(j.dir) == nil {
			t.Errorf("running %t: the loss went unseen", running)
		}
		ok(t, os.Remove(j.dir+listSuffix))
		j.tidy()
		if err := j.Health().Damage; err != nil || Missing(j.dir) != nil {
			t.Errorf("running %t: an accepted loss is still reported: %v", running, err)
		}
		j.Close()
	}
}
