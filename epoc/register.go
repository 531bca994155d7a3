package epoc

import (
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

// The values of AuthType (table 3).
const (
	authDigest = 1
	authPDT    = 2
)

// register is 9.2.1. The user is the one in From (13.2 a): some of the
// standard's examples have another number in To.
func (a *Adapter) register(in *sipstack.Incoming) {
	user, known := a.gw.Directory.User(in.From().Address.User)
	ext := extensionOf(in.Request)
	expires, ok := a.expiresOf(in)
	answer, isHex := ext.Hex("MSAuthCode")
	switch trunk := a.trunkAt(in.Flow.Remote); {
	case trunk != nil && !trunk.speaksFor(in.From().Address.User):
		a.unregistered.Inc()
		in.RespondOnce(explain("pttRegister", gateway.CauseNotPermitted))
		return
	case !known:
		a.unregistered.Inc()
		in.RespondOnce(explain("pttRegister", gateway.CauseUnknownUser))
		return
	case !ok:
		in.RespondOnce(explain("pttRegister", gateway.CauseMalformed))
		return
	case expires == 0 || ext.Has("pttKickOff"):
		a.deregister(in, user)
		return
	case !isHex && ext.Get("MSAuthCode") != "":
		in.RespondOnce(explain("pttRegister", gateway.CauseAuthentication))
		return
	}
	application := gateway.Application{User: user, Contact: contactOf(in), Expires: expires, WorkGroup: brief(ext.Get("AttachGrp")), Answer: answer}
	decided := false
	a.gw.Authenticate(&application, func(v gateway.Verdict) {
		decided = true
		a.decide(in, ext, application, v)
	})
	if !decided {
		in.Hold()
	}
}

func (a *Adapter) decide(in *sipstack.Incoming, ext pttext.Header, app gateway.Application, v gateway.Verdict) {
	switch {
	case v.Outcome == gateway.Challenged:
		in.Respond(sip.StatusUnauthorized, carrying(withChallenge(pttext.New("pttRegister").WithInt("AuthType", authPDT), v.Challenge)))
	case v.Outcome == gateway.Accepted:
		app.Expires = v.Expires
		a.accept(in, ext, app, gateway.ByAuC, v)
	case v.Outcome != gateway.NoHome || app.User.Digest.Hash == "":
		in.RespondOnce(explain("pttRegister", v.Cause))
	case a.passwordProven(in, app.User):
		a.accept(in, ext, app, gateway.ByDigest, gateway.Verdict{})
	}
}

func (a *Adapter) accept(in *sipstack.Incoming, ext pttext.Header, app gateway.Application, method gateway.Method, v gateway.Verdict) {
	reply := pttext.New("pttRegister").With("NAME", app.User.Name).
		WithInt("GrpUpdate", digit(a.groupsOutdated(app.User, app.WorkGroup, ext.Get("GrpUpCkm")))).With("TSConfCode", v.Confirmation).With("TSArc", v.Arc)
	expires := strconv.Itoa(seconds(app.Expires))
	in.Respond(sip.StatusOK, carrying(reply).With("Contact", "<"+app.Contact.URI+">;expires="+expires).With("Expires", expires))
	var relay string
	if trunk := a.trunkAt(in.Flow.Remote); trunk != nil {
		relay = trunk.Name
	}
	a.gw.Bind(gateway.Registration{
		MDN: app.User.MDN, Relay: relay, Contact: app.Contact, Method: method, WorkGroup: app.WorkGroup,
		Device: brief(ext.Get("UEID")), Version: brief(ext.Get("Version")), Expires: a.config.Loop.Now().Add(app.Expires),
	})
}

// deregister is 9.2.1.2, which always challenges by digest. For a user without
// a password, the registered flow is the proof.
func (a *Adapter) deregister(in *sipstack.Incoming, user gateway.User) {
	reg, registered := a.gw.Registration(user.MDN)
	here := flowOf(reg) == in.Flow
	switch {
	case user.Digest.Hash == "" && registered && !here:
		a.unregistered.Inc()
		in.RespondOnce(explain("pttRegister", gateway.CauseAuthentication))
	case user.Digest.Hash == "" && !registered:
		in.RespondOnce(sip.StatusOK, carrying(pttext.New("pttRegister")).With("Expires", "0"))
	case user.Digest.Hash == "" || a.passwordProven(in, user):
		in.Respond(sip.StatusOK, carrying(pttext.New("pttRegister")).With("Expires", "0"))
		a.gw.Deregister(user.MDN, gateway.Ending{Cause: gateway.CauseDeregistered, Side: gateway.SideTerminal})
	}
}

// passwordProven reports whether the request has a good digest, and answers it if not.
func (a *Adapter) passwordProven(in *sipstack.Incoming, user gateway.User) bool {
	now := a.config.Loop.Now()
	switch result := a.digests.check(proof{in.Flow, sipstack.Header(in.Request, "Authorization"), string(in.Method), in.Body()}, user, now); result {
	case digestGood:
		return true
	case digestAbsent, digestStale:
		challenge := a.digests.challenge(in.Flow, user, now, result == digestStale)
		in.RespondOnce(sip.StatusUnauthorized, carrying(pttext.New("pttRegister").WithInt("AuthType", authDigest)).With("WWW-Authenticate", challenge))
	case digestWrong:
		a.badPasswords.Inc()
		a.config.Log.Info("registration refused", "mdn", user.MDN, "from", in.Flow.Remote, "cause", gateway.CauseAuthentication)
		in.Respond(explain("pttRegister", gateway.CauseAuthentication))
	case digestThrottled:
		a.badPasswords.Inc()
		in.RespondOnce(explain("pttRegister", gateway.CauseCongestion))
	}
	return false
}

// Kick is 9.2.1.2.3.
func (a *Adapter) Kick(reg gateway.Registration, cause gateway.Cause) {
	_, content := explain("pttKickOff", cause)
	a.ask(reg, sip.PUBLISH, reg.MDN, content, nil)
}

func (a *Adapter) expiresOf(in *sipstack.Incoming) (time.Duration, bool) {
	text := sipstack.Header(in.Request, "Expires")
	if contact := in.Contact(); contact != nil {
		for _, param := range contact.Params {
			if strings.EqualFold(param.K, "expires") {
				text = param.V
			}
		}
	}
	if text == "" {
		return a.config.MaxExpires, true
	}
	n, err := strconv.ParseUint(text, 10, 32)
	return min(time.Duration(n)*time.Second, a.config.MaxExpires), err == nil
}

// brief bounds what a terminal says about itself, and keeps it printable.
func brief(text string) string {
	return strings.Map(func(r rune) rune {
		if !strconv.IsPrint(r) {
			return -1
		}
		return r
	}, strings.Clone(strings.ToValidUTF8(text[:min(len(text), 64)], "")))
}
