package config

import (
	"fmt"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"

	"trunkgate/mib"
)

// leastSNMPPassword is RFC 3414 11.2's.
const leastSNMPPassword = 8

var (
	snmpName = regexp.MustCompile(`^[A-Za-z0-9._-]{1,32}$`)
	// tileURL is strict, since its origin goes into the console's security policy.
	tileURL = regexp.MustCompile(`^https?://[A-Za-z0-9.:\[\]-]+/[^\s"'<>]*$`)
)

func (c *Config) checkAdmin(r *report) {
	r.need((c.Admin.Certificate == "") == (c.Admin.Key == ""), "admin.certificate", "goes together with admin.key")
	tiles := c.Admin.MapTiles
	r.need(tiles == "" || tileURL.MatchString(tiles) && strings.Contains(tiles, "{z}") && strings.Contains(tiles, "{x}") && strings.Contains(tiles, "{y}"),
		"admin.map_tiles", `must be a URL such as "https://tiles.example/{z}/{x}/{y}.png"`)
}

func checkSNMP(r *report, s *mib.Settings) {
	r.need(s.Community+s.CommunityFile != "" || len(s.Users)+len(s.Traps) > 0, "snmp", "needs a community, users or traps; remove the section to switch it off")
	r.need(s.Enterprise >= 1 && s.Enterprise <= math.MaxInt32, "snmp.enterprise", "must be a private enterprise number, 1 to 2147483647")
	if s.Heartbeat != 0 {
		r.between("snmp.heartbeat", s.Heartbeat, 100*time.Millisecond, 24*time.Hour)
	}
	var names []string
	for i, u := range s.Users {
		key := fmt.Sprintf("snmp.users[%d].", i)
		r.need(snmpName.MatchString(u.Name) && !slices.Contains(names, u.Name), key+"name", fmt.Sprintf("%q must be 1 to 32 letters, digits, dots and hyphens, and be used once", u.Name))
		r.oneOf(key+"auth", u.Auth, "sha224", "sha256", "sha384", "sha512")
		r.oneOf(key+"priv", u.Priv, "aes", "aes192", "aes256")
		r.need(len(u.AuthPassword) >= leastSNMPPassword || u.AuthPasswordFile != "", key+"auth_password", "must have at least 8 characters")
		r.need(len(u.PrivPassword) >= leastSNMPPassword || u.PrivPasswordFile != "", key+"priv_password", "must have at least 8 characters")
		names = append(names, u.Name)
	}
	r.need(len(s.Traps) <= 32, "snmp.traps", "must list at most 32 receivers")
	for i, t := range s.Traps {
		key := fmt.Sprintf("snmp.traps[%d].", i)
		r.peer(key, "trap", t.Address)
		r.need((t.Community+t.CommunityFile == "") != (t.User == ""), key+"community", "give a community for v2c or a user for v3, and not both")
		r.need(t.User == "" || slices.Contains(names, t.User), key+"user", fmt.Sprintf("%q must be one of snmp.users", t.User))
	}
}
