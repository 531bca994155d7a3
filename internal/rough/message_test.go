package rough

import (
	"net/netip"
	"strconv"
	"strings"

	"trunkgate/pdt/psip"
)

// A message is SIP, as far as the peers need to understand it.
type message struct {
	method, uri string
	status      int
	headers     []string // each "Name: value"
	body        string
}

func parse(data []byte, compact bool) *message {
	if compact {
		data = psip.Expand(data)
	}
	head, body, _ := strings.Cut(string(data), "\r\n\r\n")
	lines := strings.Split(head, "\r\n")
	m := &message{headers: lines[1:], body: body}
	first, rest, _ := strings.Cut(lines[0], " ")
	second, _, _ := strings.Cut(rest, " ")
	if first == "SIP/2.0" {
		m.status, _ = strconv.Atoi(second)
	} else {
		m.method, m.uri = first, second
	}
	return m
}

func (m *message) encode(compact bool) []byte {
	start := m.method + " " + m.uri + " SIP/2.0"
	if m.status != 0 {
		start = "SIP/2.0 " + strconv.Itoa(m.status) + " Answer"
	}
	length := "Content-Length: " + strconv.Itoa(len(m.body))
	data := []byte(start + "\r\n" + strings.Join(m.headers, "\r\n") + "\r\n" + length + "\r\n\r\n" + m.body)
	if compact {
		return psip.Compact(data)
	}
	return data
}

func (m *message) get(name string) string {
	for _, header := range m.headers {
		if len(header) > len(name) && header[len(name)] == ':' && strings.EqualFold(header[:len(name)], name) {
			return strings.TrimSpace(header[len(name)+1:])
		}
	}
	return ""
}

func (m *message) tag(name string) string { return following(m.get(name), ";tag=", ";") }

func (m *message) sequence() string {
	number, _, _ := strings.Cut(m.get("CSeq"), " ")
	return number
}

// answers returns the method in CSeq.
func (m *message) answers() string {
	_, method, _ := strings.Cut(m.get("CSeq"), " ")
	return method
}

func (m *message) succeeded() bool { return m != nil && m.status/100 == 2 }

// group finds the number of the group that a message is about, in any of the three protocols.
func (m *message) group() string {
	text := m.uri + m.get("From") + m.get("To") + m.body
	for _, number := range groupNumbers {
		if strings.Contains(text, "sip:"+number+"@") {
			return number
		}
	}
	if strings.Contains(text, radioGroupURI) {
		return radioGroup
	}
	return ""
}

func (m *message) emergency() bool {
	return strings.Contains(m.get("Ptt-Extension"), "PrioAttribute=1") ||
		m.get("Priority") == "15" ||
		strings.Contains(following(m.body, "<emergency-ind", "/"), "true")
}

// following returns the text after a mark, up to the first of some characters.
func following(text, mark, ends string) string {
	_, rest, _ := strings.Cut(text, mark)
	if end := strings.IndexAny(rest, ends); end >= 0 {
		return rest[:end]
	}
	return rest
}

// mediaPort reads the gateway's port after a mark in SDP or pSDP.
func mediaPort(body, mark string) netip.AddrPort {
	number, err := strconv.ParseUint(following(body, mark, " "), 10, 16)
	if err != nil || number == 0 {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(gatewayHost, uint16(number))
}

// content is the part of a message that its transaction does not decide.
type content struct {
	headers []string
	body    string
}

func with(headers ...string) content { return content{headers: headers} }

func (c content) carrying(kind, body string) content {
	return content{append([]string{"Content-Type: " + kind}, c.headers...), body}
}
