package textfile

import (
	"encoding/xml"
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
	return xml.NewDecoder(strings.NewReader(text)), err
}
