package gateway

import (
	"context"
	"crypto/md5"
	"encoding/hex"
	"fmt"
	"slices"

	"trunkgate/internal/floor"
)

// A UserEdit names the fields to set. The others keep their value, or their default.
type UserEdit struct {
	ISI      *int64    `json:"isi,omitempty"`
	Name     *string   `json:"name,omitempty"`
	Password *string   `json:"password,omitempty"` // empty removes it
	Groups   *[]string `json:"groups,omitempty"`
	Priority *int      `json:"priority,omitempty"`
	MCID     *string   `json:"mc_id,omitempty"` // empty removes it
	// Permissions lists all that the user has, of groupcall and gis.
	Permissions *[]string `json:"permissions,omitempty"`
	// State is active, stunned or killed. It sets what the gateway enforces, and tells the terminal nothing.
	State *string `json:"state,omitempty"`
}

// AddUser provisions a user.
func (d *Directory) AddUser(ctx context.Context, mdn string, e UserEdit) (User, error) {
	return editOne(ctx, d, mdn, e, d.planNewUser)
}

func (d *Directory) planNewUser(mdn string, e UserEdit) (User, []Change, error) {
	u := User{MDN: mdn, Priority: floor.Ordinary}
	if err := d.checkNewNumber("mdn", mdn); err != nil {
		return u, nil, err
	}
	if len(d.users) >= maxUsers {
		return u, nil, &Refusal{Field: "mdn", Value: mdn, Problem: fmt.Sprintf("the directory holds at most %d users", maxUsers)}
	}
	if e.ISI == nil {
		address, ok := d.plan.Address(mdn, false)
		if !ok {
			return u, nil, &Refusal{Field: "mdn", Value: mdn, Problem: "is not an individual's number in the PDT plan " +
				"(area 328-806, then fleet 20-41 with unit 200-899, or fleet 42-89 with unit 200-549); any other number needs an isi"}
		}
		e.ISI = new(int64(address))
	}
	changes, err := d.editUser(&u, e)
	return u, changes, err
}

// SetUser changes a user.
func (d *Directory) SetUser(ctx context.Context, mdn string, e UserEdit) (User, error) {
	return editOne(ctx, d, mdn, e, d.planUser)
}

func (d *Directory) planUser(mdn string, e UserEdit) (User, []Change, error) {
	u, ok := d.users[mdn]
	if !ok {
		return u, nil, NoSuchUser(mdn)
	}
	changes, err := d.editUser(&u, e)
	return u, changes, err
}

// DeleteUser removes a user.
func (d *Directory) DeleteUser(ctx context.Context, mdn string) error {
	return d.edit(ctx, func() ([]Change, error) { return d.planWithoutUser(mdn) })
}

func (d *Directory) planWithoutUser(mdn string) ([]Change, error) {
	u, ok := d.users[mdn]
	if !ok {
		return nil, NoSuchUser(mdn)
	}
	return append(d.deserted(User{}, u.Regrouped), Change{Table: usersTable, Key: mdn}), nil
}

// NoSuchUser is the refusal for a number that is not provisioned.
func NoSuchUser(mdn string) error {
	return &Refusal{Field: "mdn", Value: mdn, Missing: true, Problem: "no such user; `user list` shows them"}
}

func (d *Directory) editUser(u *User, e UserEdit) ([]Change, error) {
	if e.ISI != nil {
		if err := checkAddress("isi", *e.ISI, d.byISI, u.MDN); err != nil {
			return nil, err
		}
		u.ISI = uint32(*e.ISI)
	}
	if err := setName(&u.Name, e.Name); err != nil {
		return nil, err
	}
	if e.Priority != nil {
		if u.Priority = *e.Priority; u.Priority < 0 || u.Priority > floor.Emergency {
			return nil, &Refusal{Field: "priority", Value: fmt.Sprint(u.Priority), Problem: "must be 0 to 15, with 15 the highest"}
		}
	}
	if e.Password != nil {
		if len(*e.Password) > maxPassword {
			return nil, &Refusal{Field: "password", Problem: fmt.Sprintf("must be at most %d octets", maxPassword)}
		}
		u.Digest = newDigest(u.MDN, d.realm, *e.Password)
	}
	if e.Groups != nil {
		u.Groups = slices.Compact(slices.SortedFunc(slices.Values(*e.Groups), compareNumbers))
		if err := d.checkMemberships(*u); err != nil {
			return nil, err
		}
	}
	var err error
	if e.MCID != nil {
		if u.MCID, err = d.checkMCID(*e.MCID, u.MDN); err != nil {
			return nil, err
		}
	}
	err = editRights(u, e)
	return []Change{put(usersTable, u.MDN, *u)}, err
}

func editRights(u *User, e UserEdit) error {
	if e.Permissions != nil {
		for _, name := range *e.Permissions {
			if name != "groupcall" && name != "gis" {
				return &Refusal{Field: "permissions", Value: name, Problem: "must be groupcall or gis"}
			}
		}
		u.NoGroupCalls, u.NoLocation = !slices.Contains(*e.Permissions, "groupcall"), !slices.Contains(*e.Permissions, "gis")
	}
	if e.State != nil {
		var known bool
		if u.State, known = map[string]State{"active": Active, "stunned": Stunned, "killed": Killed}[*e.State]; !known {
			return &Refusal{Field: "state", Value: *e.State, Problem: "must be active, stunned or killed"}
		}
	}
	return nil
}

func (x *index) checkMemberships(u User) error {
	if len(u.Groups) > maxGroupsPerUser {
		return &Refusal{Field: "groups", Problem: fmt.Sprintf("%d given, and a user can be in at most %d", len(u.Groups), maxGroupsPerUser)}
	}
	for _, gdn := range u.Groups {
		if _, ok := x.groups[gdn]; !ok {
			return &Refusal{Field: "groups", Value: gdn, Problem: "no such group; add it first with `group add`"}
		}
		if members := x.members[gdn]; len(members) >= maxMembers && !members[u.MDN] {
			return &Refusal{Field: "groups", Value: gdn, Problem: fmt.Sprintf("is full: a group holds at most %d users", maxMembers)}
		}
	}
	return nil
}

// newDigest uses MD5 because YJ/T 43.2 9.2.1.1.1 gives terminals nothing else.
func newDigest(mdn, realm, password string) Digest {
	if password == "" {
		return Digest{}
	}
	sum := md5.Sum([]byte(mdn + ":" + realm + ":" + password))
	return Digest{Realm: realm, Hash: hex.EncodeToString(sum[:])}
}
