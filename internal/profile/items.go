package profile

import (
	"errors"
	"strconv"
	"strings"
)

// Item returns the value of name=value in a list split by semicolons.
func Item(list, name string) string {
	for item := range strings.SplitSeq(list, ";") {
		if key, value, _ := strings.Cut(item, "="); strings.TrimSpace(key) == name {
			return strings.Trim(value, ` "`)
		}
	}
	return ""
}

// CallInfo is what the Call-Info header says about a call.
type CallInfo struct {
	Floor     bool // wanted; in the answer, granted
	Broadcast bool
	Encrypted bool
	Listen    bool // ambient listening
}

// EncodeCallInfo returns the header's value, which may be empty.
func (p *Profile) EncodeCallInfo(info CallInfo) string {
	var items []string
	add := func(set bool, name string) {
		if set {
			items = append(items, name+"=1")
		}
	}
	add(info.Floor, p.FloorItem)
	add(info.Broadcast, p.BroadcastItem)
	add(info.Encrypted, p.EncryptedItem)
	add(info.Listen, p.ListenItem)
	return strings.Join(items, ";")
}

// DecodeCallInfo reads the header's value.
func (p *Profile) DecodeCallInfo(value string) CallInfo {
	set := func(name string) bool { return Item(value, name) == "1" }
	return CallInfo{Floor: set(p.FloorItem), Broadcast: set(p.BroadcastItem), Encrypted: set(p.EncryptedItem), Listen: set(p.ListenItem)}
}

// EncodeCause returns the Call-Info value that carries an annex C value.
func (p *Profile) EncodeCause(value int) string { return p.CauseItem + "=" + strconv.Itoa(value) }

// DecodeCause finds the annex C value in a Call-Info value.
func (p *Profile) DecodeCause(value string) (int, bool) {
	n, err := strconv.ParseUint(Item(value, p.CauseItem), 10, 8)
	return int(n), err == nil
}

// DecodeChallenge returns the three values of a WWW-Authenticate header that a
// terminal may see. The expected answer and the tokens go no further than this.
func (p *Profile) DecodeChallenge(value string) (rand, seql, tsAuthCode string, err error) {
	fields := strings.Split(Item(value, p.ChallengeItem), ",")
	// With a field missing, the expected answer could stand in another's place.
	if len(fields) < len(p.ChallengeOrder) {
		return "", "", "", errors.New("the challenge has too few fields")
	}
	named := map[string]string{}
	for i, name := range p.ChallengeOrder {
		if named[name] = strings.TrimSpace(fields[i]); !IsHex(named[name]) {
			return "", "", "", errors.New("the challenge's " + name + " is not 1 to 128 hexadecimal digits")
		}
	}
	return named["rand"], named["seql"], named["ts_auth_code"], nil
}

// IsHex reports whether text can be an authentication value.
func IsHex(text string) bool {
	return text != "" && len(text) <= 128 && strings.Trim(text, "0123456789abcdefABCDEF") == ""
}
