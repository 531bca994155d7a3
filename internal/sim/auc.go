package sim

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
)

// A Vector is one authentication, in the sizes of YJ/T 43.2 table 4.
type Vector struct {
	Rand, SEQL, TSAuthCode, MSAuthCode, TSConfCode, TSArc string
	Stun, Kill, Revive                                    string // tokens
}

// NewVector derives a vector from a subscriber's key. HMAC stands in for the
// real algorithm, which lives in the terminal's crypto module and the AuC, and
// which the gateway never needs.
func NewVector(key, rand, seql string) Vector {
	code := func(purpose string, octets int) string {
		mac := hmac.New(sha256.New, []byte(key))
		mac.Write([]byte(purpose))
		return hex.EncodeToString(mac.Sum(nil)[:octets])
	}
	fresh := " " + rand + " " + seql
	return Vector{
		Rand: rand, SEQL: seql, TSAuthCode: code("network"+fresh, 3), MSAuthCode: code("terminal"+fresh, 3),
		TSConfCode: code("confirm"+fresh, 3), TSArc: code("arc"+fresh, 3),
		Stun: code("stun", 5), Kill: code("kill", 5), Revive: code("revive", 5),
	}
}
