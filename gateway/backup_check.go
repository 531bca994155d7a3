package gateway

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	// maxRecordText bounds a record, apart from its list of groups.
	maxRecordText = 4 << 10
	// maxDigestText bounds a digest with its realm.
	maxDigestText = 512
)

// A census checks a backup's records, one by one, for what the core relies on. It keeps some tens of octets
// of each, since a second copy of a large directory would cost more memory than a request may.
type census struct {
	tables    map[packedNumber]bool // true for a user, false for a group
	addresses map[uint32]packedNumber
	members   map[packedNumber]int // of each group that a user names
	needed    map[packedNumber]bool
	aircraft  map[[sha256.Size]byte]bool
	users     int
}

// A packedNumber is a number's digits behind a 1, which keeps its leading zeros.
type packedNumber uint64

func pack(number string) (packedNumber, bool) {
	if len(number) < 3 || len(number) > 15 || strings.Trim(number, "0123456789") != "" {
		return 0, false
	}
	n, err := strconv.ParseUint("1"+number, 10, 64)
	return packedNumber(n), err == nil
}

func (n packedNumber) String() string { return strconv.FormatUint(uint64(n), 10)[1:] }

func newCensus() *census {
	return &census{
		tables: map[packedNumber]bool{}, addresses: map[uint32]packedNumber{}, members: map[packedNumber]int{},
		needed: map[packedNumber]bool{}, aircraft: map[[sha256.Size]byte]bool{},
	}
}

func (c *census) groups() int { return len(c.tables) - c.users }

func (c *census) has(table, key string) bool {
	if table == aircraftTable {
		return c.aircraft[sha256.Sum256([]byte(key))]
	}
	number, _ := pack(key)
	isUser, found := c.tables[number]
	return found && isUser == (table == usersTable)
}

// A backedUp is a record as this release stores it. user is set if it is one.
type backedUp struct {
	Change
	user User
}

// readBackedUp encodes a record afresh, so that nothing is stored but its fields.
func readBackedUp(c Change) (r backedUp, err error) {
	var key, name, uri string
	switch c.Table {
	case usersTable:
		err = json.Unmarshal(c.Value, &r.user)
		r.Change, key, name, uri = put(c.Table, c.Key, r.user), r.user.MDN, r.user.Name, r.user.MCID
	case groupsTable:
		var g Group
		err = json.Unmarshal(c.Value, &g)
		r.Change, key, name, uri = put(c.Table, c.Key, g), g.GDN, g.Name, g.MCID
	case aircraftTable:
		var a Aircraft
		err = json.Unmarshal(c.Value, &a)
		r.Change, key, name, uri = put(c.Table, c.Key, a), a.MCID, a.Name, a.MCID
		if len(a.Networks) == 0 || len(a.Networks) > maxAircraftNetworks {
			key = ""
		}
	}
	const perGroup = len(`"123456789012345",`)
	listed := perGroup * (len(r.user.Groups) + len(r.user.Regrouped))
	digest := r.user.Digest.Realm + r.user.Digest.Hash
	switch {
	case err != nil || key == "" || key != c.Key:
		return r, errors.New("is not a user, a group or an aircraft")
	case utf8.RuneCountInString(name) > maxNameLength:
		return r, fmt.Errorf("has a name of more than %d characters", maxNameLength)
	case len(uri) > maxURI, len(digest) > maxDigestText, len(r.Value) > maxRecordText+listed:
		return r, errors.New("has a field that is too long")
	case !slices.Contains([]State{Active, Stunned, Killed}, r.user.State):
		return r, errors.New("has an unknown state")
	}
	return r, nil
}

func (c *census) add(r backedUp) error {
	if r.Table == aircraftTable {
		if c.has(r.Table, r.Key) {
			return errors.New("is there twice")
		}
		c.aircraft[sha256.Sum256([]byte(r.Key))] = true
		return within(len(c.aircraft), maxAircraft, "aircraft")
	}
	number, valid := pack(r.Key)
	if !valid {
		return errors.New("must have a number of 3 to 15 digits")
	}
	if _, taken := c.tables[number]; taken {
		return errors.New("has the number of an earlier record")
	}
	c.tables[number] = r.Table == usersTable
	if r.Table == groupsTable {
		return within(c.groups(), maxGroups, "groups")
	}
	c.users++
	if other, taken := c.addresses[r.user.ISI]; taken {
		return fmt.Errorf("and user %s have one address", other)
	}
	c.addresses[r.user.ISI] = number
	return errors.Join(c.addMemberships(r.user), within(c.users, maxUsers, "users"))
}

func (c *census) addMemberships(u User) error {
	if len(u.Groups) > maxGroupsPerUser {
		return fmt.Errorf("is in more than %d groups", maxGroupsPerUser)
	}
	for i, gdn := range slices.Concat(u.Groups, u.Regrouped) {
		group, valid := pack(gdn)
		if !valid {
			return fmt.Errorf("is in %.20q, which is not a group's number", gdn)
		}
		c.members[group]++
		if i < len(u.Groups) {
			c.needed[group] = true
		}
		// A user may be in a group both ways, and is then counted twice.
		if c.members[group] > 2*maxMembers {
			return fmt.Errorf("is in group %s, which has more than %d users", gdn, maxMembers)
		}
	}
	return within(len(c.members), 2*maxGroups, "groups that users name")
}

func within(count, limit int, what string) error {
	if count > limit {
		return fmt.Errorf("is beyond the limit of %d %s", limit, what)
	}
	return nil
}

// finish checks what can be known only at the end.
func (c *census) finish() error {
	var missing []packedNumber
	for group := range c.needed {
		if isUser, found := c.tables[group]; !found || isUser {
			missing = append(missing, group)
		}
	}
	if len(missing) > 0 {
		return fmt.Errorf("has users in group %s, but no such group", slices.Min(missing))
	}
	return nil
}
