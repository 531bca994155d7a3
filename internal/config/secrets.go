package config

import (
	"errors"
	"fmt"
	"strings"

	"trunkgate/internal/textfile"
)

// ReadSecrets loads the secrets that are kept in files. Only the daemon needs them.
func (c *Config) ReadSecrets() error {
	var errs []error
	read := func(key, path string, least int, secret *string) {
		if path == "" {
			return
		}
		text, err := textfile.Read(path, 16<<10)
		if *secret = strings.TrimSpace(text); err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", key, err))
		} else if len(*secret) < least {
			errs = append(errs, fmt.Errorf("%s: %s must hold at least %d characters", key, path, least))
		}
	}
	if c.HA != nil {
		read("ha.secret_file", c.HA.SecretFile, leastSecret, &c.HA.Secret)
	}
	for i := 0; c.MCX != nil && i < len(c.MCX.Peers); i++ {
		read(fmt.Sprintf("mcx.peers[%d].file_token_file", i), c.MCX.Peers[i].FileTokenFile, 1, &c.MCX.Peers[i].FileToken)
	}
	if c.PCF != nil && c.PCF.OAuth2 != nil {
		read("pcf.oauth2.client_secret_file", c.PCF.OAuth2.ClientSecretFile, 1, &c.PCF.OAuth2.ClientSecret)
	}
	if hep := c.Trace.HEP; hep != nil {
		read("trace.hep.password_file", hep.PasswordFile, 1, &hep.Password)
	}
	return errors.Join(errs...)
}
