package admin

import (
	"net/url"
	"testing"
)

func TestRecordsAreFilteredByAnyCauseThatTheyShow(t *testing.T) {
	for cause, fit := range map[string]bool{
		"": true, "no_answer": true, "reserved_0xfe": true, "reserved_0x44": false, "reserved_0x": false, "noanswer": false,
	} {
		if err := checkCause(url.Values{"cause": {cause}}); (err == nil) != fit {
			t.Errorf("%q gave %v", cause, err)
		}
	}
}
