package gateway

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"trunkgate/internal/audit"
)

// The store's tables. Their records are the JSON of User and Group, and are
// covered by the store's format version.
const (
	usersTable  = "users"
	groupsTable = "groups"
)

// The homes that a group can have, besides a peer.
const (
	homeLocal = "local"
	homePDT   = "pdt"
)

// Plan maps dialled numbers to addresses and back.
type Plan interface {
	Address(number string, group bool) (uint32, bool)
	Number(address uint32, group bool) (string, bool)
}

// A User is a provisioned terminal. Values handed out share their slices, which
// must not be changed.
type User struct {
	MDN      string   `json:"mdn"`
	ISI      uint32   `json:"isi"`
	Name     string   `json:"name,omitempty"`
	Groups   []string `json:"groups,omitempty"`
	Priority int      `json:"priority"`
	Digest   Digest   `json:"digest,omitzero"`
	// MCID is its name in MC systems. If a peer serves that, the user is that peer's.
	MCID string `json:"mc_id,omitempty"`
	// The permissions of YJ/T 43.2 annex D that have been withdrawn.
	NoGroupCalls bool `json:"no_group_calls,omitempty"`
	NoLocation   bool `json:"no_location,omitempty"`
	// These two are set by the user's home.
	State     State    `json:"state,omitempty"`
	Regrouped []string `json:"regrouped,omitempty"`
}

// InGroup reports whether the user is a member, by provisioning or by regrouping.
func (u User) InGroup(gdn string) bool {
	return slices.Contains(u.Groups, gdn) || slices.Contains(u.Regrouped, gdn)
}

// AllGroups lists both kinds of membership, in order of number.
func (u User) AllGroups() []string {
	if len(u.Regrouped) == 0 {
		return u.Groups
	}
	return slices.Compact(slices.SortedFunc(slices.Values(slices.Concat(u.Groups, u.Regrouped)), compareNumbers))
}

// Digest is all that is kept of a password: H(A1) of RFC 2617 3.2.2.2, and
// the realm that went into it.
type Digest struct {
	Realm string `json:"realm"`
	Hash  string `json:"hash"`
}

// A Group is a talkgroup.
type Group struct {
	GDN  string `json:"gdn"`
	GSI  uint32 `json:"gsi,omitempty"` // its PDT address; 0 for a local group without one
	Name string `json:"name,omitempty"`
	Home string `json:"home"`
	// MCID is its name in MC systems. If a peer serves that and is not its home, the two groups are bound.
	MCID string `json:"mc_id,omitempty"`
	// Dynamic marks a group that regrouping made.
	Dynamic bool `json:"dynamic,omitempty"`
}

// A Party is whoever stands behind a number, provisioned here or not.
type Party struct {
	Number  string `json:"number"`
	Name    string `json:"name,omitempty"`
	Address uint32 `json:"address,omitempty"`
	URI     string `json:"uri,omitempty"` // its MC ID, if it has one of its own
}

func (p Party) key() string { return cmp.Or(p.URI, p.Number) }

func (u User) party() Party { return Party{u.MDN, u.Name, u.ISI, u.MCID} }

// mayTalk returns why the user can have no part in a group's calls, or Done.
func (u User) mayTalk(gdn string) Cause {
	switch {
	case u.State != Active:
		return CauseBarred
	case u.NoGroupCalls:
		return CauseNotSubscribed
	case !u.InGroup(gdn):
		return CauseNotMember
	}
	return Done
}

// Directory holds users and groups, and is safe for concurrent use. It changes
// by following the store, so what it shows is durable.
type Directory struct {
	store Store
	plan  Plan
	realm string
	audit *audit.Log
	core  atomic.Pointer[Gateway] // nil on a box that is not active

	// editing is held from an edit's checks to its commit.
	editing chan struct{}

	mu sync.RWMutex
	index
	// imposed holds states that are in force, but are not stored yet.
	imposed map[string]State
}

// An update holds the former state of the records that a commit changed or
// deleted, and the numbers of the groups that it added.
type update struct {
	users  []User
	groups []Group
	added  []string
	fleet  bool // an aircraft has changed
}

// NewDirectory returns the directory in a store. Passwords set from now on are
// hashed with that realm.
func NewDirectory(store Store, plan Plan, realm string, log *audit.Log) (*Directory, error) {
	d := &Directory{store: store, plan: plan, realm: realm, audit: log, editing: make(chan struct{}, 1), index: newIndex(), imposed: map[string]State{}}
	return d, store.Follow(d.apply)
}

func (d *Directory) served(number string, address uint32) bool {
	g := d.core.Load()
	return g != nil && g.router.Home(number, address) != nil
}

// manyChanges is how many a commit may apply while calls wait: for the lock, or for the loop.
const manyChanges = 2000

func (d *Directory) copyOfIndex() index {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.clone()
}

// apply is the only writer of the index. A large commit is applied to a copy, which then takes its place.
func (d *Directory) apply(changes []Change, whole bool) (err error) {
	var u update
	provisioning := 0
	for _, c := range changes {
		if c.Table == usersTable || c.Table == groupsTable || c.Table == aircraftTable {
			provisioning++
		}
	}
	if provisioning == 0 && !whole {
		return nil
	}
	next := newIndex()
	if whole {
		u = update{users: inOrder(d.users), groups: inOrder(d.groups), fleet: true}
	} else if provisioning > manyChanges {
		next = d.clone()
	}
	if whole || provisioning > manyChanges {
		err = next.applyAll(changes, &u)
		d.mu.Lock()
		d.index = next
	} else {
		d.mu.Lock()
		err = d.applyAll(changes, &u)
	}
	d.mu.Unlock()
	if g := d.core.Load(); g != nil {
		for users := range slices.Chunk(u.users, manyChanges) {
			g.loop.Do(func() { g.enforce(update{users, u.groups, u.added, u.fleet}) })
			u.groups, u.added, u.fleet = nil, nil, false
		}
		if len(u.groups)+len(u.added) > 0 || u.fleet {
			g.loop.Do(func() { g.enforce(update{nil, u.groups, u.added, u.fleet}) })
		}
	}
	return err
}

// inOrder returns records in the order of their numbers.
func inOrder[T User | Group](records map[string]T) []T {
	list := make([]T, 0, len(records))
	for _, number := range slices.SortedFunc(maps.Keys(records), compareNumbers) {
		list = append(list, records[number])
	}
	return list
}

// User finds a user by number.
func (d *Directory) User(mdn string) (User, bool) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	u, ok := d.users[mdn]
	if state, imposed := d.imposed[mdn]; imposed && ok {
		u.State = state
	}
	return u, ok
}

// Group finds a group by number.
func (d *Directory) Group(gdn string) (Group, bool) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	g, ok := d.groups[gdn]
	return g, ok
}

// GroupAt finds a group by address.
func (d *Directory) GroupAt(gsi uint32) (Group, bool) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	g, ok := d.groups[d.byGSI[gsi]]
	return g, ok
}

// NumberOf returns that of the user or group with an MC ID, or "".
func (d *Directory) NumberOf(uri string) string {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.byMCID[uri]
}

// PartyAt names the individual at an address: a user by its MDN, a radio by the
// plan's number. The address itself stands in where the plan has no number, or
// one that belongs to somebody else here.
func (d *Directory) PartyAt(address uint32) Party {
	d.mu.RLock()
	defer d.mu.RUnlock()
	if u, ok := d.users[d.byISI[address]]; ok {
		return u.party()
	}
	number, planned := d.plan.Number(address, false)
	if _, taken := d.users[number]; !planned || taken {
		number = strconv.FormatUint(uint64(address), 10)
	}
	return Party{Number: number, Address: address}
}

// Users returns every user, in order of number.
func (d *Directory) Users() []User {
	d.mu.RLock()
	users := slices.Collect(maps.Values(d.users))
	for i := range users {
		if state, imposed := d.imposed[users[i].MDN]; imposed {
			users[i].State = state
		}
	}
	d.mu.RUnlock()
	slices.SortFunc(users, func(a, b User) int { return compareNumbers(a.MDN, b.MDN) })
	return users
}

// Groups returns every group, in order of number.
func (d *Directory) Groups() []Group {
	d.mu.RLock()
	groups := slices.Collect(maps.Values(d.groups))
	d.mu.RUnlock()
	slices.SortFunc(groups, func(a, b Group) int { return compareNumbers(a.GDN, b.GDN) })
	return groups
}

// Members returns the numbers of a group's users, in order.
func (d *Directory) Members(gdn string) []string {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return slices.SortedFunc(maps.Keys(d.members[gdn]), compareNumbers)
}

func (d *Directory) memberCount(gdn string) int {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return len(d.members[gdn])
}

// Size returns the number of users and of groups.
func (d *Directory) Size() (users, groups int) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return len(d.users), len(d.groups)
}

func compareNumbers(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) }
