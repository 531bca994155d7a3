package epoc

import (
	"encoding/xml"
	"fmt"
	"slices"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
	"trunkgate/internal/textfile"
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

// groupsPerPage keeps a page with names of usual length within one unfragmented datagram.
const groupsPerPage = 5

// The values of OprMode (table 15).
const addGroup, removeGroup = 1, 2

type groupInfoList struct {
	XMLName xml.Name    `xml:"GrpInfoList"`
	Num     int         `xml:"Num,attr"`
	Page    int         `xml:"currentpage"`
	Pages   int         `xml:"totalpage"`
	Groups  []groupInfo `xml:"GrpInfo"`
}

type groupInfo struct {
	GDN       string
	GroupName string
	OprMode   int
}

// Regroup is 9.2.3.4. Each page waits for the answer to the one before, and a
// page that fails ends the run.
func (a *Adapter) Regroup(reg gateway.Registration, changes []*gateway.Regrouping, done func()) {
	pages := slices.Collect(slices.Chunk(changes, groupsPerPage))
	var send func(n int)
	send = func(n int) {
		list := groupInfoList{Num: len(pages[n]), Page: n + 1, Pages: len(pages)}
		for _, c := range pages[n] {
			list.Groups = append(list.Groups, groupInfo{c.Group.GDN, c.Group.Name, map[bool]int{false: addGroup, true: removeGroup}[c.Remove]})
		}
		content := carrying(pttext.New("pttGrpInfoUpd").WithInt("UpdType", 1)).WithBody(`application/pttGrpInfoUpd+xml;charset="UTF-8"`, document(list))
		a.ask(reg, sip.MESSAGE, "", content, func(res *sip.Response) {
			if cause := outcomeOf(res); cause != gateway.Done {
				for _, c := range changes[n*groupsPerPage:] {
					c.Result = cause
				}
			} else if readResults(res.Body(), pages[n]); n+1 < len(pages) {
				send(n + 1)
				return
			}
			done()
		})
	}
	send(0)
}

// readResults follows table 16. A bare 200 accepts the whole page; a list
// accepts only what it says succeeded.
func readResults(body []byte, page []*gateway.Regrouping) {
	if len(body) == 0 {
		return
	}
	var list struct {
		Results []struct{ GDN, Cause int64 } `xml:"Rslt"`
	}
	decoder, err := textfile.XML(body)
	if err == nil {
		err = decoder.Decode(&list)
	}
	for _, c := range page {
		c.Result = gateway.CauseGroupRefused
		for _, r := range list.Results {
			if err == nil && fmt.Sprint(r.GDN) == c.Group.GDN && r.Cause == 0 {
				c.Result = gateway.Done
			}
		}
	}
}

func document[T any](root T) []byte {
	body, _ := xml.Marshal(root) // our own plain types cannot fail
	return append([]byte(xml.Header), body...)
}
