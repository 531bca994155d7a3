package trace

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
)

// Masking goes by what is known to be harmless, so that a secret under a name
// that we have never seen is masked too.
var (
	// A and W are pSIP's. Its challenge holds the expected answer and the tokens for stun and kill.
	credentialHeaders = []string{"authorization", "proxy-authorization", "www-authenticate", "proxy-authenticate", "authentication-info", "a", "w"}
	plainCredentials  = []string{"username", "realm", "uri", "algorithm", "qop", "nc", "stale"}
	secretItems       = []string{"rand", "seql", "msauthcode", "tsauthcode", "tsconfcode", "tsarc"}

	credential = regexp.MustCompile(`(?:([\w-]+)\s*=\s*)?("[^"]*"|[^\s,;"]+)`)
	item       = regexp.MustCompile(`([\w-]+)\s*=([^;\r\n]*)`)
	// Keys in SDP, and the token in the URL of a shared file.
	bodySecret = regexp.MustCompile(`(?m)(?:^a=crypto:|^a=key-mgmt:|^k=)([^\r\n]*)|/files/([A-Z2-7]{26})`)
)

// mask returns a SIP or pSIP message with each octet of a secret replaced, so that its lengths stay right.
// plain lists the items of a core's Call-Info that are no secrets; it is nil on other links.
func mask(data []byte, plain []string) []byte {
	data = bytes.Clone(data)
	var name []byte
	start := len(data) - len(bytes.TrimLeft(data, "\r\n"))
	// Past an empty line too: a stray one must not uncover the headers behind it.
	for line := range bytes.Lines(data[start:]) {
		value := line
		if line[0] != ' ' && line[0] != '\t' {
			name, value, _ = bytes.Cut(line, []byte(":"))
			name = bytes.TrimSpace(name)
		}
		switch header := strings.ToLower(string(name)); {
		case slices.Contains(credentialHeaders, header):
			blank(value, credential, func(key, text string) bool {
				return !slices.Contains(plainCredentials, strings.ToLower(key)) && (key != "" || text != "Digest" && text != "Bearer")
			})
		case header == "ptt-extension":
			blank(value, item, func(key, _ string) bool { return slices.Contains(secretItems, strings.ToLower(key)) })
		case plain != nil && (header == "call-info" || string(name) == "C"):
			blank(value, item, func(key, text string) bool { return !slices.Contains(plain, key) || len(text) > 6 })
		}
	}
	for _, at := range bodySecret.FindAllSubmatchIndex(data, -1) {
		fill(data[max(at[2], at[4]):max(at[3], at[5])])
	}
	return data
}

// blank masks the second group of each match that is secret, by its two groups.
func blank(text []byte, pattern *regexp.Regexp, secret func(key, value string) bool) {
	for _, at := range pattern.FindAllSubmatchIndex(text, -1) {
		if value := text[at[4]:at[5]]; secret(string(text[max(at[2], 0):max(at[3], 0)]), string(value)) {
			fill(bytes.Trim(value, `"`))
		}
	}
}

func fill(secret []byte) {
	for i := range secret {
		secret[i] = '*'
	}
}
