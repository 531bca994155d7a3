package sheet

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"html"
	"io"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// A markup reads the XML of a workbook's part, one tag at a time, and allocates nothing for a tag. encoding/xml is
// ten times slower, which would let a small upload occupy a processor for many seconds before it is refused.
type markup struct {
	scanner *bufio.Scanner
	// name is the tag's without its prefix. It is empty for a comment, a declaration or a CDATA section.
	name []byte
	// opens and closes are both set for an empty element.
	opens, closes bool
	attributes    []byte
	// text is what follows the tag, and literal the content of a CDATA section.
	text, literal []byte
	depth         int
}

var errDamaged = errors.New("is a damaged workbook; open it in a spreadsheet and save it again")

func newMarkup(r io.Reader) *markup {
	scanner := bufio.NewScanner(r)
	scanner.Buffer(make([]byte, 64<<10), maxLine)
	scanner.Split(splitAtTags)
	return &markup{scanner: scanner}
}

const cdataStart, cdataEnd = "<![CDATA[", "]]>"

// splitAtTags gives a tag with the text after it. Only a comment or a CDATA section can hold a "<" of its own.
func splitAtTags(data []byte, atEOF bool) (advance int, token []byte, err error) {
	if len(data) == 0 {
		return 0, nil, nil
	}
	from := 1
	if len(data) > 1 && data[1] == '!' {
		from = endOfSection(data)
	}
	if from > 0 {
		if next := bytes.IndexByte(data[from:], '<'); next >= 0 {
			return from + next, data[:from+next], nil
		}
	}
	if atEOF {
		return len(data), data, nil
	}
	return 0, nil, nil
}

// endOfSection returns the length of the comment or CDATA section that begins the data, or 0 if it has no end yet.
func endOfSection(data []byte) int {
	end := []byte("-->")
	if bytes.HasPrefix(data, []byte(cdataStart)) {
		end = []byte(cdataEnd)
	}
	if at := bytes.Index(data, end); at >= 0 {
		return at + len(end)
	}
	return 0
}

// next moves to the next tag. After the last, err says whether the part was whole.
func (m *markup) next() bool {
	if !m.scanner.Scan() {
		return false
	}
	token := m.scanner.Bytes()
	m.name, m.attributes, m.text, m.literal, m.opens, m.closes = nil, nil, nil, nil, false, false
	switch {
	case len(token) < 3 || token[0] != '<' || token[1] == '?':
	case token[1] == '!':
		end := endOfSection(token)
		m.text = token[end:]
		if end > 0 && bytes.HasPrefix(token, []byte(cdataStart)) {
			m.literal = token[len(cdataStart) : end-len(cdataEnd)]
		}
	default:
		m.readTag(token[1:])
	}
	return true
}

func (m *markup) readTag(tag []byte) {
	m.closes = tag[0] == '/'
	m.opens = !m.closes
	start := 0
	if m.closes {
		start = 1
	}
	at := start
	for ; at < len(tag) && tag[at] > ' ' && tag[at] != '>' && tag[at] != '/'; at++ {
		if tag[at] == ':' {
			start = at + 1
		}
	}
	m.name, tag = tag[start:at], tag[at:]
	var quote byte
	for at, c := range tag {
		if quote == 0 && c == '>' {
			m.attributes, m.text = tag[:at], tag[at+1:]
			m.closes = m.closes || at > 0 && tag[at-1] == '/'
			break
		}
		if c == quote {
			quote = 0
		} else if quote == 0 && (c == '"' || c == '\'') {
			quote = c
		}
	}
	if m.opens {
		m.depth++
	}
	if m.closes {
		m.depth--
	}
}

func (m *markup) err() error {
	err := m.scanner.Err()
	switch {
	case errors.Is(err, errUnpacksTooLarge):
		return err
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("has a cell or an element larger than the limit of %d KiB", maxLine>>10)
	case err != nil || m.depth != 0:
		return errDamaged
	}
	return nil
}

func (m *markup) starts(name string) bool { return m.opens && string(m.name) == name }
func (m *markup) ends(name string) bool   { return m.closes && string(m.name) == name }

// attribute returns a value as it is written, by the name without its prefix. It is valid until the next tag.
func (m *markup) attribute(name string) []byte {
	for rest := m.attributes; ; {
		equals := bytes.IndexByte(rest, '=')
		if equals < 0 {
			return nil
		}
		key := bytes.TrimSpace(rest[:equals])
		rest = bytes.TrimSpace(rest[equals+1:])
		if len(rest) == 0 {
			return nil
		}
		value, after, _ := bytes.Cut(rest[1:], rest[:1])
		prefix := len(key) - len(name)
		if prefix >= 0 && string(key[prefix:]) == name && (prefix == 0 || key[prefix-1] == ':') {
			return value
		}
		rest = after
	}
}

func (m *markup) textAttribute(name string) string {
	return html.UnescapeString(string(m.attribute(name)))
}

// numberAttribute returns -1 unless the attribute is a number.
func (m *markup) numberAttribute(name string) int { return smallNumber(m.attribute(name)) }

func (m *markup) isSet(name string) bool {
	value := m.attribute(name)
	return string(value) == "1" || string(value) == "true"
}

// smallNumber returns -1 for anything but one to nine digits.
func smallNumber(digits []byte) int {
	if len(digits) == 0 || len(digits) > 9 {
		return -1
	}
	n := 0
	for _, c := range digits {
		if c < '0' || c > '9' {
			return -1
		}
		n = n*10 + int(c-'0')
	}
	return n
}

// appendContent adds the text of the element that has just started, and moves to its end. It stops adding once
// there is more than any cell can hold.
func (m *markup) appendContent(text []byte) []byte {
	for more := !m.closes; more; more = m.next() && len(m.name) == 0 {
		if len(text) > maxLine {
			continue
		}
		text = append(text, m.literal...)
		if bytes.IndexByte(m.text, '&') < 0 {
			text = append(text, m.text...)
		} else {
			text = append(text, html.UnescapeString(string(m.text))...)
		}
	}
	return text
}

// appendRichText adds the runs of the string that has just started, without their phonetic guides.
func (m *markup) appendRichText(text []byte) []byte {
	inGuide := false
	if m.closes {
		return text
	}
	for inside := m.depth; m.depth >= inside && m.next(); {
		switch {
		case string(m.name) == "rPh":
			inGuide = !m.closes
		case m.starts("t") && !inGuide:
			text = m.appendContent(text)
		}
	}
	return text
}

// unescapeUnits undoes the escapes of appendEscaped.
func unescapeUnits(text string) string {
	if !strings.Contains(text, "_x") {
		return text
	}
	const length = len("_x0000_")
	var units []uint16
	for text != "" {
		if len(text) >= length && text[:2] == "_x" && text[length-1] == '_' {
			if unit, err := strconv.ParseUint(text[2:length-1], 16, 16); err == nil {
				units, text = append(units, uint16(unit)), text[length:]
				continue
			}
		}
		r, size := utf8.DecodeRuneInString(text)
		units, text = utf16.AppendRune(units, r), text[size:]
	}
	return string(utf16.Decode(units))
}
