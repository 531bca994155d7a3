package mcbody

import (
	"errors"
	"fmt"
	"strconv"
)

// The content types of the two event packages.
const (
	PresenceType   = "application/pidf+xml"
	ConferenceType = "application/conference-info+xml"
)

// Presence is a document of affiliations (TS 24.379 9.3.1). Between servers
// its entity is a group and its tuples are users; from a client it is a user,
// whose affiliations name groups.
type Presence struct {
	Entity      string
	Tuples      []Tuple
	Publication string // p-id
}

// A Tuple with no affiliation withdraws.
type Tuple struct {
	ID           string
	Affiliations []Affiliation
}

// An Affiliation has a Client or a Group. Expires is a time as RFC 3339 writes it.
type Affiliation struct{ Client, Group, Status, Expires string }

// Presence reads the body's.
func (b Body) Presence() (Presence, error) {
	root, err := parse(b.Find(PresenceType))
	if err != nil {
		return Presence{}, fmt.Errorf("pidf: %w", err)
	}
	p := Presence{Entity: root.attribute("entity"), Publication: root.value("p-id")}
	if p.Entity == "" {
		return p, errors.New("pidf: no entity")
	}
	for _, tuple := range root.all("tuple") {
		t := Tuple{ID: tuple.attribute("id")}
		for _, a := range tuple.all("affiliation") {
			t.Affiliations = append(t.Affiliations, Affiliation{
				Client: a.attribute("client"), Group: a.attribute("group"),
				Status: a.attribute("status"), Expires: a.attribute("expires"),
			})
		}
		p.Tuples = append(p.Tuples, t)
	}
	return p, nil
}

// Part writes the document for a service.
func (p Presence) Part(s Service) Part {
	root := element("presence", "xmlns", "urn:ietf:params:xml:ns:pidf", "xmlns:m", "urn:3gpp:ns:"+string(s)+"PresInfo:1.0", "entity", p.Entity)
	for _, t := range p.Tuples {
		status := element("status")
		for _, a := range t.Affiliations {
			status = status.with(element("m:affiliation",
				"client", a.Client, "group", a.Group, "status", a.Status, "expires", a.Expires))
		}
		root = root.with(element("tuple", "id", t.ID).with(status))
	}
	if p.Publication != "" {
		root = root.with(element("m:p-id").saying(p.Publication))
	}
	return root.part(PresenceType)
}

// ConferencePart writes the full state of a call (RFC 4575): those who are connected.
func ConferencePart(group string, version int, connected []string) Part {
	users := element("users")
	for _, id := range connected {
		users = users.with(element("user", "entity", id).with(element("endpoint", "entity", id).with(element("status").saying("connected"))))
	}
	root := element("conference-info", "xmlns", "urn:ietf:params:xml:ns:conference-info", "entity", group, "state", "full", "version", strconv.Itoa(version))
	return root.with(users).part(ConferenceType)
}

// Connected reads such a state.
func (b Body) Connected() (ids []string) {
	root, _ := parse(b.Find(ConferenceType))
	for _, user := range root.all("user") {
		if user.value("status") == "connected" {
			ids = append(ids, user.attribute("entity"))
		}
	}
	return ids
}
