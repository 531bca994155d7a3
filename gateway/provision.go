package gateway

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"

	"trunkgate/internal/plaintext"
)

// Limits of the directory.
const (
	maxUsers         = 1_000_000
	maxGroups        = 100_000
	maxGroupsPerUser = 256
	maxMembers       = 2000
	maxNameLength    = 64  // characters
	maxPassword      = 128 // octets
	// maxAddress is the last below the all-call addresses.
	maxAddress = 0xFFFFFA
)

// Refusal is an edit that was turned down. Nothing has changed.
type Refusal struct {
	Field, Value string
	Problem      string // with what is allowed
	Missing      bool   // the record does not exist
	Clash        bool   // another record is in the way
}

func (r *Refusal) Error() string {
	if r.Value == "" {
		return r.Field + ": " + r.Problem
	}
	return fmt.Sprintf("%s %.80q: %s", r.Field, r.Value, r.Problem)
}

// exclusively runs work on a directory that is current, and that no other edit changes meanwhile.
func (d *Directory) exclusively(ctx context.Context, work func() error) error {
	select {
	case d.editing <- struct{}{}:
		defer func() { <-d.editing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if err := d.store.Sync(ctx); err != nil {
		return err
	}
	return work()
}

// edit commits the changes that plan derives from the current directory.
func (d *Directory) edit(ctx context.Context, plan func() ([]Change, error)) error {
	return d.exclusively(ctx, func() error {
		d.mu.RLock()
		changes, err := plan()
		d.mu.RUnlock()
		if err != nil {
			return err
		}
		return d.commit(ctx, changes)
	})
}

func editOne[T, Edit any](ctx context.Context, d *Directory, key string, e Edit, plan func(string, Edit) (T, []Change, error)) (record T, err error) {
	err = d.edit(ctx, func() (changes []Change, err error) {
		record, changes, err = plan(key, e)
		return changes, err
	})
	return record, err
}

func put[T User | Group | Aircraft](table, key string, record T) Change {
	value, _ := json.Marshal(record) // plain data cannot fail
	return Change{table, key, value}
}

// checkNewNumber keeps users and groups apart, since terminals dial both alike.
func (x *index) checkNewNumber(field, number string) error {
	if len(number) < 3 || len(number) > 15 || strings.Trim(number, "0123456789") != "" {
		return &Refusal{Field: field, Value: number, Problem: "must be 3 to 15 digits"}
	}
	if _, ok := x.users[number]; ok {
		return &Refusal{Field: field, Value: number, Clash: true, Problem: "a user has this number already; change it with `user set`, or choose another"}
	}
	if _, ok := x.groups[number]; ok {
		return &Refusal{Field: field, Value: number, Clash: true, Problem: "a group has this number already; change it with `group set`, or choose another"}
	}
	return nil
}

func checkAddress(field string, address int64, owners map[uint32]string, self string) error {
	value := fmt.Sprint(address)
	if address < 1 || address > maxAddress {
		return &Refusal{Field: field, Value: value, Problem: fmt.Sprintf("must be an address from 1 to %d, not a dialled number", maxAddress)}
	}
	if owner, ok := owners[uint32(address)]; ok && owner != self {
		return &Refusal{Field: field, Value: value, Clash: true, Problem: "belongs to " + owner + "; each address can have one number"}
	}
	return nil
}

func badURI(text string) error {
	return &Refusal{Field: "mc_id", Value: text, Problem: fmt.Sprintf("must be a URI such as sip:name@mc.example, of at most %d octets", maxURI)}
}

// checkMCID returns the form to store. An empty one removes it.
func (x *index) checkMCID(text, self string) (string, error) {
	uri := CanonicalURI(text)
	if uri == "" && text != "" {
		return "", badURI(text)
	}
	if owner, ok := x.byMCID[uri]; ok && owner != self {
		return "", &Refusal{Field: "mc_id", Value: text, Clash: true, Problem: "belongs to " + owner + "; each MC ID can have one number"}
	}
	return uri, nil
}

func checkName(name string) error {
	if utf8.RuneCountInString(name) > maxNameLength {
		return &Refusal{Field: "name", Value: name, Problem: fmt.Sprintf("must be at most %d characters", maxNameLength)}
	}
	for _, r := range name {
		if plaintext.Unfit(r) {
			problem := fmt.Sprintf("must be plain UTF-8 text on one line, and holds %U", r)
			return &Refusal{Field: "name", Value: name, Problem: problem}
		}
	}
	return nil
}

// setName leaves a stored name unchecked while it stays the same, since older releases allowed more.
func setName(name, edit *string) error {
	if edit == nil || *edit == *name {
		return nil
	}
	err := checkName(*edit)
	if err == nil {
		*name = strings.TrimSpace(*edit)
	}
	return err
}
