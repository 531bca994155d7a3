package gateway

import "encoding/json"

const (
	// barredTable has the state of each user who was deleted while stunned or killed. Without it, a restore would
	// put a stolen handset back in service. A record goes when its number is provisioned again.
	barredTable = "barred"
	maxBarred   = 100_000
)

// barredChanges returns what keeps that table in step with some changes to the directory.
func (d *Directory) barredChanges(changes []Change) (extra []Change) {
	var barred map[string]json.RawMessage
	read := false
	for _, c := range changes {
		if c.Table != usersTable {
			continue
		}
		user, known := d.User(c.Key)
		added, hidden := !known && len(c.Value) > 0, known && len(c.Value) == 0 && user.State != Active
		if (added || hidden) && !read {
			barred, read = d.store.Records(barredTable), true
		}
		switch {
		case added && barred[c.Key] != nil:
			extra = append(extra, Change{Table: barredTable, Key: c.Key})
		case hidden && len(barred)+len(extra) < maxBarred:
			state, _ := json.Marshal(user.State) // A string cannot fail.
			extra = append(extra, Change{barredTable, c.Key, state})
		}
	}
	return extra
}

// lastState returns the state that a user has, or had when it was deleted.
func (r *restoration) lastState(mdn string) (state State, known bool) {
	if user, known := r.d.User(mdn); known {
		return user.State, true
	}
	stored := r.barred[mdn]
	known = stored != nil && json.Unmarshal(stored, &state) == nil
	return state, known
}
