package tbcp

import (
	"bytes"
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"unicode/utf8"
)

const client, server = 0x11111111, 0x22222222

// These octets decode to the same values in tshark 4.0.17.
var vectors = []struct {
	name, hex string
	message   Message
}{
	{"bare request", "80cc0002 11111111 506f4331", Message{Type: Request, SSRC: client}},
	{"request with priority", "80cc0003 11111111 506f4331 66020002", Message{Type: Request, SSRC: client, Priority: High}},
	{"request with time", "80cc0006 11111111 506f4331 66020003 6708e93c 7f008000 00000000", Message{Type: Request, SSRC: client, Priority: PreEmptive, Timestamp: 0xe93c7f0080000000}},
	{"granted", "81cc0003 22222222 506f4331 6502001e", Message{Type: Granted, SSRC: server, StopTalking: 30}},
	{"granted with participants", "81cc0004 22222222 506f4331 6502001e 64020005", Message{Type: Granted, SSRC: server, StopTalking: 30, Participants: 5}},
	{"taken without name", "82cc0007 22222222 506f4331 11111111 010e7369 703a616e 6e614078 2e6f7267", Message{Type: Taken, SSRC: server, TalkerSSRC: client, URI: "sip:anna@x.org"}},
	{"taken with name", "82cc0009 22222222 506f4331 11111111 010b7369 703a6140 782e6f72 67020541 6c696365 64020005", Message{Type: Taken, SSRC: server, TalkerSSRC: client, URI: "sip:a@x.org", Name: "Alice", Participants: 5}},
	{"taken wanting ack, with fill", "92cc0009 22222222 506f4331 11111111 010b7369 703a6140 782e6f72 67020241 6c000000 64020005", Message{Type: TakenWantingAck, SSRC: server, TalkerSSRC: client, URI: "sip:a@x.org", Name: "Al", Participants: 5}},
	{"deny", "83cc0003 22222222 506f4331 01000000", Message{Type: Deny, SSRC: server, DenyReason: DenyTaken}},
	{"deny with phrase", "83cc0004 22222222 506f4331 05066c69 7374656e", Message{Type: Deny, SSRC: server, DenyReason: DenyListenOnly, Phrase: "listen"}},
	{"release", "84cc0003 11111111 506f4331 12340000", Message{Type: Release, SSRC: client, LastSequence: 4660}},
	{"release ignoring the number", "84cc0003 11111111 506f4331 00008000", Message{Type: Release, SSRC: client, IgnoreSequence: true}},
	{"idle", "85cc0002 22222222 506f4331", Message{Type: Idle, SSRC: server}},
	{"revoke, too long", "86cc0003 22222222 506f4331 0002000a", Message{Type: Revoke, SSRC: server, RevokeReason: RevokeTooLong, RetryAfter: 10}},
	{"revoke, pre-empted", "86cc0003 22222222 506f4331 00040000", Message{Type: Revoke, SSRC: server, RevokeReason: RevokePreEmpted}},
	{"ack of taken", "87cc0003 11111111 506f4331 90000000", Message{Type: Ack, SSRC: client, Acked: TakenWantingAck}},
	{"ack of connect", "87cc0003 11111111 506f4331 78010000", Message{Type: Ack, SSRC: client, Acked: Connect, AckReason: 1}},
	{"ack of disconnect", "87cc0003 11111111 506f4331 58000000", Message{Type: Ack, SSRC: client, Acked: Disconnect}},
	{"queue status request", "88cc0002 11111111 506f4331", Message{Type: QueueStatusRequest, SSRC: client}},
	{"queue status response", "89cc0003 22222222 506f4331 01000200", Message{Type: QueueStatusResponse, SSRC: server, Priority: Normal, Position: 2}},
	{"disconnect", "8bcc0002 22222222 506f4331", Message{Type: Disconnect, SSRC: server}},
	{"connect", "8fcc000f 22222222 506f4331 f8000380 010b7369 703a6140 782e6f72 67020241 6c010b73 69703a73 40782e6f 72670202 4731010b 7369703a 6740782e 6f726700", Message{
		Type: Connect, SSRC: server, SessionType: 3, OverrideManualAnswer: true,
		URI: "sip:a@x.org", Name: "Al", SessionURI: "sip:s@x.org", GroupName: "G1", GroupURI: "sip:g@x.org",
	}},
}

func octets(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func TestVectors(t *testing.T) {
	for _, v := range vectors {
		t.Run(v.name, func(t *testing.T) {
			if got := v.message.Encode(); !bytes.Equal(got, octets(v.hex)) {
				t.Errorf("encoded %x, want %s", got, v.hex)
			}
			if got, err := Decode(octets(v.hex)); err != nil || len(got) != 1 || got[0] != v.message {
				t.Errorf("decoded %+v, %v; want %+v", got, err, v.message)
			}
		})
	}
}

func TestDecodePassesOverWhatItDoesNotKnow(t *testing.T) {
	got, err := Decode(octets("80c90001 11111111" + // receiver report
		"8acc0002 11111111 506f4331" + // unknown subtype
		"80cc0002 11111111 4d435054" + // another application
		"81cc0002 22222222 506f4331" + // Granted without its item
		"80cc0004 11111111 506f4331 7002abcd 66020002" + // unknown item
		"82cc0005 22222222 506f4331 11111111 01016101 01670000")) // second URI
	want := []Message{{Type: Granted, SSRC: server}, {Type: Request, SSRC: client, Priority: High}, {Type: Taken, SSRC: server, TalkerSSRC: client, URI: "a"}}
	if err != nil || len(got) != 3 || got[0] != want[0] || got[1] != want[1] || got[2] != want[2] {
		t.Fatalf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestDecodeRefusesTruncation(t *testing.T) {
	for _, text := range []string{"80", "00cc0002 11111111 506f4331", "80cc0003 11111111 506f4331", "84cc0002 11111111 506f4331", "80cc0003 11111111 506f4331 66080002", "83cc0003 22222222 506f4331 01090000"} {
		if got, err := Decode(octets(text)); !errors.Is(err, errMalformed) {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
}

func TestALongNameIsCutBetweenCharacters(t *testing.T) {
	got, err := Decode(Message{Type: Taken, URI: "u", Name: "a" + strings.Repeat("消", 100)}.Encode())
	if err != nil || len(got[0].Name) != 253 || !utf8.ValidString(got[0].Name) {
		t.Fatalf("got %+v, %v", got, err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, v := range vectors {
		f.Add(octets(v.hex))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		messages, _ := Decode(data)
		for _, m := range messages {
			if again, err := Decode(m.Encode()); err != nil || len(again) != 1 || again[0] != m {
				t.Fatalf("%+v came back as %+v, %v", m, again, err)
			}
		}
	})
}
