// Package mcbody reads and writes the bodies of MCPTT, MCVideo and MCData
// signalling: multipart/mixed, and the XML documents within it.
package mcbody

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/textproto"
	"slices"
	"strings"
)

const maxParts = 16

// A Part is one document. Its type is in lower case, without parameters.
type Part struct {
	Type string
	Data []byte
}

// A Body is a message's parts.
type Body []Part

// Split reads a body, which need not be multipart. Binary parts stay exactly as they are.
func Split(contentType string, data []byte) (Body, error) {
	if len(data) == 0 {
		return nil, nil
	}
	kind, parameters, err := mime.ParseMediaType(contentType)
	if err != nil {
		return nil, fmt.Errorf("Content-Type: %w", err)
	}
	if !strings.HasPrefix(kind, "multipart/") {
		return Body{{kind, data}}, nil
	}
	var body Body
	for reader := multipart.NewReader(bytes.NewReader(data), parameters["boundary"]); len(body) <= maxParts; {
		part, err := reader.NextRawPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a body that was cut short
			return body, nil
		}
		if err != nil {
			return nil, err
		}
		content := io.Reader(part)
		if strings.EqualFold(part.Header.Get("Content-Transfer-Encoding"), "base64") {
			content = base64.NewDecoder(base64.StdEncoding, part)
		}
		p := Part{}
		p.Type, _, _ = mime.ParseMediaType(part.Header.Get("Content-Type"))
		if p.Data, err = io.ReadAll(content); err != nil {
			return nil, err
		}
		body = append(body, p)
	}
	return nil, errors.New("a body has too many parts")
}

// Join writes the body. A lone part is written as itself.
func (b Body) Join() (contentType string, data []byte) {
	switch len(b) {
	case 0:
		return "", nil
	case 1:
		return b[0].Type, b[0].Data
	}
	var out bytes.Buffer
	w := multipart.NewWriter(&out)
	_ = w.SetBoundary(w.Boundary()[:24]) // still random enough that no content holds it
	for _, p := range b {
		header := textproto.MIMEHeader{"Content-Type": {p.Type}}
		if p.Type == RecipientsType {
			header.Set("Content-Disposition", "recipient-list")
		}
		part, _ := w.CreatePart(header) // a buffer cannot fail
		_, _ = part.Write(p.Data)
	}
	_ = w.Close()
	return "multipart/mixed;boundary=" + w.Boundary(), out.Bytes()
}

// Find returns the first part of a type, or nil.
func (b Body) Find(contentType string) []byte {
	for _, p := range b {
		if p.Type == contentType {
			return p.Data
		}
	}
	return nil
}

// With returns a copy of the body that has p in place of the part of its type, or at the end.
func (b Body) With(p Part) Body {
	b = slices.Clone(b)
	if i := slices.IndexFunc(b, func(other Part) bool { return other.Type == p.Type }); i >= 0 {
		b[i] = p
		return b
	}
	return append(b, p)
}
