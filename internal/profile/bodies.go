package profile

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"trunkgate/internal/textfile"
)

// maxRegroupings is the most groups that a user can be in.
const maxRegroupings = 256

// EncodeAttachments returns the body of a REGISTER that attaches to groups.
func (p *Profile) EncodeAttachments(groups []uint32) []byte {
	body := []byte("<attachgroup>")
	for _, address := range groups {
		body = fmt.Appendf(body, "<AG>%d</AG>", address)
	}
	return append(body, "</attachgroup>"...)
}

// A Regrouping is one group of a dynamic regrouping.
type Regrouping struct {
	Address uint32
	Name    string
	Result  int // an annex C value; 0 for success
}

// DecodeRegroupings reads <dgna><G>ADDRESS</G><N>NAME</N>…</dgna>. Each G
// begins another group.
func (p *Profile) DecodeRegroupings(body []byte) ([]Regrouping, error) {
	decoder, err := textfile.XML(body)
	var list []Regrouping
	for err == nil {
		var token xml.Token
		if token, err = decoder.Token(); errors.Is(err, io.EOF) && len(list) > 0 {
			return list, nil
		}
		start, _ := token.(xml.StartElement)
		switch name := start.Name.Local; {
		case name == "G" && len(list) == maxRegroupings:
			err = fmt.Errorf("more than %d groups", maxRegroupings)
		case name == "G":
			var address uint32
			if err = decoder.DecodeElement(&address, &start); err == nil && (address == 0 || address >= 1<<24) {
				err = errors.New("G is no address: " + strconv.Itoa(int(address)))
			}
			list = append(list, Regrouping{Address: address})
		case name == "N" && len(list) > 0:
			err = decoder.DecodeElement(&list[len(list)-1].Name, &start)
			list[len(list)-1].Name = strings.TrimSpace(list[len(list)-1].Name)
		}
	}
	return nil, fmt.Errorf("regrouping: %w", err)
}

// EncodeRegroupResults returns <dgna><G>ADDRESS</G><R>RESULT</R>…</dgna>.
func (p *Profile) EncodeRegroupResults(list []Regrouping) []byte {
	body := []byte("<dgna>")
	for _, r := range list {
		body = fmt.Appendf(body, "<G>%d</G><R>%d</R>", r.Address, r.Result)
	}
	return append(body, "</dgna>"...)
}
