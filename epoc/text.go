package epoc

import (
	"bytes"
	"strings"
	"unicode"
	"unicode/utf8"

	"trunkgate/internal/charset"
)

// unicode16 is the standard's name for the character set of text. It does not
// say which that is; Settings.TextEncoding does.
const unicode16 = "UNICODE-16"

// readText decodes a text that is labelled with that name, or with none.
//
// The standard's own example has ASCII under the name UNICODE-16. Many Chinese
// texts in UTF-16 are printable ASCII too, so a body is read as ASCII or UTF-8
// only if it cannot be UTF-16, or would make no sense as that.
func readText(encoding, name string, data []byte) (string, error) {
	if name != "" && !strings.EqualFold(name, unicode16) {
		return charset.Decode(name, data)
	}
	text, err := charset.Decode(encoding, data)
	if err != nil {
		return readPlain(data, err)
	}
	misread := name == "" || isASCIIText(data) && senseless(text) || hasPrivateUse(text)
	if misread && canBePlain(data) {
		return string(data), nil
	}
	return text, nil
}

// readPlain takes a body that cannot be UTF-16 for UTF-8, or else returns why it cannot.
func readPlain(data []byte, undecodable error) (string, error) {
	data = bytes.TrimSuffix(data, []byte{0}) // the end of a C string
	if !canBePlain(data) {
		return "", undecodable
	}
	return string(data), nil
}

func canBePlain(data []byte) bool {
	return len(data) > 0 && utf8.Valid(data) && !bytes.Contains(data, []byte{0})
}

// hasPrivateUse reports whether a text is what Chinese in UTF-8 becomes when it is read as UTF-16.
func hasPrivateUse(text string) bool {
	return strings.ContainsFunc(text, func(r rune) bool { return unicode.Is(unicode.Co, r) })
}

func isASCIIText(data []byte) bool {
	return !bytes.ContainsFunc(data, func(r rune) bool {
		return r > '~' || r < ' ' && r != '\r' && r != '\n'
	})
}

// senseless reports whether a text is what ASCII becomes when it is read as
// UTF-16. A pair that begins with a digit or with A to M gives a character that
// is not in everyday use, mostly of CJK extension A. Other pairs often give one
// that GB2312 lacks, but a short text with only one of those may be a name.
func senseless(text string) bool {
	const longerThanAName = 6
	rare := 0
	for _, r := range text {
		if _, err := charset.Encode(charset.GB2312, string(r)); err == nil {
			continue
		}
		if r >= 0x3130 && r <= 0x4DFF || !unicode.IsGraphic(r) {
			return true
		}
		if unicode.IsLetter(r) {
			rare++
		}
	}
	return rare > 1 || rare == 1 && utf8.RuneCountInString(text) >= longerThanAName
}
