package epoc

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

const (
	// particularsTime is how long a terminal has from its first REGISTER to its last.
	particularsTime = 64 * time.Second
	// maxParticulars is several seconds of all that strangers may send. Twice as many may be held.
	maxParticulars = 32_000
)

// particulars are what a terminal says of itself in registering. Its answer to a
// challenge need not repeat what its first REGISTER said (tables 2, 5 and 6).
type particulars struct {
	device, version, workGroup, checksum, imsi string
	said                                       time.Time
}

type applicant struct {
	mdn  string
	flow sipstack.Flow
}

// applicants holds the particulars of registrations that are under way. When it is
// full it begins a new generation, and forgets the one before last.
type applicants struct{ young, old map[applicant]particulars }

func particularsIn(in *sipstack.Incoming, ext pttext.Header) particulars {
	p := particulars{
		device: brief(ext.Get("UEID")), version: brief(ext.Get("Version")), imsi: brief(ext.Get("IMSI")),
		workGroup: brief(ext.Get("AttachGrp")), checksum: brief(ext.Get("GrpUpCkm")),
	}
	if contact := in.Contact(); p.device == "" && contact != nil { // a plain SIP phone's (RFC 5626 4.1)
		p.device = brief(strings.Trim(contact.Params.GetOr("+sip.instance", ""), `"<>`))
	}
	return p
}

// or fills in what p leaves out.
func (p particulars) or(earlier particulars) particulars {
	if p.device != "" && earlier.device != "" && p.device != earlier.device {
		return p
	}
	return particulars{
		device: cmp.Or(p.device, earlier.device), version: cmp.Or(p.version, earlier.version),
		workGroup: cmp.Or(p.workGroup, earlier.workGroup), checksum: cmp.Or(p.checksum, earlier.checksum),
		imsi: cmp.Or(p.imsi, earlier.imsi),
	}
}

func (t *applicants) recall(who applicant, now time.Time) particulars {
	p, ok := t.young[who]
	if !ok {
		p = t.old[who]
	}
	if now.Sub(p.said) > particularsTime {
		return particulars{}
	}
	return p
}

func (t *applicants) remember(who applicant, p particulars, now time.Time) {
	if t.young == nil || len(t.young) >= maxParticulars {
		t.young, t.old = map[applicant]particulars{}, t.young
	}
	p.said = now
	t.young[who] = p
}

func (t *applicants) forget(who applicant) {
	delete(t.young, who)
	delete(t.old, who)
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
