package epoc

import (
	"bytes"
	"encoding/xml"
	"slices"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/annexc"
	"trunkgate/internal/pttext"
	"trunkgate/internal/textfile"
)

// groupsPerPage keeps a page with names of usual length within one unfragmented datagram.
const groupsPerPage = 5

// The values of OprMode (table 15).
const (
	addGroup    = 1
	removeGroup = 2
	modifyGroup = 3
)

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

func oprModeOf(change *gateway.Regrouping) int {
	switch {
	case change.Remove:
		return removeGroup
	case change.Modify:
		return modifyGroup
	}
	return addGroup
}

// Regroup pushes changes to a terminal's groups (9.2.3.4). Each page waits for
// the answer to the one before, and a page that fails ends the run. Every page
// of a list that overwrites has UpdType 0, since its page numbers make it one update.
func (a *Adapter) Regroup(reg gateway.Registration, changes []*gateway.Regrouping, done func()) {
	pages := slices.Collect(slices.Chunk(changes, groupsPerPage))
	ext := pttext.New("pttGrpInfoUpd").WithInt("UpdType", digit(!changes[0].Overwrite))
	var send func(n int)
	send = func(n int) {
		list := groupInfoList{Num: len(pages[n]), Page: n + 1, Pages: len(pages)}
		for _, c := range pages[n] {
			list.Groups = append(list.Groups, groupInfo{c.Group.GDN, c.Group.Name, oprModeOf(c)})
		}
		content := carrying(ext).WithBody(`application/pttGrpInfoUpd+xml;charset="UTF-8"`, document(list))
		a.ask(reg, sip.MESSAGE, "", content, func(res *sip.Response) {
			cause := outcomeOf(res)
			if len(pages[n]) == 1 && alreadySo(pages[n][0], cause) {
				cause = gateway.Done
			} else if cause == gateway.Done {
				readResults(res.Body(), pages[n])
			}
			if cause == gateway.Done && n+1 < len(pages) {
				send(n + 1)
				return
			}
			if cause != gateway.Done {
				for _, c := range changes[n*groupsPerPage:] {
					c.Result = cause
				}
			}
			done()
		})
	}
	send(0)
}

// alreadySo reports whether a terminal refuses a change because its list is as
// wanted. It does that when an order comes again whose first answer was lost.
func alreadySo(change *gateway.Regrouping, cause gateway.Cause) bool {
	mode := oprModeOf(change)
	return mode == addGroup && cause == gateway.CauseGroupExists ||
		mode == removeGroup && cause == gateway.CauseNoGroupToRemove
}

// readResults follows table 16. A bare 200 accepts the whole page; a list
// accepts only what it says succeeded.
func readResults(body []byte, page []*gateway.Regrouping) {
	if len(bytes.TrimSpace(body)) == 0 {
		return
	}
	var list struct {
		Results []struct{ GDN, Cause string } `xml:"Rslt"`
	}
	decoder, err := textfile.XML(body)
	if err != nil || decoder.Decode(&list) != nil {
		list.Results = nil
	}
	for _, change := range page {
		change.Result = gateway.CauseGroupRefused
		for _, r := range list.Results {
			if strings.TrimSpace(r.GDN) == change.Group.GDN {
				change.Result = resultOf(change, strings.TrimSpace(r.Cause))
			}
		}
	}
}

// resultOf reads one Cause of table 16, which is 0 or 1. Annex C has four values
// about groups that can only be meant for this place, so those are read too.
func resultOf(change *gateway.Regrouping, text string) gateway.Cause {
	base := 10
	if digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x"); isHex {
		text, base = digits, 16
	}
	value, err := strconv.ParseUint(text, base, 8)
	switch cause := annexc.FromValue(int(value)); {
	case err != nil:
	case value == 0, alreadySo(change, cause):
		return gateway.Done
	case cause == gateway.CauseNoGroupToChange, cause == gateway.CauseTooManyGroups:
		return cause
	}
	return gateway.CauseGroupRefused
}
