package textfile

import (
	"encoding/xml"
	"fmt"
	"strings"
)

// XML returns a decoder for a peer's document, in any encoding that Decode
// knows. The declaration is dropped, because the examples of YJ/T 43.2 write it
// "<? xml … ? >" and no XML parser takes that.
func XML(data []byte) (*xml.Decoder, error) {
	text, err := Decode(data)
	if text = strings.TrimSpace(text); strings.HasPrefix(text, "<?") {
		_, text, _ = strings.Cut(text, ">")
	}
	return Shallow(xml.NewDecoder(strings.NewReader(text))), err
}

// maxDepth is several times that of any document which the standards define.
const maxDepth = 32

// Shallow returns a decoder that refuses deep nesting, which would cost a stack frame for each level.
func Shallow(d *xml.Decoder) *xml.Decoder { return xml.NewTokenDecoder(&shallow{decoder: d}) }

type shallow struct {
	decoder *xml.Decoder
	depth   int
}

func (s *shallow) Token() (xml.Token, error) {
	token, err := s.decoder.RawToken()
	switch token.(type) {
	case xml.StartElement:
		if s.depth++; s.depth > maxDepth {
			return nil, fmt.Errorf("elements are nested more than %d deep", maxDepth)
		}
	case xml.EndElement:
		s.depth--
	}
	return token, err
}
