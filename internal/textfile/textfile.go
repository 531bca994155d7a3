// Package textfile reads text as editors really save it.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
)

// Read returns a file's text, decoded as Decode does.
func Read(path string, limit int64) (string, error) {
	data, err := ReadRaw(path, limit)
	if err != nil {
		return "", err
	}
	text, err := Decode(data)
	if err != nil {
		return "", fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadFrom is Read for an open file.
func ReadFrom(r io.Reader, limit int64) (string, error) {
	data, err := readUpTo(r, limit)
	if err != nil {
		return "", err
	}
	return Decode(data)
}

// Decode turns UTF-8, UTF-16 or GB18030, which includes GBK, into UTF-8 with
// LF line ends and no byte-order mark.
func Decode(data []byte) (string, error) {
	from := utf16Of(data)
	if from == nil && !utf8.Valid(data) {
		if bytes.HasPrefix(data, []byte(utf8Mark)) {
			return "", errors.New("begins as UTF-8, but is damaged or mixes encodings; save it again as UTF-8")
		}
		from = simplifiedchinese.GB18030
	}
	if from != nil {
		var err error
		if data, err = from.NewDecoder().Bytes(data); err != nil || bytes.ContainsRune(data, utf8.RuneError) {
			return "", errors.New("is not UTF-8, UTF-16 or GBK text; save it as UTF-8")
		}
	}
	text := strings.TrimSuffix(strings.TrimLeft(string(data), "\ufeff"), "\x1a")
	return strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(text), nil
}

const utf8Mark = "\xef\xbb\xbf"

// utf16Of returns the kind of UTF-16 with which the data begins, or nil.
func utf16Of(data []byte) encoding.Encoding {
	switch {
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), len(data) > 1 && data[0] == 0:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), len(data) > 1 && data[1] == 0:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}
