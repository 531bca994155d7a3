package mcbody

import (
	"bytes"
	"encoding/xml"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"trunkgate/internal/charset"
	"trunkgate/internal/textfile"
)

// A node is any element. Peers differ in order, prefixes and wrapping, so
// documents are searched by local name rather than bound to a schema.
type node struct {
	XMLName    xml.Name
	Attributes []xml.Attr `xml:",any,attr"`
	Text       string     `xml:",chardata"`
	Children   []node     `xml:",any"`
}

func parse(data []byte) (root node, err error) {
	if text, err := charset.Decode(charset.UTF8, data); err == nil { // It follows a byte-order mark.
		data = []byte(text)
	}
	decoder := xml.NewDecoder(bytes.NewReader(data))
	decoder.CharsetReader = toUTF8
	err = textfile.Shallow(decoder).Decode(&root)
	return root, err
}

// toUTF8 reads the rest of a document that declares its encoding. It refuses none, because the
// indicators are ASCII, and a call for help must not be lost for the spelling of a name.
func toUTF8(declared string, rest io.Reader) (io.Reader, error) {
	data, err := io.ReadAll(rest)
	if err != nil {
		return nil, err
	}
	// A declaration of UTF-16 that could be read is either wrong, or has been converted already.
	if !strings.HasPrefix(strings.ToUpper(declared), "UTF") {
		if text, err := charset.Decode(declared, data); err == nil {
			return strings.NewReader(text), nil
		}
	}
	if utf8.Valid(data) {
		return bytes.NewReader(data), nil
	}
	return charmap.ISO8859_1.NewDecoder().Reader(bytes.NewReader(data)), nil
}

// all returns the elements of that name at any depth, but not those within them.
func (n node) all(name string) (found []node) {
	for _, child := range n.Children {
		if child.XMLName.Local == name {
			found = append(found, child)
		} else {
			found = append(found, child.all(name)...)
		}
	}
	return found
}

func (n node) first(name string) (node, bool) {
	if found := n.all(name); len(found) > 0 {
		return found[0], true
	}
	return node{}, false
}

// value returns the text of the first such element, wrapped or not.
func (n node) value(name string) string {
	found, _ := n.first(name)
	if len(found.Children) > 0 {
		found = found.Children[0]
	}
	return strings.TrimSpace(found.Text)
}

func (n node) attribute(name string) string {
	for _, a := range n.Attributes {
		if a.Name.Local == name {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

// element takes its attributes as names and values in turn.
func element(name string, attributes ...string) node {
	n := node{XMLName: xml.Name{Local: name}}
	for i := 0; i+1 < len(attributes); i += 2 {
		if attributes[i+1] != "" {
			n.Attributes = append(n.Attributes, xml.Attr{Name: xml.Name{Local: attributes[i]}, Value: attributes[i+1]})
		}
	}
	return n
}

func (n node) with(children ...node) node {
	n.Children = append(n.Children, children...)
	return n
}

func (n node) saying(text string) node {
	n.Text = text
	return n
}

func (n node) part(contentType string) Part {
	data, _ := xml.Marshal(n) // names are ours, and text is escaped
	return Part{contentType, append([]byte(xml.Header), data...)}
}
