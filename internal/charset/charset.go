// Package charset converts the text of messages. It never substitutes a
// character: what cannot be carried whole is an error.
package charset

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
)

// The character sets. Names match in any letter case.
const (
	UTF8    = "UTF-8"
	UTF16BE = "UTF-16BE"
	UTF16LE = "UTF-16LE"
	GB2312  = "GB2312"
	GBK     = "GBK"
	GB18030 = "GB18030"
)

var encodings = map[string]encoding.Encoding{
	UTF8: unicode.UTF8, "UTF8": unicode.UTF8, "US-ASCII": unicode.UTF8,
	UTF16BE:  unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	"UTF-16": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	UTF16LE:  unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
	// Senders that say GB2312 often mean one of its supersets.
	GB2312: simplifiedchinese.GB18030, GBK: simplifiedchinese.GB18030, GB18030: simplifiedchinese.GB18030,
}

var marks = [...][2]string{{"\xfe\xff", UTF16BE}, {"\xff\xfe", UTF16LE}, {"\xef\xbb\xbf", UTF8}}

// Decode reads text. In the Unicode sets, a byte-order mark overrides the name.
func Decode(name string, data []byte) (string, error) {
	name = strings.ToUpper(name)
	for _, mark := range marks {
		if rest, ok := bytes.CutPrefix(data, []byte(mark[0])); ok && strings.HasPrefix(name, "UTF") {
			name, data = mark[1], rest
			break
		}
	}
	e := encodings[name]
	if e == nil {
		return "", fmt.Errorf("the character set %.40q is not known", name)
	}
	text, err := e.NewDecoder().Bytes(data)
	// The decoders put U+FFFD for what they cannot read, but a sender may also have written it.
	if err == nil && bytes.ContainsRune(text, utf8.RuneError) {
		if again, _ := e.NewEncoder().Bytes(text); !bytes.Equal(again, data) {
			err = encoding.ErrInvalidUTF8
		}
	}
	if err != nil {
		return "", fmt.Errorf("the text is not valid %s", name)
	}
	return string(text), nil
}

// Encode writes text, without a byte-order mark.
func Encode(name, text string) ([]byte, error) {
	name = strings.ToUpper(name)
	e := encodings[name]
	if e == nil || !utf8.ValidString(text) {
		return nil, fmt.Errorf("the text cannot be written in %.40q", name)
	}
	var data []byte
	encoder, decoder := e.NewEncoder(), e.NewDecoder()
	for _, r := range text {
		octets, err := encoder.Bytes([]byte(string(r)))
		back, _ := decoder.Bytes(octets)
		if err != nil || string(back) != string(r) || name == GBK && len(octets) > 2 || name == GB2312 && !inGB2312(octets) {
			return nil, fmt.Errorf("%s has no character %U", name, r)
		}
		data = append(data, octets...)
	}
	return data, nil
}

func inGB2312(octets []byte) bool {
	if len(octets) != 2 {
		return len(octets) == 1 && octets[0] < 0x80
	}
	row, cell := octets[0], octets[1]
	// GBK put a few symbols into the cells that GB2312 left free.
	added := row == 0xA2 && (cell <= 0xAA || cell == 0xE3) || row == 0xA6 && cell > 0xD8 || row == 0xA8 && cell >= 0xBB && cell <= 0xC0
	return cell >= 0xA1 && (row >= 0xA1 && row <= 0xA9 || row >= 0xB0 && row <= 0xF7) && !added
}
