package sipstack

import (
	"net/url"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Number returns the number that a sip:, sips: or tel: URI names, however it is written: with escapes
// (RFC 3261 19.1.4), parameters (19.1.6), visual separators (RFC 3966) or China's country code.
// A user that is no number is returned as it is, and a URI without a user gives "".
func Number(uri sip.Uri) string {
	switch {
	case uri.Scheme == "tel":
		return plainNumber(uri.Raw())
	case uri.User == "" && !strings.Contains(uri.Host, ".") && IsNumber(plainNumber(uri.Host)): // sip:32820201
		return plainNumber(uri.Host)
	}
	return plainNumber(uri.User)
}

// NumberIn is Number for a header's value: a bare number, or URIs with or without
// names and brackets. Of several, as in P-Asserted-Identity, the first number counts.
func NumberIn(text string) string {
	first := ""
	for item := range strings.SplitSeq(withoutQuoted(text), ",") {
		item = strings.TrimSpace(item[strings.LastIndexByte(item, '<')+1:])
		for _, scheme := range [...]string{"sip:", "sips:", "tel:"} {
			if len(item) >= len(scheme) && strings.EqualFold(item[:len(scheme)], scheme) {
				item = item[len(scheme):]
			}
		}
		if end := strings.IndexAny(item, "@>"); end >= 0 {
			item = item[:end]
		}
		user := plainNumber(item)
		if IsNumber(user) {
			return user
		}
		if first == "" {
			first = user
		}
	}
	return first
}

// IsNumber reports whether text is one or more digits.
func IsNumber(text string) bool { return text != "" && strings.Trim(text, "0123456789") == "" }

// withoutQuoted drops display names, which may hold anything.
func withoutQuoted(text string) string {
	var rest []byte
	quoted := false
	for i := 0; i < len(text); i++ {
		switch {
		case text[i] == '"':
			quoted = !quoted
		case !quoted:
			rest = append(rest, text[i])
		case text[i] == '\\':
			i++
		}
	}
	return string(rest)
}

var visualSeparators = strings.NewReplacer("-", "", ".", "", "(", "", ")", "", " ", "")

func plainNumber(user string) string {
	if IsNumber(user) && user[0] != '0' {
		return user
	}
	user, _, _ = strings.Cut(user, ";")
	if unescaped, err := url.PathUnescape(user); err == nil {
		user = unescaped
	}
	number := visualSeparators.Replace(user)
	for _, country := range [...]string{"+86", "0086"} {
		if national, ok := strings.CutPrefix(number, country); ok && IsNumber(national) {
			return national
		}
	}
	if IsNumber(number) {
		return number
	}
	return user
}
