package sheet

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

var (
	scientific = regexp.MustCompile(`^(\d)(?:[.,](\d+))?[eE]\+?(\d{1,2})$`)
	thousands  = regexp.MustCompile(`^\d{1,3}((,\d{3})+(\.0{1,2})?|(\.\d{3}){2,})$`)
	decimal    = regexp.MustCompile(`^(\d+)[.,]0{1,2}$`)
	// Both ends must be long, or 3282-0200 would be one.
	numberRange = regexp.MustCompile(`^(\d{7,15})\s*(?:[-~–—]+|\.\.|至)\s*(\d{7,15})$`)
)

// Digits returns a number as it is dialled, however it was typed or a spreadsheet has shown it.
func Digits(cell string) (string, error) {
	text := strings.Trim(strings.TrimPrefix(trim(width.Fold.String(cell)), `="`), `'"`)
	if m := scientific.FindStringSubmatch(text); m != nil {
		exponent, _ := strconv.Atoi(m[3])
		if len(m[2]) < exponent || strings.Trim(m[2][exponent:], "0") != "" {
			return "", errors.New("has lost digits in a spreadsheet; format the column as text, and enter the numbers again")
		}
		text = m[1] + m[2][:exponent]
	}
	if thousands.MatchString(text) && strings.Contains(text, ",") {
		text = strings.ReplaceAll(text, ",", "")
	} else if thousands.MatchString(text) {
		text = strings.ReplaceAll(text, ".", "")
	}
	text = strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.In(r, unicode.Pd, unicode.Cf) || r == '(' || r == ')' {
			return -1
		}
		return r
	}, decimal.ReplaceAllString(text, "$1"))
	for _, country := range []string{"+86", "0086"} {
		if national, ok := strings.CutPrefix(text, country); ok && (country[0] == '+' || len(national) == 11) {
			text = national
		}
	}
	if text == "" || strings.Trim(text, "0123456789") != "" || strings.HasPrefix(trim(cell), "-") {
		return "", errors.New("is not a whole number")
	}
	return text, nil
}

// Numbers is Digits for a cell that may hold a range, such as 32820200-32820299.
func Numbers(cell string) ([]string, error) {
	m := numberRange.FindStringSubmatch(trim(width.Fold.String(cell)))
	if m == nil {
		number, err := Digits(cell)
		return []string{number}, err
	}
	const most = 100_000
	first, _ := strconv.ParseInt(m[1], 10, 64)
	last, _ := strconv.ParseInt(m[2], 10, 64)
	if len(m[1]) != len(m[2]) || last < first || last-first >= most {
		return nil, fmt.Errorf("must be a rising range of at most %d numbers of one length", most)
	}
	var numbers []string
	for n := first; n <= last; n++ {
		numbers = append(numbers, fmt.Sprintf("%0*d", len(m[1]), n))
	}
	return numbers, nil
}

// List splits at the separators that a Chinese keyboard gives, too.
func List(cell string) []string {
	return append([]string{}, strings.FieldsFunc(cell, func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune(",;，；、", r) })...)
}
