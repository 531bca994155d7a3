package profile

import (
	"errors"
	"fmt"
	"testing"
)

func TestSDPNeedsOnlyAnAddressAndAPort(t *testing.T) {
	for text, want := range map[string]string{
		"o=192.0.2.1\nm=4000":                                  "192.0.2.1:4000 100 NVOC false",
		"o=192.0.2.1\nm=4000 8":                                "192.0.2.1:4000 8 PCMA false",
		"o=192.0.2.1\nm=pcmu 4000":                             "192.0.2.1:4000 0 PCMU false",
		"o=- 1 1 IN IP4 192.0.2.1\nm=audio 4000 RTP/AVP 96":    "192.0.2.1:4000 96 NVOC false",
		"o=192.0.2.1\nc=IN IP4 192.0.2.2\nm=4000 97 AMBE":      "192.0.2.2:4000 97 AMBE false",
		"o=192.0.2.1\nm=4000 100 NVOC\na=sendonly":             "192.0.2.1:4000 100 NVOC true",
		"o=192.0.2.1\nm=4000 100 NVOC\na=inactive\nm=5000 8 X": "192.0.2.1:4000 100 NVOC true",
	} {
		d, err := standard.SDP().Decode([]byte(text))
		if got := fmt.Sprintf("%s %d %s %v", d.Address, d.PayloadType, d.Codec, d.Deaf); err != nil || got != want {
			t.Errorf("%q gave %s, %v; want %s", text, got, err, want)
		}
	}
	if _, err := standard.SDP().Decode([]byte("o=192.0.2.1\nm=0 100 NVOC")); !errors.Is(err, ErrClosed) {
		t.Errorf("port 0 gave %v", err)
	}
}
