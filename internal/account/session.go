package account

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"maps"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"trunkgate/internal/audit"
	"trunkgate/internal/rate"
)

// A session is signed and not stored, so that it holds on both boxes, and
// logging in needs no quorum: an outage is when the console is wanted most.

// lifetimes lets a viewer's screen stay on the wall, and ends an operator's session after a shift.
var lifetimes = map[string]time.Duration{Viewer: 90 * 24 * time.Hour, Operator: 12 * time.Hour}

// failureLimit bounds the wrong passwords from one address.
var failureLimit = rate.Limit{Every: 6 * time.Second, Burst: 10}

const maxRemembered = 100_000

// clockSlack is how far the clock may go back without ending the newest sessions.
const clockSlack = time.Hour

var encoding = base64.RawURLEncoding

// The reasons for which a login fails.
var (
	ErrWrong     = errors.New("the name or the password is wrong")
	ErrThrottled = errors.New("too many wrong passwords; wait a minute")
)

type sessions struct {
	// hashing lets one password be checked at a time, so that guessing cannot take the calls' processors.
	hashing sync.Mutex

	mu       sync.Mutex
	failures rate.Table[netip.Addr]
	ended    map[string]time.Time // until each would have expired
}

func (s stored) sign(text string) string {
	mac := hmac.New(sha256.New, []byte(s.Key))
	mac.Write([]byte(text))
	return text + "." + encoding.EncodeToString(mac.Sum(nil))
}

// throttled reports whether an address has failed too often, counting one more failure if asked to.
func (s *sessions) throttled(from netip.Addr, now time.Time, failed bool) bool {
	if from.Is6() { // one host has a whole /64
		from = netip.PrefixFrom(from.WithZone(""), 64).Masked().Addr()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failures.Limit, s.failures.Size = failureLimit, maxRemembered; failed {
		return !s.failures.Take(from, now)
	}
	return !s.failures.Allows(from, now)
}

// Login checks a password, and returns a session with the time at which that ends.
func (b *Book) Login(ctx context.Context, now time.Time, from netip.Addr, name, password string) (session string, ends time.Time, err error) {
	if b.throttled(from, now, false) {
		return "", ends, ErrThrottled
	}
	b.hashing.Lock()
	defer b.hashing.Unlock()
	if ctx.Err() != nil || b.throttled(from, now, false) { // meanwhile
		return "", ends, ErrThrottled
	}
	s, known := b.find(name)
	entry := audit.Entry{Time: now, Action: "login", By: s.Name + "@" + from.String(), Target: s.Name, Outcome: "done"} // an unknown name may be a password
	if !known || s.Token {
		s = stored{Rounds: rounds} // so that it takes as long
	}
	if !hmac.Equal(s.hashOf(password[:min(len(password), 4*mostPassword)]), s.Hash) {
		b.throttled(from, now, true)
		entry.Outcome = "refused"
		b.Audit.Add(entry)
		return "", ends, ErrWrong
	}
	b.Audit.Add(entry)
	ends = now.Add(lifetimes[s.Role])
	return s.sign(encoding.EncodeToString([]byte(name)) + "." + strconv.FormatInt(ends.Unix(), 10) + "." + rand.Text()), ends, nil
}

// Identify returns whose a session or a token is.
func (b *Book) Identify(now time.Time, credential string) (Account, bool) {
	parts := strings.SplitN(credential, ".", 5)
	name, _ := encoding.DecodeString(parts[0])
	s, known := b.find(string(name))
	if !known || s.Token || len(parts) != 4 {
		return s.Account, known && s.Token && hmac.Equal(s.hashOf(credential), s.Hash)
	}
	ends, _ := strconv.ParseInt(parts[1], 10, 64)
	// A session from before the clock went back would otherwise last that much longer.
	current := now.Unix() < ends && ends <= now.Add(lifetimes[s.Role]+clockSlack).Unix()
	signed := hmac.Equal([]byte(s.sign(strings.Join(parts[:3], "."))), []byte(credential))
	b.mu.Lock()
	defer b.mu.Unlock()
	return s.Account, signed && current && b.ended[credential].IsZero()
}

// Logout ends a session on this box, for as long as the daemon runs.
func (b *Book) Logout(now time.Time, session string) {
	a, valid := b.Identify(now, session)
	b.mu.Lock()
	defer b.mu.Unlock()
	if maps.DeleteFunc(b.ended, func(_ string, ends time.Time) bool { return now.After(ends) }); b.ended == nil {
		b.ended = map[string]time.Time{}
	}
	if valid && len(b.ended) < maxRemembered {
		b.ended[session] = now.Add(lifetimes[a.Role])
	}
}
