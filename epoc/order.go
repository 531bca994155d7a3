package epoc

import (
	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

// Order is 9.2.10, whose Authorization has no scheme.
func (a *Adapter) Order(reg gateway.Registration, o gateway.Order, done func(gateway.Cause)) {
	content := sipstack.With("Event", o.Name()).With("Expires", "3600").With("Authorization", "token="+o.Token)
	a.ask(reg, sip.PUBLISH, o.By.Number, content, func(res *sip.Response) { done(outcomeOf(res)) })
}

// Challenge is 9.2.9. Row 25 of table A.1 lists MSAuthCode in the NOTIFY as
// well, but table 25 does not, and it would give the answer away.
func (a *Adapter) Challenge(reg gateway.Registration, by gateway.Party, c gateway.Challenge, done func(string, gateway.Cause)) {
	a.ask(reg, sip.NOTIFY, by.Number, carrying(withChallenge(pttext.New("pttSysAuth"), c)), func(res *sip.Response) {
		if cause := outcomeOf(res); cause != gateway.Done {
			done("", cause)
		} else if answer, ok := extensionOf(res).Hex("MSAuthCode"); ok {
			done(answer, gateway.Done)
		} else {
			done("", gateway.CauseAuthentication)
		}
	})
}

func withChallenge(ext pttext.Header, c gateway.Challenge) pttext.Header {
	return ext.With("Rand", c.Rand).With("SEQL", c.Sequence).With("TSAuthCode", c.NetworkCode)
}
