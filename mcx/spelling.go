package mcx

import (
	"crypto/sha256"
	"encoding/hex"
	"net/url"
	"slices"
	"strings"

	"trunkgate/gateway"
)

// longestStandIn keeps a stand-in's URI within what a floor message holds.
const longestStandIn = 64

// canonical returns the form in which the gateway compares a URI that the peer wrote, or "" if it is none.
// A tel URI becomes the SIP URI in the peer's domain that RFC 3261 19.1.6 gives it.
func (p *peer) canonical(text string) string {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(text), ":")
	switch strings.ToLower(scheme) {
	case "sips":
		text = "sip:" + rest
	case "tel":
		text = "sip:" + telephoneUser(rest) + "@" + p.settings.Domains[0]
	}
	uri := gateway.CanonicalURI(text)
	if !strings.Contains(uri, "%") || p.provisioned(uri) {
		return uri
	}
	// An operator writes 张三 where a peer must write its escapes.
	if plain, err := url.PathUnescape(uri); err == nil && p.provisioned(plain) {
		return plain
	}
	return withoutNeedlessEscapes(uri)
}

func (a *Adapter) provisioned(uri string) bool {
	_, err := a.gw.Directory.Aircraft(uri)
	return err == nil || a.gw.Directory.NumberOf(uri) != ""
}

// telephoneUser drops the visual separators, and the parameters that do not tell two subscribers apart (RFC 3966 4).
func telephoneUser(subscriber string) string {
	number, parameters, _ := strings.Cut(strings.ToLower(subscriber), ";")
	user := strings.NewReplacer("-", "", ".", "", "(", "", ")", "").Replace(number)
	for _, parameter := range slices.Sorted(strings.SplitSeq(parameters, ";")) {
		name, _, _ := strings.Cut(parameter, "=")
		if name == "ext" || name == "isub" || name == "phone-context" {
			user += ";" + parameter
		}
	}
	return user
}

// withoutNeedlessEscapes gives one spelling to URIs that RFC 3261 19.1.4 holds equal.
func withoutNeedlessEscapes(uri string) string {
	const unescaped = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.!~*'()+"
	pieces := strings.Split(uri, "%")
	for i := 1; i < len(pieces); i++ {
		piece := pieces[i]
		octet, err := hex.DecodeString(piece[:min(len(piece), 2)])
		switch {
		case err != nil || len(octet) == 0:
			pieces[i] = "%" + piece
		case strings.IndexByte(unescaped, octet[0]) >= 0:
			pieces[i] = string(octet) + piece[2:]
		default:
			pieces[i] = "%" + strings.ToUpper(piece[:2]) + piece[2:]
		}
	}
	return strings.Join(pieces, "")
}

// called is canonical for a called party, whose telephone number may be ours or any peer's.
func (p *peer) called(text string) string {
	uri := p.canonical(text)
	scheme, _, _ := strings.Cut(strings.TrimSpace(text), ":")
	if !strings.EqualFold(scheme, "tel") || p.provisioned(uri) {
		return uri
	}
	for _, other := range p.peers {
		if mapped := other.canonical(text); p.provisioned(mapped) {
			return mapped
		}
	}
	user, _ := splitURI(uri)
	return gateway.CanonicalURI(p.ours(user))
}

// standIn is canonical for a user who must be served even if its name is no URI, or is encrypted.
// Such a name becomes one of the peer's unmapped users, and a different one for each name.
func (p *peer) standIn(text string) string {
	if uri := p.canonical(text); uri != "" || text == "" {
		return uri
	}
	name := url.QueryEscape(text)
	if len(name) > longestStandIn {
		sum := sha256.Sum256([]byte(text))
		name = hex.EncodeToString(sum[:8])
	}
	return "sip:unreadable-" + name + "@" + p.settings.Domains[0]
}
