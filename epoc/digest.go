package epoc

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"hash"
	"io"
	"net/netip"
	"strings"
	"time"

	"github.com/icholy/digest"

	"trunkgate/gateway"
	"trunkgate/internal/rate"
	"trunkgate/internal/sipstack"
)

type digestResult int

const (
	digestGood digestResult = iota
	digestAbsent
	digestStale // the nonce is old, used, or not for this user on this flow
	digestWrong
	digestThrottled
)

// digests challenges and checks passwords (RFC 3261 22.4). A nonce is its time
// of issue and a MAC, so a challenge costs no memory.
type digests struct {
	mac      hash.Hash
	lifetime time.Duration
	epoch    time.Time
	lastTime time.Duration // of the latest nonce; no two are alike

	// Each user's latest success, for two generations of a lifetime each.
	used, usedBefore map[string]use
	generation       time.Time

	failures rate.Table[guesser]
}

type use struct {
	issued time.Duration
	count  int
}

// A guesser is one address trying one user, so that the thousands behind a
// carrier's NAT do not share a limit, and nobody elsewhere can lock a user out.
type guesser struct {
	mdn  string
	from netip.Addr
}

func newDigests(lifetime time.Duration) *digests {
	return &digests{
		mac: hmac.New(sha256.New, []byte(rand.Text())), lifetime: lifetime, epoch: time.Now(),
		failures: rate.Table[guesser]{Limit: rate.Limit{Every: 6 * time.Second, Burst: 10}, Size: 50_000},
	}
}

func (d *digests) nonce(flow sipstack.Flow, mdn string, issued time.Duration) string {
	stamp := binary.BigEndian.AppendUint64(nil, uint64(issued))
	d.mac.Reset()
	d.mac.Write(stamp)
	d.mac.Write([]byte(mdn + " " + flow.String()))
	return hex.EncodeToString(d.mac.Sum(stamp)[:20])
}

func (d *digests) challenge(flow sipstack.Flow, user gateway.User, now time.Time, stale bool) string {
	d.lastTime = max(d.lastTime+1, now.Sub(d.epoch))
	c := digest.Challenge{Realm: user.Digest.Realm, Nonce: d.nonce(flow, user.MDN, d.lastTime), Stale: stale, QOP: []string{"auth", "auth-int"}}
	return c.String()
}

// A proof is the part of a SIP or HTTP request that a digest is about.
type proof struct {
	flow                  sipstack.Flow
	authorization, method string
	body                  []byte
}

func (d *digests) check(in proof, user gateway.User, now time.Time) digestResult {
	credentials, ok := parseCredentials(in.authorization)
	if !ok {
		return digestAbsent
	}
	// The password is not looked at under a bad nonce, so that every guess is counted.
	this, fresh := d.fresh(credentials, in.flow, user.MDN, now)
	who := guesser{user.MDN, in.flow.Remote.Addr()}
	switch {
	case !fresh:
		return digestStale
	case !d.failures.Allows(who, now):
		return digestThrottled
	case !proves(credentials, in, user):
		d.failures.Take(who, now)
		return digestWrong
	}
	d.used[user.MDN] = this
	return digestGood
}

func (d *digests) fresh(c *digest.Credentials, flow sipstack.Flow, mdn string, now time.Time) (use, bool) {
	if d.used == nil || now.Sub(d.generation) > d.lifetime {
		d.used, d.usedBefore, d.generation = map[string]use{}, d.used, now
	}
	stamp, err := hex.DecodeString(c.Nonce)
	if err != nil || len(stamp) < 8 {
		return use{}, false
	}
	this := use{issued: time.Duration(binary.BigEndian.Uint64(stamp))}
	if c.QOP != "" { // otherwise the count is not signed
		this.count = c.Nc
	}
	last, ok := d.used[mdn]
	if !ok {
		last = d.usedBefore[mdn]
	}
	return this, hmac.Equal([]byte(c.Nonce), []byte(d.nonce(flow, mdn, this.issued))) &&
		now.Sub(d.epoch)-this.issued <= d.lifetime &&
		(this.issued > last.issued || this.issued == last.issued && this.count > last.count)
}

func proves(c *digest.Credentials, in proof, user gateway.User) bool {
	challenge := digest.Challenge{Nonce: c.Nonce}
	if c.QOP != "" {
		challenge.QOP = []string{c.QOP}
	}
	want, err := digest.Digest(&challenge, digest.Options{
		Method: in.method, URI: c.URI, Count: c.Nc, Cnonce: c.Cnonce, A1: user.Digest.Hash,
		GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(in.body)), nil },
	})
	// The library takes a count of 0 for 1, which would let one answer be used twice.
	return err == nil && (c.QOP == "" || c.Nc > 0) && c.Username == user.MDN &&
		hmac.Equal([]byte(strings.ToLower(c.Response)), []byte(want.Response))
}
