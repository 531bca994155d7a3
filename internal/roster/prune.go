package roster

import (
	"cmp"
	"errors"
	"fmt"

	"trunkgate/gateway"
	"trunkgate/internal/sheet"
)

// maxStrayKeys bounds the numbers that ranges outside the list are written out to.
const maxStrayKeys = 10_000_000

// Submit has run import the list, and completes the outcome. It refuses to prune a record that the file names
// outside its list, since that may be a part of the list which was not recognised.
func (l List[Edit]) Submit(run func(gateway.Import[Edit]) (gateway.Imported, error)) (gateway.Imported, error) {
	if l.Prune && l.strays != nil {
		trial := l.Import
		trial.DryRun = true
		done, err := run(trial)
		if err != nil {
			return done, err
		}
		if err := l.checkRemoved(done.Removed); err != nil {
			return gateway.Imported{}, &gateway.Refusal{Field: "file", Problem: err.Error()}
		}
		if l.DryRun || len(done.Faults) > 0 {
			return l.Complete(done), nil
		}
	}
	done, err := run(l.Import)
	return l.Complete(done), err
}

func (l List[Edit]) checkRemoved(keys []string) error {
	removed := make(map[string]bool, len(keys))
	for _, key := range keys {
		removed[key] = true
	}
	for _, s := range l.strays {
		if removed[s.key] {
			return fmt.Errorf("has %s outside its list (%s), and --prune would remove it; %s",
				s.key, s.Where, s.Advice)
		}
	}
	return nil
}

// A strayKey is a key that a file has outside its list.
type strayKey struct {
	key string
	*sheet.Stray
}

var errTooManyStrays = errors.New("has too many numbers outside its list to tell what --prune may remove; " +
	"name the list's sheet with --sheet, or save the list alone")

// strayKeys returns the keys that stand outside the list and in none of its rows.
func (l Layout[Edit]) strayKeys(t sheet.Table, rows []gateway.ImportRow[Edit]) (strays []strayKey, err error) {
	seen := make(map[string]bool, len(rows))
	for _, row := range rows {
		seen[row.Key] = true
	}
	written, octets := 0, 0
	err = t.Strays(func(s sheet.Stray) error {
		keys, _ := l.Keys(s.Text) // Most such cells hold no key.
		if l.key != nil && len(keys) == 1 {
			keys = append(keys, l.key(keys[0]))
		}
		for _, key := range keys {
			key = cmp.Or(gateway.CanonicalURI(key), key)
			if !seen[key] {
				seen[key] = true
				strays = append(strays, strayKey{key, &s})
				octets += len(key)
			}
		}
		written += len(keys)
		if written > maxStrayKeys || len(strays) > 2*sheet.MaxRows || octets > sheet.MaxText {
			return errTooManyStrays
		}
		return nil
	})
	return strays, err
}
