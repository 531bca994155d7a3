package epoc

import (
	"strconv"
	"strings"

	"github.com/icholy/digest"
)

// parseCredentials reads what a check needs of an Authorization header. The
// library's parser takes 4 KiB for each, and a twelfth of a registration's time.
func parseCredentials(header string) (*digest.Credentials, bool) {
	scheme, rest, _ := strings.Cut(header, " ")
	if !strings.EqualFold(scheme, "Digest") {
		return nil, false
	}
	c, count := &digest.Credentials{}, "0"
	fields := map[string]*string{"username": &c.Username, "nonce": &c.Nonce, "uri": &c.URI, "response": &c.Response, "cnonce": &c.Cnonce, "qop": &c.QOP, "nc": &count}
	for rest = strings.TrimLeft(rest, " ,"); rest != ""; rest = strings.TrimLeft(rest, " ,") {
		name, after, valued := strings.Cut(rest, "=")
		value, left, whole := cutValue(strings.TrimLeft(after, " "))
		if !valued || !whole {
			return nil, false
		}
		if field := fields[strings.ToLower(strings.TrimSpace(name))]; field != nil {
			*field = value
		}
		rest = left
	}
	n, err := strconv.ParseUint(count, 16, 31)
	c.Nc = int(n)
	return c, err == nil
}

// cutValue takes a token or a quoted string (RFC 3261 25.1).
func cutValue(text string) (value, rest string, whole bool) {
	if !strings.HasPrefix(text, `"`) {
		value, rest, _ = strings.Cut(text, ",")
		return strings.TrimSpace(value), rest, true
	}
	var b strings.Builder
	for text = text[1:]; ; text = text[1:] {
		i := strings.IndexAny(text, `"\`)
		switch {
		case i >= 0 && text[i] == '"':
			return b.String() + text[:i], text[i+1:], true
		case i < 0 || i == len(text)-1:
			return "", "", false
		}
		b.WriteString(text[:i])
		text = text[i+1:]
		b.WriteByte(text[0])
	}
}
