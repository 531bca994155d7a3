package epoc

import (
	"strings"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/sipstack"
)

const countryCode = "86"

// numberOf returns the number that a URI names, as the directory writes it.
func (a *Adapter) numberOf(uri sip.Uri) string {
	return a.asListed(uri.User, sipstack.Number(uri))
}

// numberIn is numberOf for text: a bare number, or a header's value.
func (a *Adapter) numberIn(text string) string {
	if text == "" {
		return ""
	}
	return a.asListed(text, sipstack.NumberIn(text))
}

// asListed allows for a country code that only one of the writer and the directory uses.
func (a *Adapter) asListed(written, number string) string {
	if !sipstack.IsNumber(number) || written == number && !strings.HasPrefix(number, countryCode) {
		return number
	}
	for _, form := range [...]string{written, number, countryCode + number, strings.TrimPrefix(number, countryCode)} {
		if _, isUser := a.gw.Directory.User(form); isUser {
			return form
		}
		if _, isGroup := a.gw.Directory.Group(form); isGroup {
			return form
		}
	}
	return number
}
