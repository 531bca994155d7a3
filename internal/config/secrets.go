package config

import (
	"errors"
	"fmt"
	"strings"

	"trunkgate/internal/textfile"
)

// A secret is given under its key, or in a file that key_file names.
type secret struct {
	key         string
	value, file *string
	least       int
}

func (c *Config) secrets() (list []secret) {
	if c.HA != nil {
		list = append(list, secret{"ha.secret", &c.HA.Secret, &c.HA.SecretFile, leastSecret})
	}
	for i := 0; c.MCX != nil && i < len(c.MCX.Peers); i++ {
		list = append(list, secret{fmt.Sprintf("mcx.peers[%d].file_token", i), &c.MCX.Peers[i].FileToken, &c.MCX.Peers[i].FileTokenFile, 1})
	}
	if c.PCF != nil && c.PCF.OAuth2 != nil {
		list = append(list, secret{"pcf.oauth2.client_secret", &c.PCF.OAuth2.ClientSecret, &c.PCF.OAuth2.ClientSecretFile, 1})
	}
	if hep := c.Trace.HEP; hep != nil {
		list = append(list, secret{"trace.hep.password", &hep.Password, &hep.PasswordFile, 1})
	}
	if s := c.SNMP; s != nil {
		list = append(list, secret{"snmp.community", &s.Community, &s.CommunityFile, 1})
		for i := range s.Users {
			key, u := fmt.Sprintf("snmp.users[%d].", i), &s.Users[i]
			list = append(list, secret{key + "auth_password", &u.AuthPassword, &u.AuthPasswordFile, leastSNMPPassword},
				secret{key + "priv_password", &u.PrivPassword, &u.PrivPasswordFile, leastSNMPPassword})
		}
		for i := range s.Traps {
			list = append(list, secret{fmt.Sprintf("snmp.traps[%d].community", i), &s.Traps[i].Community, &s.Traps[i].CommunityFile, 1})
		}
	}
	return list
}

// ReadSecrets loads the secrets that are kept in files. Only the daemon needs them.
func (c *Config) ReadSecrets() error {
	var errs []error
	for _, s := range c.secrets() {
		if *s.file == "" {
			continue
		}
		text, err := textfile.Read(*s.file, 16<<10)
		if *s.value = strings.TrimSpace(text); err != nil {
			errs = append(errs, fmt.Errorf("%s_file: %w", s.key, err))
		} else if len(*s.value) < s.least {
			errs = append(errs, fmt.Errorf("%s_file: %s must hold at least %d characters", s.key, *s.file, s.least))
		}
	}
	return errors.Join(errs...)
}
