package epoc

import (
	"crypto/md5"
	"encoding/xml"
	"fmt"
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/pttext"
)

const (
	// checksumSalt is given in table 2.
	checksumSalt = "urqBaQevSCFpjsMjD88eSDAZNvbY"
	// maxContacts bounds a document's user list.
	maxContacts = 2000
	// slowHeartbeat is the most that table 13 allows on 2G and 3G, in seconds.
	slowHeartbeat = 60
)

// StatusText gives a status code its meaning on terminals.
type StatusText struct {
	Code int    `yaml:"code" xml:"code,attr"`
	Text string `yaml:"text" xml:",chardata"`
}

// userConfiguration is the document of table 13.
type userConfiguration struct {
	XMLName   xml.Name `xml:"userconfiguration"`
	MDN       string
	UserName  string
	GroupCall bool         `xml:"userPermission>groupcall"`
	GIS       bool         `xml:"userPermission>gis"`
	Report    bool         `xml:"GISConfig>LocationReport"`
	Cycle     int          `xml:"GISConfig>reportingCycle,omitempty"`
	IP        string       `xml:"GISConfig>ip,omitempty"`
	Port      uint16       `xml:"GISConfig>port,omitempty"`
	LifeTime1 int          `xml:"heartbeatconfig>HeartBeatLifeTime1"`
	LifeTime2 int          `xml:"heartbeatconfig>HeartBeatLifeTime2"`
	Groups    []groupEntry `xml:"grouplist>entry"`
	Users     []userEntry  `xml:"userlist>entry"`
	States    []StatusText `xml:"StateConfig>State"`
}

type groupEntry struct {
	Index int `xml:"index,attr"`
	GDN   string
	Name  string `xml:"groupname"`
}

type userEntry struct {
	Index int `xml:"index,attr"`
	MDN   string
	Name  string `xml:"username"`
}

func document[T any](root T) []byte {
	body, _ := xml.Marshal(root) // Our own plain types cannot fail to encode.
	return append([]byte(xml.Header), body...)
}

// configurationOf lists the user's groups and those it shares them with. Any
// goroutine may call it.
func (a *Adapter) configurationOf(user gateway.User) []byte {
	heartbeat := seconds(a.config.Heartbeat)
	c := userConfiguration{
		MDN: user.MDN, UserName: user.Name, GroupCall: !user.NoGroupCalls, GIS: !user.NoLocation,
		LifeTime1: heartbeat, LifeTime2: min(heartbeat, slowHeartbeat), States: a.config.StatusTexts,
	}
	if server := a.addresses["location_listen"]; server.IsValid() && c.GIS {
		c.Cycle, c.IP, c.Port = seconds(a.config.LocationCycle), server.Addr().String(), server.Port()
		c.Report = c.Cycle > 0
	}
	listed := map[string]bool{user.MDN: true}
	for i, gdn := range user.AllGroups() {
		group, _ := a.gw.Directory.Group(gdn)
		c.Groups = append(c.Groups, groupEntry{i, gdn, group.Name})
		if len(c.Users) == maxContacts {
			continue
		}
		for _, mdn := range a.gw.Directory.Members(gdn) {
			if other, ok := a.gw.Directory.User(mdn); ok && !listed[mdn] && len(c.Users) < maxContacts {
				listed[mdn], c.Users = true, append(c.Users, userEntry{len(c.Users), mdn, other.Name})
			}
		}
	}
	return document(c)
}

// groupsOutdated compares a terminal's GrpUpCkm (table 2) with its groups here.
func (a *Adapter) groupsOutdated(user gateway.User, workGroup, checksum string) bool {
	if checksum == "" {
		return len(user.AllGroups()) > 0
	}
	var list []byte
	for _, gdn := range user.AllGroups() {
		group, _ := a.gw.Directory.Group(gdn)
		list = fmt.Appendf(list, "%s%s%d", gdn, group.Name, digit(gdn == workGroup))
	}
	return !strings.EqualFold(checksum, fmt.Sprintf("%x", md5.Sum(fmt.Appendf(nil, "%x%s", md5.Sum(list), checksumSalt))))
}

// Outdated tells a terminal to fetch its configuration again (message 1 of figure 9).
func (a *Adapter) Outdated(reg gateway.Registration) { a.NotifyOutdated(reg, func(gateway.Cause) {}) }

// NotifyOutdated is Outdated, and calls done once with the terminal's answer.
// Without https_listen there is nothing to fetch, and nothing is sent.
func (a *Adapter) NotifyOutdated(reg gateway.Registration, done func(gateway.Cause)) {
	server := a.addresses["https_listen"]
	if !server.IsValid() {
		a.config.Loop.After(0, func() { done(gateway.CauseUnsupported) })
		return
	}
	type serverURL string
	url := serverURL("https://" + server.String() + "/userConfiguration/" + reg.MDN + "/userConfiguration.xml")
	content := carrying(pttext.New("pttInfoUpd")).WithBody(`application/serverURL+xml;charset="UTF-8"`, document(url))
	a.ask(reg, sip.MESSAGE, reg.MDN, content, func(res *sip.Response) { done(outcomeOf(res)) })
}
