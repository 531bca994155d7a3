// Package shortdata reads and writes the bodies of text and status messages,
// which the PU and PT interfaces carry alike but in different character sets.
package shortdata

import (
	"mime"
	"strconv"
	"strings"

	"trunkgate/gateway"
	"trunkgate/internal/charset"
)

// The content types.
const (
	Text   = "text/plain"
	Status = "application/status"
	Binary = "application/octet-stream"
)

// Decode fills in a message's content. readText is given the charset
// parameter, which may be empty.
func Decode(m *gateway.Message, contentType string, body []byte, sealed bool, readText func(name string, data []byte) (string, error)) gateway.Cause {
	kind, params, _ := mime.ParseMediaType(contentType)
	var err error
	switch m.IsStatus = kind == Status; {
	case len(body) > gateway.MaxMessage:
		return gateway.CauseTooLarge
	case len(body) == 0:
		return gateway.CauseMalformed
	case sealed:
		m.Sealed = body
	case m.IsStatus:
		code, err := strconv.ParseUint(strings.TrimSpace(string(body)), 10, 16)
		if m.Status = uint16(code); err != nil {
			return gateway.CauseMalformed
		}
	case kind != Text:
		return gateway.CauseBadText
	default:
		if m.Text, err = readText(params["charset"], body); err != nil {
			return gateway.CauseBadText
		}
	}
	return gateway.Done
}

// Encode returns a message's content. Text is written in one character set
// and labelled as the interface likes.
func Encode(m gateway.Message, set, label string) (contentType string, body []byte, err error) {
	if contentType = Text + ";charset=" + label; m.IsStatus {
		contentType = Status
	}
	switch {
	case m.Sealed != nil:
		body = m.Sealed
	case m.IsStatus:
		body = strconv.AppendUint(nil, uint64(m.Status), 10)
	default:
		body, err = charset.Encode(set, m.Text)
	}
	return contentType, body, err
}
