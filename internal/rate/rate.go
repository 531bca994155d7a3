// Package rate limits how often things may happen.
package rate

import "time"

// A Limit allows one event each Every, and Burst of them at once.
type Limit struct {
	Every time.Duration
	Burst int
}

// A Bucket is the state of one limited thing: the time at which it will have
// its whole burst again. The zero value is full. It has no lock and no clock,
// so it can sit on the packet path.
type Bucket struct{ full time.Time }

// Take reports whether n more events are allowed now, and counts them if so.
func (b *Bucket) Take(limit Limit, n int, now time.Time) bool {
	full := b.full
	if full.Before(now) {
		full = now
	}
	full = full.Add(time.Duration(n) * limit.Every)
	if full.Sub(now) > time.Duration(limit.Burst)*limit.Every {
		return false
	}
	b.full = full
	return true
}

// A Table keeps a bucket for each key, in bounded memory: when it holds Size
// keys it starts a new generation and forgets the one before last.
type Table[K comparable] struct {
	Limit Limit
	Size  int

	young, old map[K]Bucket
}

func (t *Table[K]) bucket(key K) Bucket {
	if b, ok := t.young[key]; ok {
		return b
	}
	return t.old[key]
}

// Allows reports whether Take would succeed.
func (t *Table[K]) Allows(key K, now time.Time) bool {
	b := t.bucket(key)
	return b.Take(t.Limit, 1, now)
}

// Take counts one event for the key if it is allowed.
func (t *Table[K]) Take(key K, now time.Time) bool {
	b := t.bucket(key)
	allowed := b.Take(t.Limit, 1, now)
	if t.young == nil || len(t.young) >= t.Size {
		t.young, t.old = map[K]Bucket{}, t.young
	}
	t.young[key] = b
	return allowed
}
