package mcbody

import (
	"fmt"
	"strings"
)

// Service is one of the three.
type Service string

// The services.
const (
	Voice Service = "mcptt"
	Video Service = "mcvideo"
	Data  Service = "mcdata"
)

// InfoType is the content type of the service's Info.
func (s Service) InfoType() string { return "application/vnd.3gpp." + string(s) + "-info+xml" }

// A Flag is an indicator, which may be absent.
type Flag string

// The values of one that is present.
const (
	True  Flag = "true"
	False Flag = "false"
)

// The values of Info.Kind.
const (
	Prearranged = "prearranged"
	Chat        = "chat"
	Private     = "private"
)

// Info is mcpttinfo, mcvideoinfo or mcdatainfo (annex F.1 of TS 24.379 and
// TS 24.281, annex D.1 of TS 24.282), as far as the gateway uses it.
type Info struct {
	Service                                Service
	Kind                                   string // session-type or request-type
	Target, Caller, Group                  string // request-uri, calling-user-id, calling-group-id
	OriginatedBy, ClientID                 string
	Emergency, Alert, Peril, AlertReceived Flag
	Broadcast                              bool
}

func (s Service) kindName() string {
	if s == Data {
		return "request-type"
	}
	return "session-type"
}

// Info reads that of whichever service the body has. Its Service is empty if there is none.
func (b Body) Info() (Info, error) {
	for _, s := range []Service{Voice, Video, Data} {
		data := b.Find(s.InfoType())
		if data == nil {
			continue
		}
		root, err := parse(data)
		if err != nil {
			return Info{}, fmt.Errorf("%s-info: %w", s, err)
		}
		flag := func(name string) Flag {
			return map[string]Flag{"true": True, "1": True, "false": False, "0": False}[strings.ToLower(root.value(name))]
		}
		prefix := string(s) + "-"
		return Info{
			Service: s, Kind: root.value(s.kindName()), Target: root.value(prefix + "request-uri"),
			Caller: root.value(prefix + "calling-user-id"), Group: root.value(prefix + "calling-group-id"), OriginatedBy: root.value("originated-by"),
			Emergency: flag("emergency-ind"), Alert: flag("alert-ind"), Peril: flag("imminentperil-ind"), AlertReceived: flag("alert-ind-rcvd"),
			Broadcast: flag("broadcast-ind") == True, ClientID: root.value(prefix + "client-id"),
		}, nil
	}
	return Info{}, nil
}

// Part writes the document, in the schema's order.
func (i Info) Part() Part {
	s := string(i.Service)
	params := element(s + "-Params")
	add := func(name, wrapper, value string) {
		switch {
		case value == "":
		case wrapper == "":
			params = params.with(element(name).saying(value))
		default:
			params = params.with(element(name, "type", "Normal").with(element(s + wrapper).saying(value)))
		}
	}
	add(i.Service.kindName(), "", i.Kind)
	add(s+"-request-uri", "URI", i.Target)
	add(s+"-calling-user-id", "URI", i.Caller)
	add(s+"-calling-group-id", "URI", i.Group)
	if i.Service != Data {
		add("emergency-ind", "Boolean", string(i.Emergency))
	}
	add("alert-ind", "Boolean", string(i.Alert))
	add("imminentperil-ind", "Boolean", string(i.Peril))
	if i.Broadcast {
		add("broadcast-ind", "", string(True))
	}
	add("originated-by", "URI", i.OriginatedBy)
	add(s+"-client-id", "String", i.ClientID)
	if i.Service != Data {
		add("alert-ind-rcvd", "Boolean", string(i.AlertReceived))
	} else if i.Emergency != "" || i.AlertReceived != "" {
		params = params.with(i.dataExtensions())
	}
	return element(s+"info", "xmlns", "urn:3gpp:ns:"+s+"Info:1.0").with(params).part(i.Service.InfoType())
}

// dataExtensions holds the indicators that MCData's schema has only as extensions.
func (i Info) dataExtensions() node {
	extensions := element("anyExt")
	if i.Emergency != "" {
		extensions = extensions.with(element("emergency-ind").saying(string(i.Emergency)))
	}
	if i.AlertReceived != "" {
		extensions = extensions.with(element("alert-ind-rcvd").saying(string(i.AlertReceived)))
	}
	return extensions
}

// RecipientsType is the content type of a resource list.
const RecipientsType = "application/resource-lists+xml"

// Recipient returns the first entry of the resource list, or "".
func (b Body) Recipient() string {
	root, _ := parse(b.Find(RecipientsType))
	entry, _ := root.first("entry")
	return entry.attribute("uri")
}

// RecipientPart writes a resource list of one.
func RecipientPart(uri string) Part {
	return element("resource-lists", "xmlns", "urn:ietf:params:xml:ns:resource-lists").with(element("list").with(element("entry", "uri", uri))).part(RecipientsType)
}
