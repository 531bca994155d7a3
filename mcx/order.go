package mcx

import (
	"cmp"
	"maps"
	"slices"
)

// inOrder returns a map's values by their keys, so that the same events always give the same messages.
// The map may be changed while the result is in use.
func inOrder[K cmp.Ordered, V any](m map[K]V) []V {
	values := make([]V, 0, len(m))
	for _, key := range slices.Sorted(maps.Keys(m)) {
		values = append(values, m[key])
	}
	return values
}
