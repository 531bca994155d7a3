// Package pttext reads and writes the value of the Ptt-Extension header of
// YJ/T 43.2 annex A: items split by semicolons, each a name or name=value.
package pttext

import (
	"fmt"
	"net/url"
	"strconv"
	"strings"
)

// Name is the header's name.
const Name = "Ptt-Extension"

// maxHexDigits bounds the authentication values. Table 4 gives Rand 80 bits,
// yet its example has 128, so no exact length is enforced.
const maxHexDigits = 128

type item struct {
	name, value string
	valued      bool
}

// Header is a list of items. Names match in any letter case.
type Header struct{ items []item }

// New starts a header with the item that names the service, such as pttCall.
func New(service string) Header { return Header{}.Flag(service) }

// Parse reads a header's value. It cannot fail: spaces and empty items are
// dropped, and unknown items are kept.
func Parse(value string) Header {
	var h Header
	for text := range strings.SplitSeq(value, ";") {
		name, value, valued := strings.Cut(text, "=")
		if name = strings.TrimSpace(name); name == "" {
			continue
		}
		value = strings.TrimSpace(value)
		if plain, err := url.PathUnescape(value); err == nil {
			value = plain
		}
		h.items = append(h.items, item{name, value, valued})
	}
	return h
}

// Flag returns the header with a bare name added.
func (h Header) Flag(name string) Header { return h.add(item{name: name}) }

// With returns the header with name=value added, or unchanged if value is empty.
func (h Header) With(name, value string) Header {
	if value == "" {
		return h
	}
	return h.add(item{name, value, true})
}

// WithInt returns the header with a decimal number added.
func (h Header) WithInt(name string, value int) Header { return h.With(name, strconv.Itoa(value)) }

func (h Header) add(it item) Header {
	return Header{append(h.items[:len(h.items):len(h.items)], it)}
}

func (h Header) find(name string) (item, bool) {
	for _, it := range h.items {
		if strings.EqualFold(it.name, name) {
			return it, true
		}
	}
	return item{}, false
}

// Has reports whether an item of that name is present.
func (h Header) Has(name string) bool {
	_, ok := h.find(name)
	return ok
}

// Get returns an item's value, or "".
func (h Header) Get(name string) string {
	it, _ := h.find(name)
	return it.value
}

// Int reads a number written as 28, 0x1C or 1CH.
func (h Header) Int(name string) (int, bool) {
	text, base := strings.ToLower(h.Get(name)), 10
	if digits, ok := strings.CutPrefix(text, "0x"); ok {
		text, base = digits, 16
	} else if digits, ok := strings.CutSuffix(text, "h"); ok {
		text, base = digits, 16
	}
	n, err := strconv.ParseUint(text, base, 31)
	if err != nil {
		return 0, false
	}
	return int(n), true
}

// Hex returns an authentication value as it was written, if it is 1 to 128
// hexadecimal digits.
func (h Header) Hex(name string) (string, bool) {
	text := h.Get(name)
	if text == "" || len(text) > maxHexDigits || strings.Trim(text, "0123456789abcdefABCDEF") != "" {
		return "", false
	}
	return text, true
}

// String writes the header's value. The standard defines no quoting, so the
// octets that could end an item or a header line are percent-encoded.
func (h Header) String() string {
	const usualItem = 20 // octets
	var b strings.Builder
	b.Grow(usualItem * len(h.items))
	for i, it := range h.items {
		if i > 0 {
			b.WriteByte(';')
		}
		b.WriteString(it.name)
		if it.valued {
			b.WriteByte('=')
		}
		for _, c := range []byte(it.value) {
			if c < ' ' || c == 0x7f || strings.IndexByte(`;=,"%`, c) >= 0 {
				fmt.Fprintf(&b, "%%%02X", c)
			} else {
				b.WriteByte(c)
			}
		}
	}
	return b.String()
}
