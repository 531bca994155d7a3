package pcf

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strconv"

	"trunkgate/gateway"
)

const (
	// features are MCPTT, MCVideo, ES3XX and PatchCorrection (TS 29.514 5.8).
	features        = "A000300"
	patchCorrection = 1 << 27
	icsiPrefix      = "urn:urn-7:3gpp-service.ims.icsi."
	audioKbps       = 94
	maxKbps         = 100_000
)

// A service is the part of ascReqData that can be changed. In a PATCH, a nil entry removes.
type service struct {
	Application string                `json:"afAppId,omitempty"`
	MCPTT       string                `json:"mcpttId,omitempty"`
	MCVideo     string                `json:"mcVideoId,omitempty"`
	Priority    string                `json:"resPrio,omitempty"`
	Components  map[string]*component `json:"medComponents,omitempty"`
	Events      *subscription         `json:"evSubsc,omitempty"`
}

type component struct {
	Number      int              `json:"medCompN"`
	Type        string           `json:"medType"`
	Status      string           `json:"fStatus"`
	Uplink      string           `json:"marBwUl"`
	Downlink    string           `json:"marBwDl"`
	Priority    string           `json:"resPrio"`
	PreEmpts    string           `json:"preemptCap"`
	PreEmptable string           `json:"preemptVuln"`
	Flows       map[string]*flow `json:"medSubComps"`
}

type flow struct {
	Number  int      `json:"fNum"`
	Filters []string `json:"fDescs"`
	Usage   string   `json:"flowUsage"`
}

type subscription struct {
	URI    string  `json:"notifUri"`
	Events []event `json:"events"`
}

type event struct {
	Event  string `json:"event"`
	Method string `json:"notifMethod,omitempty"`
}

type slice struct {
	SST int    `json:"sst"`
	SD  string `json:"sd,omitempty"`
}

type requestData struct {
	service
	IPv4     string `json:"ueIpv4,omitempty"`
	IPv6     string `json:"ueIpv6,omitempty"`
	DNN      string `json:"dnn,omitempty"`
	Slice    *slice `json:"sliceInfo,omitempty"`
	URI      string `json:"notifUri,omitempty"`
	Features string `json:"suppFeat,omitempty"`
}

type appSession struct {
	Request  *requestData `json:"ascReqData,omitempty"`
	Response *struct {
		Features string `json:"suppFeat"`
	} `json:"ascRespData,omitempty"`
}

// grades holds the priorities of the low-altitude standard's annex A, without and with an emergency.
var grades = map[gateway.MediaKind]struct {
	number, normal, urgent int
	icsi                   string
}{gateway.Audio: {1, 8, 15, "mcptt"}, gateway.Video: {2, 6, 9, "mcvideo"}, gateway.Commands: {3, 13, 13, "mcdata.ipconn"}}

// describe returns nil if no flow can be described whole: a PCF may crash on one that is not.
// The first component's kind is the service's. Each kind has one component, since two of one class can crash an SMF.
func (a *Adapter) describe(b gateway.Bearer) *service {
	if len(b.Components) == 0 {
		return nil
	}
	kind := b.Components[0].Kind
	level := grades[kind].normal
	if b.Emergency {
		level = grades[kind].urgent
	}
	s := &service{Application: icsiPrefix + grades[kind].icsi, Priority: "PRIO_" + strconv.Itoa(level+1), Components: map[string]*component{}}
	switch kind {
	case gateway.Video:
		s.MCVideo = "mcpttp"
	case gateway.Audio:
		s.MCPTT = "mcpttp"
	case gateway.Commands: // N5 has no identifier for MCData
	}
	for _, wanted := range b.Components {
		c := a.component(wanted, b.UE)
		if c.Priority, c.PreEmpts, c.PreEmptable = s.Priority, "NOT_PREEMPT", "PREEMPTABLE"; b.Emergency || kind == gateway.Commands {
			c.PreEmpts, c.PreEmptable = "MAY_PREEMPT", "NOT_PREEMPTABLE"
		}
		if len(c.Flows) > 0 {
			s.Components[strconv.Itoa(c.Number)] = c
		}
	}
	if len(s.Components) == 0 {
		return nil
	}
	return s
}

func (a *Adapter) component(wanted gateway.Component, ue netip.Addr) *component {
	mediaType, kbps := "AUDIO", audioKbps
	switch wanted.Kind {
	case gateway.Video:
		mediaType, kbps = "VIDEO", a.config.VideoKbps
	case gateway.Commands:
		mediaType, kbps = a.config.CommandMediaType, a.config.CommandKbps
	case gateway.Audio:
	}
	rate := strconv.Itoa(min(cmp.Or(wanted.Kbps, kbps), maxKbps)) + " Kbps" // PCFs disagree on what a Mbps is
	c := &component{Number: grades[wanted.Kind].number, Type: mediaType, Status: "ENABLED", Uplink: rate, Downlink: rate, Flows: map[string]*flow{}}
	for _, f := range wanted.Flows {
		if f.Theirs.Addr() != ue {
			continue
		}
		ours, theirs, n := end(f.Ours, ue), end(f.Theirs, ue), len(c.Flows)+1
		described := &flow{n, []string{"permit out 17 from " + ours + " to " + theirs, "permit in 17 from " + theirs + " to " + ours}, "NO_INFO"}
		if c.Flows[strconv.Itoa(n)] = described; f.Reports {
			described.Usage = "RTCP"
		}
	}
	return c
}

func end(e netip.AddrPort, ue netip.Addr) string {
	text := e.Addr().WithZone("").String()
	if !e.Addr().IsValid() || e.Addr().IsUnspecified() || e.Addr().Is4() != ue.Is4() {
		text = "any"
	}
	if e.Port() != 0 {
		text += " " + strconv.Itoa(int(e.Port()))
	}
	return text
}

// subscribed adds our events. A PATCH repeats them, because some PCFs drop them otherwise.
func (s service) subscribed(uri string) service {
	s.Events = &subscription{uri, []event{{Event: allocated}, {Event: notAllocated}, {qualityNotice, "EVENT_DETECTION"}}}
	return s
}

// replacing returns the merge patch that turns old into s.
func (s service) replacing(old *service) service {
	s.Components = maps.Clone(s.Components)
	for key, before := range old.Components {
		if s.Components[key] == nil {
			s.Components[key] = nil
			continue
		}
		c := *s.Components[key]
		s.Components[key], c.Flows = &c, maps.Clone(c.Flows)
		for n := range before.Flows {
			if c.Flows[n] == nil {
				c.Flows[n] = nil
			}
		}
	}
	return s
}

// contradicts reports whether a PCF's account of a session shows that it has not taken s.
func (s *service) contradicts(account *requestData) bool {
	if account == nil {
		return false
	}
	for key, c := range s.Components {
		for n, f := range c.Flows {
			if theirs := account.Components[key]; theirs != nil && theirs.Flows[n] != nil && !slices.Equal(theirs.Flows[n].Filters, f.Filters) {
				return true
			}
		}
	}
	return cmp.Or(account.Priority, s.Priority) != s.Priority
}
