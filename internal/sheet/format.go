package sheet

import (
	"slices"
	"strings"
	"unicode/utf8"
)

// A numberFormat says how a cell shows a number that is not negative (ECMA-376 part 1, 18.8.31). It is understood
// as far as people use it for passwords and dialled numbers: digits, zeros before them, and fixed text among them.
type numberFormat struct {
	date bool
	// unknown marks a format that rounds, scales or chooses.
	unknown bool
	// pattern has the fixed text, with anyDigit and forcedDigit in the places of the digits.
	pattern string
}

// These stand for "#" and "0", which fixed text may hold as well.
const anyDigit, forcedDigit = '\x01', '\x02'

var dateFormat, unknownFormat = &numberFormat{date: true}, &numberFormat{unknown: true}

// builtInFormat follows 18.8.30, with the date formats of its Chinese table.
func builtInFormat(id int) *numberFormat {
	const wholeNumber, text = 1, 49
	switch {
	case id <= 0 || id == text:
		return nil
	case id == wholeNumber:
		return parseFormat("0")
	case id >= 14 && id <= 22, id >= 27 && id <= 36, id >= 45 && id <= 47, id >= 50 && id <= 58:
		return dateFormat
	}
	return unknownFormat
}

func parseFormat(code string) *numberFormat {
	const longest = 255
	if len(code) > longest {
		return unknownFormat
	}
	switch lower := strings.ToLower(code); {
	case lower == "general" || lower == "g/通用格式" || lower == "@" || lower == "":
		return nil
	case strings.Contains(lower, "general") || strings.Contains(lower, "g/通用格式"):
		return unknownFormat
	}
	f := new(numberFormat)
	for code != "" && code[0] != ';' {
		code = f.take(code)
	}
	return f
}

// take reads one element of a format's code, and returns the rest.
func (f *numberFormat) take(code string) string {
	r, size := utf8.DecodeRuneInString(code)
	rest := code[size:]
	var inside string
	switch r {
	case '0':
		f.pattern += string(forcedDigit)
	case '#', '?':
		f.pattern += string(anyDigit)
	case '"':
		inside, rest, _ = strings.Cut(rest, `"`)
		f.pattern += inside
	case '[':
		// A colour changes nothing. A condition, a currency or Chinese numerals do.
		inside, rest, _ = strings.Cut(rest, "]")
		f.unknown = f.unknown || strings.ContainsAny(inside, "<=>$") || strings.HasPrefix(inside, "DBNum")
	case '\\', '!', '_', '*':
		_, size = utf8.DecodeRuneInString(rest)
		if r == '\\' || r == '!' {
			f.pattern += rest[:size]
		}
		rest = rest[size:] // After "_" or "*", the character only makes room.
	case 'y', 'm', 'd', 'h', 's', 'Y', 'M', 'D', 'H', 'S':
		f.date = true
	case '.', ',', '%', 'e', 'E', '/', '@':
		f.unknown = true
	default:
		f.pattern += string(r)
	}
	return rest
}

// show returns how a number looks, or Unknown.
func (f *numberFormat) show(digits string) string {
	first := strings.IndexAny(f.pattern, string(anyDigit)+string(forcedDigit))
	if f.unknown || first < 0 || !allDigits(digits) {
		return Unknown
	}
	// The digits fill their places from the right, and the first place takes all that are left.
	shown := make([]byte, 0, len(f.pattern)+len(digits))
	for at := len(f.pattern) - 1; at >= 0; at-- {
		switch place := f.pattern[at]; {
		case place != anyDigit && place != forcedDigit:
			shown = append(shown, place)
		case digits == "" && place == forcedDigit:
			shown = append(shown, '0')
		case digits != "":
			for more := true; more; more = at == first && digits != "" {
				shown, digits = append(shown, digits[len(digits)-1]), digits[:len(digits)-1]
			}
		}
	}
	slices.Reverse(shown)
	return trim(string(shown))
}
