// Package mib is the northbound interface to a network operations centre (the
// low-altitude standard's 5.2.8): a read-only SNMP agent, its notifications, and TRUNKGATE-MIB.
//
// gosnmp encodes, authenticates and encrypts messages. What makes an engine
// authoritative (RFC 3414 3.2) is here: discovery, reports, the security level,
// the time window and the count of boots.
package mib

import (
	"net/netip"
	"time"

	"github.com/gosnmp/gosnmp"
)

// DefaultEnterprise is the number that RFC 5612 reserves for documentation.
const DefaultEnterprise = 32473

// Settings is the snmp section of the configuration.
type Settings struct {
	Listen netip.AddrPort `yaml:"listen"`
	// Allow lists the networks that may ask. If it is empty, any may.
	Allow         []netip.Prefix `yaml:"allow"`
	Community     string         `yaml:"community"`
	CommunityFile string         `yaml:"community_file"`
	Users         []User         `yaml:"users"`
	Traps         []Target       `yaml:"traps"`
	Heartbeat     time.Duration  `yaml:"heartbeat"` // 0 for none
	Enterprise    int            `yaml:"enterprise"`
	Contact       string         `yaml:"contact"`
	Location      string         `yaml:"location"`
}

// A User is one of SNMPv3, always with authentication and privacy.
type User struct {
	Name             string `yaml:"name"`
	Auth             string `yaml:"auth"`
	AuthPassword     string `yaml:"auth_password"`
	AuthPasswordFile string `yaml:"auth_password_file"`
	Priv             string `yaml:"priv"`
	PrivPassword     string `yaml:"priv_password"`
	PrivPasswordFile string `yaml:"priv_password_file"`
}

// A Target gets notifications: by v2c with a community, or by v3 as one of the users.
type Target struct {
	Address       netip.AddrPort `yaml:"address"`
	Community     string         `yaml:"community"`
	CommunityFile string         `yaml:"community_file"`
	User          string         `yaml:"user"`
	Inform        bool           `yaml:"inform"`
}

var (
	authProtocols = map[string]gosnmp.SnmpV3AuthProtocol{"sha224": gosnmp.SHA224, "sha256": gosnmp.SHA256, "sha384": gosnmp.SHA384, "sha512": gosnmp.SHA512}
	privProtocols = map[string]gosnmp.SnmpV3PrivProtocol{"aes": gosnmp.AES, "aes192": gosnmp.AES192, "aes256": gosnmp.AES256}
)

// parameters returns the user's at an engine, which is empty if it is yet to be discovered.
func (u User) parameters(engine string) *gosnmp.UsmSecurityParameters {
	return &gosnmp.UsmSecurityParameters{
		UserName: u.Name, AuthoritativeEngineID: engine,
		AuthenticationProtocol: authProtocols[u.Auth], AuthenticationPassphrase: u.AuthPassword,
		PrivacyProtocol: privProtocols[u.Priv], PrivacyPassphrase: u.PrivPassword,
	}
}
