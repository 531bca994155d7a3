package epoc

import (
	"strconv"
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
	number := a.numberOf(in.From().Address)
	user, known := a.gw.Directory.User(number)
	ext := extensionOf(in.Request)
	b, wellFormed := bindingIn(in.Request, a.config.MaxExpires)
	switch trunk := a.trunkAt(in.Flow.Remote); {
	case trunk != nil && !trunk.speaksFor(number):
		a.unregistered.Inc()
		in.RespondOnce(explain("pttRegister", gateway.CauseNotPermitted))
	case !known:
		a.unregistered.Inc()
		in.RespondOnce(explain("pttRegister", gateway.CauseUnknownUser))
	case !wellFormed:
		refuseRegister(in, gateway.CauseMalformed, "Expires must be a number, and 0 if Contact is *")
	case ext.Has("pttKickOff"):
		if b.add != nil {
			b.remove = append(b.remove, *b.add)
		}
		a.deregister(in, ext, user, b)
	case b.add != nil:
		a.apply(in, ext, user, b)
	case b.all || len(b.remove) > 0 || sipstack.Header(in.Request, "Expires") == "0":
		a.deregister(in, ext, user, b)
	default:
		a.query(in, ext, user)
	}
}

func refuseRegister(in *sipstack.Incoming, cause gateway.Cause, why string) {
	status, content := explain("pttRegister", cause)
	in.RespondOnce(status, content.With("Warning", `399 trunkgate "`+why+`"`))
}

// apply takes one step of making or refreshing a registration.
func (a *Adapter) apply(in *sipstack.Incoming, ext pttext.Header, user gateway.User, b binding) {
	contact, fits := contactOf(in, *b.add)
	answer, isHex := ext.Hex("MSAuthCode")
	who, now := applicant{user.MDN, in.Flow}, a.config.Loop.Now()
	said := particularsIn(in, ext).or(a.applicants.recall(who, now))
	reg := a.registrationFrom(user, contact, said)
	switch {
	case !fits:
		refuseRegister(in, gateway.CauseMalformed, "Contact may have 512 octets, and Path 1024")
		return
	case reg.Relay == "" && !contact.Proxy.IsValid() && contact.Remote.Addr().Is4() != a.config.MediaPublic.Is4():
		// It would be in every call, and hear none.
		refuseRegister(in, gateway.CauseBadMedia, "Voice needs the IP version of "+a.config.MediaPublic.String())
		return
	case !isHex && ext.Get("MSAuthCode") != "":
		in.RespondOnce(explain("pttRegister", gateway.CauseAuthentication))
		return
	}
	// Tables 5 and 6 bind those who claim the standard's service, but not a plain SIP phone or a trunk.
	// A refresh may bring credentials unasked, and then the IMSI of its registration stands.
	lacksIMSI := reg.IMSI == "" && reg.Relay == "" && ext.Has("pttRegister")
	if lacksIMSI && (answer != "" || in.GetHeader("Authorization") != nil) {
		refuseRegister(in, gateway.CauseMalformed, "The answer to a challenge must give IMSI")
		return
	}
	a.applicants.remember(who, said, now)
	app := gateway.Application{
		User: user, Contact: contact, Expires: b.expires, WorkGroup: a.numberIn(said.workGroup), Answer: answer,
	}
	decided := false
	a.gw.Authenticate(&app, func(v gateway.Verdict) {
		decided = true
		a.decide(in, app, reg, v)
	})
	if !decided {
		in.Hold()
	}
}

// registrationFrom returns what to bind. What the terminal has said before stands until it says otherwise.
func (a *Adapter) registrationFrom(user gateway.User, contact gateway.Contact, said particulars) gateway.Registration {
	reg := gateway.Registration{MDN: user.MDN, Contact: contact, Device: said.device, IMSI: said.imsi}
	if trunk := a.trunkAt(contact.Remote); trunk != nil {
		reg.Relay = trunk.Name
	}
	if old, ok := a.gw.Registration(user.MDN); ok && old.SameTerminal(reg) {
		said = said.or(particulars{device: old.Device, version: old.Version, checksum: old.GroupChecksum, imsi: old.IMSI})
	}
	reg.Device, reg.Version, reg.GroupChecksum, reg.IMSI = said.device, said.version, said.checksum, said.imsi
	return reg
}

func (a *Adapter) decide(in *sipstack.Incoming, app gateway.Application, reg gateway.Registration, v gateway.Verdict) {
	switch {
	case v.Outcome == gateway.Challenged:
		challenge := withChallenge(pttext.New("pttRegister").WithInt("AuthType", authPDT), v.Challenge)
		in.Respond(sip.StatusUnauthorized, carrying(challenge))
	case v.Outcome == gateway.Accepted:
		app.Expires, reg.Method = v.Expires, gateway.ByAuC
		a.accept(in, app, reg, v)
	case v.Outcome != gateway.NoHome || app.User.Digest.Hash == "":
		in.RespondOnce(explain("pttRegister", v.Cause))
	case a.passwordProven(in, app.User, in.Flow):
		reg.Method = gateway.ByDigest
		a.accept(in, app, reg, gateway.Verdict{})
	}
}

func (a *Adapter) accept(in *sipstack.Incoming, app gateway.Application, reg gateway.Registration, v gateway.Verdict) {
	a.applicants.forget(applicant{reg.MDN, in.Flow})
	reg.WorkGroup, reg.Expires = app.WorkGroup, a.config.Loop.Now().Add(app.Expires)
	if app.User.State == gateway.Killed { // Bind then sends it the kill that it has missed.
		in.Respond(explain("pttRegister", gateway.CauseBarred))
	} else {
		outdated := a.groupsOutdated(app.User, app.WorkGroup, reg.GroupChecksum)
		reply := pttext.New("pttRegister").With("NAME", app.User.Name).WithInt("GrpUpdate", digit(outdated)).
			With("TSConfCode", v.Confirmation).With("TSArc", v.Arc)
		content := listing(carrying(reply), reg.Contact, app.Expires).With("Expires", strconv.Itoa(seconds(app.Expires)))
		if reg.Contact.Path != "" {
			content = content.With("Path", reg.Contact.Path)
		}
		in.Respond(sip.StatusOK, content)
	}
	a.bind(reg)
	if reg.Contact.Connected && in.Disconnected() { // while the home was being asked
		a.connectionClosed(in.Flow)
	}
}

// listing adds a binding to the answer to a REGISTER.
func listing(content sipstack.Content, c gateway.Contact, expires time.Duration) sipstack.Content {
	return content.With("Contact", "<"+c.URI+">;expires="+strconv.Itoa(seconds(expires)))
}

// query answers a REGISTER without Contact, which changes nothing (RFC 3261 10.2.3).
func (a *Adapter) query(in *sipstack.Incoming, ext pttext.Header, user gateway.User) {
	reg, registered := a.gw.Registration(user.MDN)
	here := registered && flowOf(reg) == in.Flow
	switch {
	case !here && ext.Has("pttRegister"): // It would take a 200 for a registration.
		refuseRegister(in, gateway.CauseMalformed, "A registration needs a Contact")
	case !here && user.Digest.Hash == "":
		a.unregistered.Inc()
		in.RespondOnce(explain("pttRegister", gateway.CauseAuthentication))
	case here || a.passwordProven(in, user, in.Flow):
		content := carrying(pttext.New("pttRegister"))
		if registered {
			content = listing(content, reg.Contact, reg.Expires.Sub(a.config.Loop.Now()))
		}
		in.Respond(sip.StatusOK, content)
	}
}

// deregister is 9.2.1.2, which always challenges by digest. For a user without
// a password, the registered flow is the proof.
func (a *Adapter) deregister(in *sipstack.Incoming, ext pttext.Header, user gateway.User, b binding) {
	reg, registered := a.gw.Registration(user.MDN)
	done := carrying(pttext.New("pttRegister")).With("Expires", "0")
	switch {
	case user.Digest.Hash == "" && registered && flowOf(reg) != in.Flow:
		a.unregistered.Inc()
		in.RespondOnce(explain("pttRegister", gateway.CauseAuthentication))
	case user.Digest.Hash == "" && !registered:
		in.RespondOnce(sip.StatusOK, done)
	case user.Digest.Hash != "" && !a.passwordProven(in, user, in.Flow):
	case registered && !removes(in, ext, b, reg):
		in.Respond(sip.StatusOK, listing(done, reg.Contact, reg.Expires.Sub(a.config.Loop.Now())))
	default:
		in.Respond(sip.StatusOK, done)
		a.gw.Deregister(user.MDN, gateway.Ending{Cause: gateway.CauseDeregistered, Side: gateway.SideTerminal})
	}
}

// removes reports whether a deregistration is about the present binding, and not
// about one that it has replaced (RFC 3261 10.3 step 7).
func removes(in *sipstack.Incoming, ext pttext.Header, b binding, reg gateway.Registration) bool {
	device := particularsIn(in, ext).device
	switch {
	case b.all:
		return true
	case flowOf(reg) == in.Flow:
		return ext.Has("pttKickOff") || len(b.remove) == 0 || b.names(reg.Contact.URI)
	case device != "" && reg.Device != "":
		return device == reg.Device && b.names(reg.Contact.URI)
	}
	// Handsets behind two NATs may well have the same private address.
	samePlace := !reg.Contact.BehindNAT || reg.Contact.Remote.Addr() == in.Flow.Remote.Addr()
	return samePlace && b.names(reg.Contact.URI)
}

// passwordProven reports whether the request has a good digest, and answers it if not. A nonce is good on one flow.
func (a *Adapter) passwordProven(in *sipstack.Incoming, user gateway.User, flow sipstack.Flow) bool {
	now, service := a.config.Loop.Now(), serviceOf(in)
	given := proof{flow, sipstack.Header(in.Request, "Authorization"), string(in.Method), in.Body()}
	switch result := a.digests.check(given, user, now); result {
	case digestGood:
		return true
	case digestAbsent, digestStale:
		challenge := a.digests.challenge(flow, user, now, result == digestStale)
		content := carrying(pttext.New(service).WithInt("AuthType", authDigest))
		in.RespondOnce(sip.StatusUnauthorized, content.With("WWW-Authenticate", challenge))
	case digestWrong:
		a.badPasswords.Inc()
		a.config.Log.Info("registration refused", "mdn", user.MDN, "from", flow.Remote, "cause", gateway.CauseAuthentication)
		in.Respond(explain(service, gateway.CauseAuthentication))
	case digestThrottled:
		a.badPasswords.Inc()
		in.RespondOnce(explain(service, gateway.CauseCongestion))
	}
	return false
}

// Kick tells a terminal that the server has ended its registration (9.2.1.2.3).
func (a *Adapter) Kick(reg gateway.Registration, cause gateway.Cause) {
	_, content := explain("pttKickOff", cause)
	a.ask(reg, sip.PUBLISH, reg.MDN, content, nil)
}
