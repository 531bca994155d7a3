package sim

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

const imsi = "001010000000001" // in the test network of ITU-T E.212

// Registered is the outcome of a registration.
type Registered struct {
	AuthType int
	// NetworkProven is set if the AuC's two codes were right for the terminal's key.
	NetworkProven bool
	Extension     pttext.Header
	Expires       string
}

// Register registers, answering whichever challenge comes.
func (t *Terminal) Register(ctx context.Context) (Registered, error) {
	return t.register(ctx, pttext.New("pttRegister").With("UEID", t.Device).With("Version", "sim"), t.Expires)
}

// Deregister is YJ/T 43.2 9.2.1.2.
func (t *Terminal) Deregister(ctx context.Context) error {
	_, err := t.register(ctx, pttext.New("pttKickOff"), 0)
	return err
}

func (t *Terminal) register(ctx context.Context, ext pttext.Header, expires time.Duration) (Registered, error) {
	var r Registered
	var vector Vector
	ext = ext.With("IMSI", imsi)
	content := t.content(ext)
	for tries := 0; ; tries++ {
		res, err := t.ask(ctx, sip.REGISTER, "", content.With("Expires", strconv.Itoa(int(expires/time.Second))))
		if err == nil {
			r.Extension, r.Expires = extensionOf(res), sipstack.Header(res, "Expires")
			r.NetworkProven = r.NetworkProven && r.Extension.Get("TSConfCode") == vector.TSConfCode
			return r, nil
		}
		if res == nil || res.StatusCode != sip.StatusUnauthorized || tries == 3 {
			return r, err
		}
		challenge := extensionOf(res)
		if r.AuthType, _ = challenge.Int("AuthType"); r.AuthType == 2 {
			vector = NewVector(t.Key, challenge.Get("Rand"), challenge.Get("SEQL"))
			r.NetworkProven = vector.TSAuthCode == challenge.Get("TSAuthCode")
			content = t.content(ext.With("MSAuthCode", vector.MSAuthCode))
			continue
		}
		authorization, errDigest := t.authorization(sipstack.Header(res, "WWW-Authenticate"), string(sip.REGISTER), t.uri(""))
		if errDigest != nil {
			return r, errors.Join(err, errDigest)
		}
		content = t.content(ext).With("Authorization", authorization)
	}
}

func (t *Terminal) authorization(challenge, method, uri string) (string, error) {
	parsed, err := digest.ParseChallenge(challenge)
	if err != nil {
		return "", err
	}
	credentials, err := digest.Digest(parsed, digest.Options{Method: method, URI: uri, Username: t.MDN, Password: t.Password})
	if err != nil {
		return "", err
	}
	return credentials.String(), nil
}

// Heartbeat sends one heartbeat and returns the LifeTime in its answer.
func (t *Terminal) Heartbeat(ctx context.Context) (int, error) {
	res, err := t.ask(ctx, sip.OPTIONS, "", t.content(pttext.New("pttHeartBeat").With("IMSI", imsi)))
	if err != nil {
		return 0, err
	}
	lifetime, _ := extensionOf(res).Int("LifeTime")
	return lifetime, nil
}
