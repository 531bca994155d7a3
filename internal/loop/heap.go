package loop

import "time"

// A timerHeap holds hundreds of thousands under load. Its keys are in its slots, and each
// slot has four children, so that a change touches few cache lines; container/heap can do neither.
type timerHeap []slot

const children = 4

type slot struct {
	when   time.Duration // since the loop began
	serial uint64        // orders timers that are due at the same time
	timer  *Timer
}

func (s slot) before(other slot) bool {
	return s.when < other.when || s.when == other.when && s.serial < other.serial
}

func (h *timerHeap) add(s slot) {
	*h = append(*h, s)
	h.settle(len(*h)-1, s)
}

func (h *timerHeap) remove(i int) {
	end := len(*h) - 1
	last := (*h)[end]
	(*h)[end] = slot{}
	if *h = (*h)[:end]; i < end {
		h.settle(i, last)
	}
}

// settle fills the hole at i with s, moving the hole up or down to where s belongs.
func (h *timerHeap) settle(i int, s slot) {
	slots := *h
	move := func(from int) { slots[i], slots[from].timer.index, i = slots[from], i, from }
	for i > 0 && s.before(slots[(i-1)/children]) {
		move((i - 1) / children)
	}
	for first := children*i + 1; first < len(slots); first = children*i + 1 {
		least := first
		for c := first + 1; c < min(first+children, len(slots)); c++ {
			if slots[c].before(slots[least]) {
				least = c
			}
		}
		if !slots[least].before(s) {
			break
		}
		move(least)
	}
	slots[i], s.timer.index = s, i
}
