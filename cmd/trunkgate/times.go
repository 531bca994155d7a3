package main

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/text/width"
)

var (
	// dateFirst splits a date that begins with its year from the time of day, if there is one.
	dateFirst   = regexp.MustCompile(`^(\d{4}) ?[-/.年] ?(\d\d?) ?[-/.月] ?(\d\d?)(?: ?[日号] ?|[ Tt_]|$)(.*)$`)
	compactDate = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)[ Tt_-]?(\d{4}|\d{6}|\d\d?:.*|\d{4,6}[Z+-].*)?$`)
	clockWords  = strings.NewReplacer("时", ":", "点", ":", "分", ":", "秒", "", " ", "", "UTC", "Z", "z", "Z")
)

// parseTime reads a time as an operator types it or an export writes it. Without an offset it is in now's zone.
// A date alone means the start of its day, or the end for endOfDay. One that does not begin with its year is
// refused, because its day and month could be either way round.
func parseTime(text string, now time.Time, endOfDay bool) (time.Time, bool) {
	text = strings.Join(strings.Fields(width.Fold.String(text)), " ")
	if count, inDays := strings.CutSuffix(text, "d"); inDays {
		days, err := strconv.ParseUint(count, 10, 16)
		return now.AddDate(0, 0, -int(days)), err == nil
	}
	if ago, err := time.ParseDuration(text); err == nil {
		return now.Add(-ago.Abs()), true
	}
	parts := dateFirst.FindStringSubmatch(text)
	if parts == nil {
		parts = compactDate.FindStringSubmatch(text)
	}
	if parts == nil {
		return parseClock(now.Format(time.DateOnly), text, now.Location(), false)
	}
	date := strings.Join(parts[1:4], "-")
	if parts[4] != "" {
		return parseClock(date, parts[4], now.Location(), true)
	}
	day, err := time.ParseInLocation("2006-1-2", date, now.Location())
	if endOfDay {
		day = day.AddDate(0, 0, 1)
	}
	return day, err == nil
}

// parseClock reads a time of day. It may lack its colons only after a date, since 2026 alone is no time of day.
func parseClock(date, text string, zone *time.Location, afterDate bool) (time.Time, bool) {
	if strings.HasSuffix(text, "时") || strings.HasSuffix(text, "点") {
		text += "00"
	}
	text = clockWords.Replace(strings.TrimSuffix(text, "分"))
	layouts := []string{"15:4:5", "15:4"}
	if afterDate {
		layouts = append(layouts, "150405", "1504")
	}
	for _, layout := range layouts {
		for _, offset := range []string{"", "Z07:00", "Z0700", "Z07"} {
			if t, err := time.ParseInLocation("2006-1-2 "+layout+offset, date+" "+text, zone); err == nil {
				return t, true
			}
		}
	}
	return time.Time{}, false
}
