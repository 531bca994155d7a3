package trace

import (
	"cmp"
	"strings"

	"trunkgate/internal/tap"
	"trunkgate/pdt/psip"
)

// A message is SIP, taken apart by lines alone: the ones worth tracing are often those that do not parse.
type message struct {
	start   []string // at least three words
	headers map[string]string
	body    string
}

var longNames = map[string]string{"f": "from", "t": "to", "i": "call-id"}

func messageIn(p *tap.Packet) message {
	data := p.Data
	if p.Link == linkPDT {
		data = psip.Expand(data)
	}
	first, rest, _ := strings.Cut(strings.TrimLeft(string(data), "\r\n"), "\n")
	m := message{start: append(strings.SplitN(strings.TrimSpace(first), " ", 3), "", ""), headers: map[string]string{}}
	for {
		var line string
		if line, rest, _ = strings.Cut(rest, "\n"); strings.TrimSpace(line) == "" {
			m.body = rest
			return m
		}
		name, value, _ := strings.Cut(line, ":")
		name = strings.ToLower(strings.TrimSpace(name))
		m.headers[cmp.Or(longNames[name], name)] = strings.TrimSpace(value)
	}
}

func (m message) isAnswer() bool { return strings.HasPrefix(m.start[0], "SIP/") }

// uriIn returns a header's URI, without parameters.
func uriIn(value string) string {
	value = value[strings.IndexByte(value, '<')+1:]
	if end := strings.IndexAny(value, ">;\"< \r\n"); end >= 0 {
		return value[:end]
	}
	return value
}

// nameIn returns a URI's number if it has one, and otherwise the URI.
func nameIn(value string) string {
	uri := uriIn(value)
	scheme, rest, _ := strings.Cut(uri, ":")
	if user, _, _ := strings.Cut(rest, "@"); strings.HasPrefix(scheme, "sip") && user != "" && strings.Trim(user, "0123456789") == "" {
		return user
	}
	return uri
}

// names lists whom a message is from, to or about. An MC system names them in the body.
func (m message) names(link string) []string {
	names := []string{nameIn(m.start[1]), nameIn(m.headers["from"]), nameIn(m.headers["to"])}
	const most = 16
	for rest := m.body; link == linkMCX && len(names) < most; {
		var found bool
		if _, rest, found = strings.Cut(rest, "sip:"); !found {
			break
		}
		names = append(names, nameIn("sip:"+rest[:strings.IndexAny(rest+"<", "<")]))
	}
	return names
}

// summary is one line, with the cause if the message gives one.
func (m message) summary() string {
	words := []string{m.start[0], nameIn(m.start[1])}
	if _, method, _ := strings.Cut(m.headers["cseq"], " "); m.isAnswer() {
		words = []string{m.start[1], m.start[2], "(" + method + ")"}
	} else if m.start[0] == "ACK" || m.start[0] == "BYE" || m.start[0] == "OPTIONS" {
		words = words[:1]
	}
	for item := range strings.SplitSeq(m.headers["ptt-extension"]+";"+m.headers["call-info"], ";") {
		if item = strings.TrimSpace(item); strings.HasPrefix(item, "ptt") && !m.isAnswer() || strings.HasPrefix(item, "Cause=") || strings.HasPrefix(item, "r=") {
			words = append(words, item)
		}
	}
	_, warning, _ := strings.Cut(m.headers["warning"], `"`)
	return strings.Join(strings.Fields(strings.Join(append(words, m.headers["event"], strings.TrimSuffix(warning, `"`)), " ")), " ")
}
