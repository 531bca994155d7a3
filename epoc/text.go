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
	plain := data
	if err != nil {
		plain = bytes.TrimSuffix(data, []byte{0}) // the end of a C string
	}
	canBePlain := len(plain) > 0 && utf8.Valid(plain) && !bytes.Contains(plain, []byte{0})
	if canBePlain && (err != nil || name == "" || isASCIIText(plain) && senseless(text)) {
		return string(plain), nil
	}
	return text, err
}

func isASCIIText(data []byte) bool {
	return !bytes.ContainsFunc(data, func(r rune) bool {
		return r > '~' || r < ' ' && r != '\r' && r != '\n'
	})
}

// senseless reports whether a text is what ASCII becomes when it is read as
// UTF-16. A pair that begins with a digit or with A to M gives a character of
// CJK extension A, which is not in everyday use. Other pairs mostly give rare
// characters too, but a few of those in a row may be a name.
func senseless(text string) bool {
	const longerThanAName = 6
	inExtensionA := func(r rune) bool { return r >= 0x3400 && r <= 0x4DFF }
	if strings.ContainsFunc(text, inExtensionA) {
		return true
	}
	_, rare := charset.Encode(charset.GB2312, text)
	long := utf8.RuneCountInString(text) >= longerThanAName
	return long && rare != nil && strings.ContainsFunc(text, unicode.IsLetter)
}
