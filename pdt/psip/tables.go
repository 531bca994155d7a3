package psip

import "strings"

// A table pairs short words with long ones. Letter case matters in the short
// ones only: c is Content-Type and C is Call-Info.
type table [][2]string

func (t table) long(word string) string {
	for _, pair := range t {
		if word == pair[0] || strings.EqualFold(word, pair[1]) {
			return pair[1]
		}
	}
	return word
}

func (t table) short(word string) string {
	for _, pair := range t {
		if strings.EqualFold(word, pair[1]) {
			return pair[0]
		}
	}
	return word
}

var (
	methods = table{
		{"I", "INVITE"}, {"A", "ACK"}, {"O", "OPTIONS"}, {"T", "INFO"}, {"B", "BYE"},
		{"C", "CANCEL"}, {"R", "REGISTER"}, {"Q", "SUBSCRIBE"}, {"U", "UPDATE"}, {"M", "MESSAGE"},
		{"P", "PUBLISH"}, {"N", "NOTIFY"}, {"F", "REFER"}, {"H", "PREPARE"}, {"E", "RESTORE"},
	}
	headerNames = table{
		{"i", "Call-ID"}, {"f", "From"}, {"t", "To"}, {"Q", "CSeq"}, {"v", "Via"}, {"m", "Contact"},
		{"H", "Max-Forwards"}, {"l", "Content-Length"}, {"c", "Content-Type"}, {"ua", "User-Agent"},
		{"Z", "Accept"}, {"N", "P-Access-Network-Info"}, {"A", "Authorization"}, {"W", "WWW-Authenticate"},
		{"C", "Call-Info"}, {"o", "Event"}, {"X", "Expires"}, {"MX", "Min-Expires"}, {"p", "Priority"},
		{"R", "Route"}, {"SR", "Service-Route"}, {"U", "Subscription-State"}, {"Y", "Handover-Number"},
		{"TI", "P-Asserted-Temporary-Identity"},
	}
	mediaTypes    = table{{"a", "application"}, {"t", "text"}}
	mediaSubtypes = table{{"s", "sdp"}, {"p", "plain"}, {"z", "status"}, {"n", "nmea"}, {"b", "octet-stream"}, {"m", "xml"}}

	tagParams     = table{{"g", "tag"}}
	viaParams     = table{{"b", "branch"}, {"m", "maddr"}}
	uriParams     = table{{"m", "maddr"}}
	contactParams = table{{"e", "expires"}}
	typeParams    = table{{"s", "charset"}}
)
