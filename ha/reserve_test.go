package ha

import (
	"errors"
	"strings"
	"syscall"
	"testing"
)

func TestWithTwoDisksFullTheRemainingBoxServesReadOnly(t *testing.T) {
	for name, secondIsWitness := range map[string]bool{"both boxes": false, "a box and the witness": true} {
		t.Run(name, func(t *testing.T) {
			c := newTrio(t)
			first := c.settle()
			other := 1 - first
			check(c.commit(first, "kept"))
			c.until("the standby to have it", func() bool { return len(c.nodes[other].Records("t")) == 1 })
			full := []int{other, first}
			if secondIsWitness {
				full = []int{2, first}
			}
			for _, i := range full {
				c.spoilDisk(i, func() error { return syscall.ENOSPC })
				c.until("the fault to be seen", func() bool { return c.nodes[i].disk.fault() != nil })
			}
			c.stop(first)
			c.until("the other box to serve", func() bool { return c.nodes[other].Status().Role == active })
			if len(c.nodes[other].Records("t")) != 1 || c.commit(other, "refused") == nil {
				t.Errorf("it has %v", c.nodes[other].Records("t"))
			}
			c.spoilDisk(full[0], nil)
			c.until("changes to be taken again", func() bool { return c.commit(other, "later") == nil })
		})
	}
}

func TestAStandbyThatCannotStartIsNotReady(t *testing.T) {
	c := newTrio(t)
	box := c.settle()
	c.nodes[1-box].SetObstacle(errors.New("epoc.listen is taken"))
	c.until("the active box to know", func() bool {
		m := c.nodes[box].Status().Members[1-box]
		return !m.Ready && strings.Contains(m.Problem, "epoc.listen")
	})
	if c.nodes[box].Switchover(t.Context()) == nil {
		t.Error("it was given the role")
	}
	c.nodes[1-box].SetObstacle(nil)
	c.settle()
}
