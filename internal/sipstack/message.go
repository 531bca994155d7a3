package sipstack

import (
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Content is what a user of the stack puts in a message.
type Content struct {
	Headers []sip.Header
	Type    string
	Body    []byte
}

// With returns content that has just the given header.
func With(name, value string) Content { return Content{}.With(name, value) }

// With returns the content with a header added. Line ends in the value become
// spaces, so that no text can add a header of its own.
func (c Content) With(name, value string) Content {
	if strings.ContainsAny(value, "\r\n") {
		value = strings.NewReplacer("\r", " ", "\n", " ").Replace(value)
	}
	c.Headers = append(c.Headers[:len(c.Headers):len(c.Headers)], sip.NewHeader(name, value))
	return c
}

// Header returns the value of the content's first header of that name, or "".
func (c Content) Header(name string) string {
	for _, h := range c.Headers {
		if strings.EqualFold(h.Name(), name) {
			return h.Value()
		}
	}
	return ""
}

// WithBody returns the content with a body.
func (c Content) WithBody(contentType string, body []byte) Content {
	c.Type, c.Body = contentType, body
	return c
}

func (c Content) addTo(m sip.Message) {
	for _, h := range c.Headers {
		m.AppendHeader(h)
	}
	if c.Type != "" {
		m.AppendHeader(sip.NewHeader("Content-Type", c.Type))
	}
	m.SetBody(c.Body)
}

// Header returns the value of a message's first header of that name, or "".
func Header(m sip.Message, name string) string {
	if headers := m.GetHeaders(name); len(headers) > 0 {
		return headers[0].Value()
	}
	return ""
}

// Tokens returns the items of every header of that name, in lower case.
func Tokens(m sip.Message, name string) []string {
	var tokens []string
	for _, h := range m.GetHeaders(name) {
		tokens = append(tokens, strings.Fields(strings.ReplaceAll(strings.ToLower(h.Value()), ",", " "))...)
	}
	return tokens
}

func tagOf(params sip.HeaderParams) string { return params.GetOr("tag", "") }

var reasons = map[int]string{
	100: "Trying", 180: "Ringing", 183: "Session Progress", 200: "OK", 202: "Accepted",
	400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	408: "Request Timeout", 413: "Request Entity Too Large", 415: "Unsupported Media Type", 420: "Bad Extension",
	422: "Session Interval Too Small", 423: "Interval Too Brief", 432: "Sequence Number Out of Sync", 480: "Temporarily Unavailable",
	481: "Call/Transaction Does Not Exist", 482: "Loop Detected", 486: "Busy Here", 487: "Request Terminated",
	488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending",
	500: "Server Internal Error", 501: "Not Implemented", 502: "Bad Gateway", 503: "Service Unavailable",
	504: "Server Time-out", 603: "Decline",
}

func reason(status int) string {
	if text, ok := reasons[status]; ok {
		return text
	}
	return "Refused"
}
