package mcbody

import (
	"encoding/xml"
	"fmt"
	"math"
	"strings"
	"testing"
)

const (
	info = `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><session-type>prearranged</session-type>` +
		`<mcptt-request-uri type="Normal"><mcpttURI>sip:g@x.org</mcpttURI></mcptt-request-uri>` +
		`<mcptt-calling-user-id type="Normal"><mcpttURI>sip:a@x.org</mcpttURI></mcptt-calling-user-id>` +
		`<emergency-ind type="Normal"><mcpttBoolean>true</mcpttBoolean></emergency-ind></mcptt-Params></mcpttinfo>`
	list     = `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:b@x.org"></entry></list></resource-lists>`
	presence = `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:g@x.org"><tuple id="sip:a@x.org"><status>` +
		`<m:affiliation client="urn:uuid:11111111-1111-4111-8111-111111111111"></m:affiliation></status></tuple><m:p-id>p1</m:p-id></presence>`
	location = `<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Report ReportType="NonEmergency"><CurrentLocation><CurrentCoordinate>` +
		`<longitude type="Normal"><threebytes>93206</threebytes></longitude><latitude type="Normal"><threebytes>4473924</threebytes></latitude>` +
		`</CurrentCoordinate></CurrentLocation></Report></location-info>`
)

func TestDocumentsBothWays(t *testing.T) {
	body := Body{{Voice.InfoType(), []byte(info)}, {RecipientsType, []byte(list)}, {PresenceType, []byte(presence)}, {LocationType, []byte(location)}}
	i, _ := body.Info()
	p, _ := body.Presence()
	l, _ := body.Location()
	if i != (Info{Service: Voice, Kind: Prearranged, Target: "sip:g@x.org", Caller: "sip:a@x.org", Emergency: True}) || *l.Point != PointAt(48, 2) {
		t.Fatal(i, l)
	}
	for n, part := range []Part{i.Part(), RecipientPart(body.Recipient()), p.Part(Voice), l.Part()} {
		if part.Type != body[n].Type || string(part.Data) != xml.Header+string(body[n].Data) {
			t.Errorf("wrote %s\n want %s", part.Data, body[n].Data)
		}
	}
}

func TestInfoAsPeersWriteIt(t *testing.T) {
	loose := `<v:mcvideoinfo xmlns:v="x"><v:mcvideo-Params><v:anyExt><v:emergency-ind> 1 </v:emergency-ind></v:anyExt>
	<v:mcvideo-request-uri> sip:g@x.org </v:mcvideo-request-uri><v:session-type>chat</v:session-type></v:mcvideo-Params></v:mcvideoinfo>`
	if got, err := (Body{{Video.InfoType(), []byte(loose)}}).Info(); got != (Info{Service: Video, Kind: Chat, Target: "sip:g@x.org", Emergency: True}) {
		t.Error(got, err)
	}
}

func TestTextStaysText(t *testing.T) {
	want := Info{Service: Data, Caller: `sip:a&b</mcdataURI><x y="`, Emergency: False}
	if got, err := (Body{want.Part()}).Info(); got != want {
		t.Error(got, err)
	}
}

func TestPointsInEveryQuarter(t *testing.T) {
	for _, place := range [][2]float64{{39.9, 116.4}, {-33.9, 151.2}, {40.7, -74}, {-90, -180}, {0, 0}} {
		if latitude, longitude := PointAt(place[0], place[1]).Degrees(); math.Abs(latitude-place[0])+math.Abs(longitude-place[1]) > 2e-5 {
			t.Errorf("%v came back as %v, %v", place, latitude, longitude)
		}
	}
	if p := PointAt(-48, -2); p != (Point{1<<23 + 4473924, 1<<24 - 93207}) {
		t.Error(p)
	}
}

const mixed = "preamble\r\n--b\r\ncontent-type: Application/A; x=y\r\n\r\n\r\n\x00 \r\n\r\n--b\r\nContent-Type: application/b\r\nContent-Transfer-Encoding: BASE64\r\n\r\nAQID\r\n--b--"

func TestBinaryPartsAreNeverTrimmed(t *testing.T) {
	body, err := Split(`multipart/mixed; boundary="b"`, []byte(mixed))
	if got := fmt.Sprintf("%q %v", body, err); got != `[{"application/a" "\r\n\x00 \r\n"} {"application/b" "\x01\x02\x03"}] <nil>` {
		t.Error(got)
	}
	for _, bad := range []string{mixed[:60], "no boundary", strings.Repeat("--b\r\n\r\nx\r\n", 20) + "--b--"} {
		if body, err = Split("multipart/mixed;boundary=b", []byte(bad)); err == nil {
			t.Errorf("%q gave %q", bad, body)
		}
	}
}

func FuzzBody(f *testing.F) {
	for _, seed := range []string{mixed, info, list, presence, location} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = Split("multipart/mixed;boundary=b", data)
		body := Body{{Voice.InfoType(), data}, {RecipientsType, data}, {PresenceType, data}, {LocationType, data}, {ConferenceType, data}}
		if again, err := Split(body.Join()); err != nil || fmt.Sprint(again) != fmt.Sprint(body) {
			t.Fatalf("%q came back as %q, %v", body, again, err)
		}
		_, _ = body.Presence()
		_, _ = body.Location()
		_, _ = body.Recipient(), body.Connected()
		if i, err := body.Info(); err == nil {
			if again, _ := (Body{i.Part()}).Info(); again != i {
				t.Fatalf("%+v came back as %+v", i, again)
			}
		}
	})
}
