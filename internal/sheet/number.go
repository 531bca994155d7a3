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

// longestNumber bounds the octets of a number or a range, however it is spaced.
const longestNumber = 200

var (
	scientific = regexp.MustCompile(`^(\d)(?:[.,](\d+))?[eE]\+?(\d{1,2})$`)
	thousands  = regexp.MustCompile(`^\d{1,3}((,\d{3})+(\.0{1,2})?|(\.\d{3}){2,})$`)
	decimal    = regexp.MustCompile(`^(\d+)[.,]0{1,2}$`)
	// Both ends must be long, or 3282-0200 would be one.
	numberRange = regexp.MustCompile(`^(\d{7,15})\s*(?:[-~–—]+|\.\.|至)\s*(\d{7,15})$`)
)

var (
	errNotWhole = errors.New("is not a whole number")
	// ErrLostDigits is a number that a spreadsheet has shortened, such as 1.38E+10.
	ErrLostDigits = errors.New("has lost digits in a spreadsheet; format the column as text, and enter the numbers again")
	errSeveral    = errors.New("could be one number, several or a date; write one with its digits alone, " +
		"and a range with at least seven digits at each end, such as 32820920-32820929")
)

func allDigits(text string) bool {
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return false
		}
	}
	return text != ""
}

// IsMobile reports whether a number is that of a Chinese mobile telephone, without the country's code.
func IsMobile(number string) bool {
	return len(number) == 11 && number[0] == '1' && number[1] >= '3' && allDigits(number)
}

// Digits returns a number as it is dialled, however it was typed or a spreadsheet has shown it.
func Digits(cell string) (string, error) {
	if allDigits(cell) && !strings.HasPrefix(cell, "0086") {
		return cell, nil
	}
	if len(cell) > longestNumber {
		return "", errNotWhole
	}
	text := strings.Trim(strings.TrimPrefix(trim(width.Fold.String(cell)), `="`), `'"`)
	if m := scientific.FindStringSubmatch(text); m != nil {
		exponent, _ := strconv.Atoi(m[3])
		if len(m[2]) < exponent || strings.Trim(m[2][exponent:], "0") != "" {
			return "", ErrLostDigits
		}
		text = m[1] + m[2][:exponent]
	}
	if strings.HasPrefix(text, "-") || strings.HasSuffix(text, "-") {
		return "", errNotWhole
	}
	groups := digitGroups(text)
	number := strings.Join(groups, "")
	for _, country := range []string{"+86", "0086"} {
		if national, ok := strings.CutPrefix(number, country); ok && (country[0] == '+' || len(national) == 11) {
			number = national
		}
	}
	switch {
	case !allDigits(number):
		return "", errNotWhole
	case len(groups) > 1 && !IsMobile(number) && couldBeSeveral(groups, number):
		return "", errSeveral
	}
	return number, nil
}

// digitGroups splits a number where people and spreadsheets group its digits.
func digitGroups(text string) []string {
	if thousands.MatchString(text) && !strings.Contains(text, ",") {
		return strings.Split(text, ".")
	}
	if thousands.MatchString(text) {
		whole, _, _ := strings.Cut(text, ".")
		return strings.Split(whole, ",")
	}
	text = strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Cf, r) {
			return -1
		}
		return r
	}, text)
	return strings.FieldsFunc(decimal.ReplaceAllString(text, "$1"), func(r rune) bool {
		return unicode.IsSpace(r) || unicode.Is(unicode.Pd, r) || r == '(' || r == ')'
	})
}

// couldBeSeveral finds groups of digits that make another sense than that of one number: 32820920-929, 901-905,
// 1-2 and 2026-12-01.
func couldBeSeveral(groups []string, number string) bool {
	const shortestGrouped, shortestWhole, nearby = 4, 7, 100
	before, last := groups[len(groups)-2], groups[len(groups)-1]
	from, _ := strconv.Atoi(before)
	to, _ := strconv.Atoi(last)
	switch {
	case len(number) < shortestGrouped, len(before) >= shortestWhole:
		return true
	case len(groups) == 3 && len(groups[0]) == 4 && len(before) <= 2 && len(last) <= 2:
		return strings.HasPrefix(number, "19") || strings.HasPrefix(number, "20")
	case number[0] == '0', len(groups) == 3 && len(groups[0]) <= 2:
		return false // A number with its area's code, or thousands.
	}
	return len(before) == len(last) && len(last) >= 3 && to > from && to-from < nearby
}

// Numbers is Digits for a cell that may hold a range, such as 32820200-32820299.
func Numbers(cell string) ([]string, error) {
	var m []string
	if !allDigits(cell) && len(cell) <= longestNumber {
		m = numberRange.FindStringSubmatch(trim(width.Fold.String(cell)))
	}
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
