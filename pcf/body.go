package pcf

import (
	"encoding/json"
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
	// RTCP gets a twentieth of the media's rate (RFC 3550 6.2), but enough for floor control.
	rtcpShare, leastRTCPKbps = 20, 8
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
	Number   int      `json:"fNum"`
	Filters  []string `json:"fDescs"`
	Usage    string   `json:"flowUsage"`
	Uplink   string   `json:"marBwUl,omitempty"`
	Downlink string   `json:"marBwDl,omitempty"`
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
	Notification *notification `json:"evsNotif,omitempty"`
}

// grades holds the priorities of the low-altitude standard's annex A, without and with an emergency.
var grades = map[gateway.MediaKind]struct {
	number, normal, urgent int
	icsi                   string
}{gateway.Audio: {1, 8, 15, "mcptt"}, gateway.Video: {2, 6, 9, "mcvideo"}, gateway.Commands: {3, 13, 13, "mcdata.ipconn"}}

// describe returns nil if no flow can be described whole: a PCF may crash on one that is not.
// The first component's kind is the service's. Each kind has one component, since two of one class can crash an SMF.
func (a *Adapter) describe(b gateway.Bearer) *service {
	if len(b.Components) == 0 || !b.UE.IsValid() || b.UE.IsUnspecified() {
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
	for _, wanted := range byKind(b.Components) {
		c := a.component(wanted, b.UE)
		c.Priority, c.PreEmpts, c.PreEmptable = s.Priority, "NOT_PREEMPT", "PREEMPTABLE"
		if b.Emergency || kind == gateway.Commands {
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

// byKind joins the components that are of one kind.
func byKind(components []gateway.Component) map[gateway.MediaKind]gateway.Component {
	joined := map[gateway.MediaKind]gateway.Component{}
	for _, c := range components {
		before := joined[c.Kind]
		c.Kbps, c.Flows = max(before.Kbps, c.Kbps), slices.Concat(before.Flows, c.Flows)
		joined[c.Kind] = c
	}
	return joined
}

// component marks control flows as RTCP, whose packets they are. A PCF reserves
// the component's whole rate for each flow that is not so marked.
func (a *Adapter) component(wanted gateway.Component, ue netip.Addr) *component {
	mediaType, kbps := "AUDIO", audioKbps
	switch wanted.Kind {
	case gateway.Video:
		mediaType, kbps = "VIDEO", a.config.VideoKbps
	case gateway.Commands:
		mediaType, kbps = a.config.CommandMediaType, a.config.CommandKbps
	case gateway.Audio:
	}
	if wanted.Kbps > 0 {
		kbps = wanted.Kbps
	}
	kbps = min(kbps, maxKbps)
	c := &component{
		Number: grades[wanted.Kind].number, Type: mediaType, Status: "ENABLED",
		Uplink: bitRate(kbps), Downlink: bitRate(kbps), Flows: map[string]*flow{},
	}
	for _, f := range wanted.Flows {
		if plain(f.Theirs.Addr()) != ue {
			continue
		}
		usage, rate := "NO_INFO", bitRate(kbps)
		if f.Reports {
			usage, rate = "RTCP", bitRate(max(kbps/rtcpShare, leastRTCPKbps))
		}
		ours, theirs, n := end(f.Ours, ue), end(f.Theirs, ue), len(c.Flows)+1
		c.Flows[strconv.Itoa(n)] = &flow{
			Number: n, Usage: usage, Uplink: rate, Downlink: rate,
			Filters: []string{
				"permit out 17 from " + ours + " to " + theirs,
				"permit in 17 from " + theirs + " to " + ours,
			},
		}
	}
	return c
}

// bitRate is always in Kbps, since PCFs disagree on what a Mbps is.
func bitRate(kbps int) string { return strconv.Itoa(kbps) + " Kbps" }

// plain returns an address as a core knows it: IPv4 as such, and without a zone.
func plain(address netip.Addr) netip.Addr { return address.Unmap().WithZone("") }

func end(e netip.AddrPort, ue netip.Addr) string {
	address := plain(e.Addr())
	text := address.String()
	if !address.IsValid() || address.IsUnspecified() || address.Is4() != ue.Is4() {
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

func encode[T appSession | service](body T) []byte {
	data, _ := json.Marshal(body) // plain data cannot fail
	return data
}
