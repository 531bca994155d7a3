// Package plaintext keeps text from peers and files from steering the screen that shows it.
package plaintext

import (
	"fmt"
	"io"
	"slices"
	"sync"
	"unicode"
	"unicode/utf8"
)

// Steers reports whether a character moves a terminal's cursor, ends a line, or reorders the text around it.
func Steers(r rune) bool {
	return unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// Unfit reports whether a name must not hold a character. The marks of direction are fit, because Uyghur and
// Arabic names need them, and their effect does not reach beyond the neighbouring characters.
func Unfit(r rune) bool {
	if r == '\u200e' || r == '\u200f' || r == '\u061c' {
		return false
	}
	return Steers(r) || r == utf8.RuneError || unicode.Is(unicode.Noncharacter_Code_Point, r)
}

// A Writer passes text on with each character that steers written as \u001b is, except for tabs and line ends.
// JSON keeps its meaning, since such characters can stand only in its strings. A Writer may be shared.
type Writer struct {
	To io.Writer

	mu sync.Mutex
	// held is the end of the last write, if only the next can tell what it is: a CR, or part of a character.
	held []byte
}

func (w *Writer) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	text := slices.Concat(w.held, p)
	safe := make([]byte, 0, len(text))
	for utf8.FullRune(text) && string(text) != "\r" {
		r, size := utf8.DecodeRune(text)
		lineEnd := r == '\n' || r == '\r' && text[1] == '\n'
		switch {
		case r >= ' ' && r <= '~', r == '\t', lineEnd:
			safe = append(safe, text[0])
		case Steers(r):
			safe = fmt.Appendf(safe, `\u%04x`, r)
		default:
			safe = utf8.AppendRune(safe, r) // An octet that is not UTF-8 becomes U+FFFD.
		}
		text = text[size:]
	}
	w.held = append([]byte(nil), text...)
	if _, err := w.To.Write(safe); err != nil {
		return 0, err
	}
	return len(p), nil
}
