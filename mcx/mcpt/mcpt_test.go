package mcpt

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
)

func by(ssrc uint32, m Message) Message {
	m.SSRC = ssrc
	return m
}

func acked(m Message) Message {
	m.WantsAck = true
	return m
}

func from(t Type) Message   { return Message{Type: t, SSRC: 0x11111111} }
func server(t Type) Message { return Message{Type: t, SSRC: 0x22222222} }

func octets(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

// Wireshark decodes these as described: floor control by itself, transmission control with Alea's plug-in.
var vectors = []struct {
	hex     string
	message Message
}{
	{"80cc0004 11111111 4d435054 00020500 0d028000",
		from(Request).WithOctets(Priority, 5, 0).WithNumber(Indicator, Normal)},
	{"80cc000c 11111111 4d435054 0002c800 060b7369 703a6140 782e6f72 67000000 0b0e0107 756e6b6e 6f776e00 01020304 0d021000",
		from(Request).WithOctets(Priority, 200, 0).WithText(UserID, "sip:a@x.org").WithTrack(Track{true, "unknown", []uint32{0x01020304}}).WithNumber(Indicator, Emergency)},
	{"80cc0009 11111111 4d435054 110c7369 703a6661 40782e6f 72670000 13070644 4444016c 16000000",
		from(Request).WithText(17, "sip:fa@x.org").WithText(19, "\x06\x44\x44\x44\x01\x6c\x16")},
	{"81cc0007 22222222 4d435054 0102001e 0e061111 11110000 00020500 0d028400",
		server(Granted).WithNumber(Duration, 30).WithSSRC(AudioSSRC, 0x11111111).WithOctets(Priority, 5, 0).WithNumber(Indicator, Normal|Queueing)},
	{"91cc0009 22222222 4d435054 0102001e 0b16000a 64697370 61746368 65720000 00000001 00000002",
		acked(server(Granted)).WithNumber(Duration, 30).WithTrack(Track{false, "dispatcher", []uint32{1, 2}})},
	{"82cc000a 22222222 4d435054 040b7369 703a6140 782e6f72 67000000 05020001 08020007 0e061111 11110000",
		server(Taken).WithText(Talker, "sip:a@x.org").WithNumber(Permission, 1).WithNumber(Sequence, 7).WithSSRC(AudioSSRC, 0x11111111)},
	{"92cc0009 22222222 4d435054 040c7369 703a626f 40782e6f 72670000 05020000 08020008 0d024000",
		acked(server(Taken)).WithText(Talker, "sip:bo@x.org").WithNumber(Permission, 0).WithNumber(Sequence, 8).WithNumber(Indicator, Broadcast)},
	{"82cc0012 22222222 4d435054 040b7369 703a6140 782e6f72 67000000 0d020080 0f1a020b 7369703a 6140782e 6f72670c 7369703a 626f4078 2e6f7267 100b0200 00111111 11333333 33000000",
		server(Taken).WithText(Talker, "sip:a@x.org").WithNumber(Indicator, 0x80).WithText(15, "\x02\x0bsip:a@x.org\x0csip:bo@x.org").WithText(16, "\x02\x00\x00\x11\x11\x11\x11\x33\x33\x33\x33")},
	{"83cc0003 22222222 4d435054 02020001",
		server(Deny).WithNumber(RejectCause, 1)},
	{"83cc0004 22222222 4d435054 020600ff 62757379",
		server(Deny).WithText(RejectCause, "\x00\xffbusy")},
	{"83cc0006 22222222 4d435054 02070007 66756c6c 21000000 0d028000",
		server(Deny).WithText(RejectCause, "\x00\x07full!").WithNumber(Indicator, Normal)},
	{"84cc0002 11111111 4d435054",
		from(Release)},
	{"94cc0007 11111111 4d435054 060b7369 703a6140 782e6f72 67000000 0d028000",
		acked(from(Release)).WithText(UserID, "sip:a@x.org").WithNumber(Indicator, Normal)},
	{"85cc0004 22222222 4d435054 08020009 0d028000",
		server(Idle).WithNumber(Sequence, 9).WithNumber(Indicator, Normal)},
	{"86cc0003 22222222 4d435054 02020004",
		server(Revoke).WithNumber(RejectCause, 4)},
	{"88cc0006 11111111 4d435054 060b7369 703a6140 782e6f72 67000000",
		from(QueuePositionRequest).WithText(UserID, "sip:a@x.org")},
	{"89cc0003 22222222 4d435054 03020205",
		server(QueuePositionInfo).WithOctets(QueueInfo, 2, 5)},
	{"8acc0004 22222222 4d435054 0a020002 0c020400",
		by(0x22222222, from(Release).Acknowledgement(FromControlling))},
	{"8bcc0003 11111111 4d435054 18028000",
		from(11).WithNumber(24, 0x8000)},
	{"8ecc0003 11111111 4d435054 15020000",
		from(14).WithNumber(21, 0)},
	{"8fcc0009 22222222 4d435054 060b7369 703a6140 782e6f72 67000000 0d020080 0e061111 11110000",
		server(15).WithText(UserID, "sip:a@x.org").WithNumber(Indicator, 0x80).WithSSRC(AudioSSRC, 0x11111111)},
	{"80cc0004 11111111 4d435630 00020500 0d028000",
		from(TransmissionRequest).WithOctets(Priority, 5, 0).WithNumber(Indicator, Normal)},
	{"82cc0006 11111111 4d435630 060b7369 703a6140 782e6f72 67000000",
		from(TransmissionRelease).WithText(UserID, "sip:a@x.org")},
	{"84cc0007 11111111 4d435630 040b7369 703a6140 782e6f72 67000000 13020300",
		from(ReceiveRequest).WithText(Talker, "sip:a@x.org").WithOctets(19, 3, 0)},
	{"90cc0007 22222222 4d435631 0102001e 0e061111 11110000 18063333 33330000",
		acked(server(TransmissionGranted)).WithNumber(Duration, 30).WithSSRC(AudioSSRC, 0x11111111).WithSSRC(OtherVideoSSRC, 0x33333333)},
	{"81cc0003 22222222 4d435631 02020001",
		server(TransmissionRejected).WithNumber(RejectCause, 1)},
	{"84cc0003 22222222 4d435631 02020004",
		server(TransmissionRevoked).WithNumber(RejectCause, 4)},
	{"86cc0007 22222222 4d435631 040b7369 703a6140 782e6f72 67000000 05020001",
		server(TransmissionNotification).WithText(Talker, "sip:a@x.org").WithNumber(Permission, 1)},
	{"87cc0007 22222222 4d435631 0f020001 040b7369 703a6140 782e6f72 67000000",
		server(ReceiveResponse).WithNumber(Result, 1).WithText(Talker, "sip:a@x.org")},
	{"8ecc0006 22222222 4d435631 040b7369 703a6140 782e6f72 67000000",
		server(TransmissionEndNotify).WithText(Talker, "sip:a@x.org")},
	{"8fcc0003 22222222 4d435631 08020009",
		server(TransmissionIdle).WithNumber(Sequence, 9)},
	{"80cc0006 11111111 4d435632 040b7369 703a6140 782e6f72 67000000",
		from(TransmissionEndRequest).WithText(Talker, "sip:a@x.org")},
	{"81cc0006 22222222 4d435632 040b7369 703a6140 782e6f72 67000000",
		server(TransmissionEndResponse).WithText(Talker, "sip:a@x.org")},
	{"84cc0006 11111111 4d435632 0a020000 10064d43 56310000 0c020600",
		by(0x11111111, server(TransmissionNotification).Acknowledgement(FromParticipant))},
}

func TestVectors(t *testing.T) {
	var all []byte
	for _, v := range vectors {
		if got := v.message.Encode(); !bytes.Equal(got, octets(v.hex)) {
			t.Errorf("wrote %x\n want %s", got, v.hex)
		}
		all = append(all, octets(v.hex)...)
	}
	messages, err := Decode(all)
	if err != nil || len(messages) != len(vectors) {
		t.Fatal(len(messages), err)
	}
	for i, m := range messages {
		if got, want := fmt.Sprint(m), fmt.Sprint(vectors[i].message); got != want {
			t.Errorf("read %s\nwant %s", got, want)
		}
	}
	got := fmt.Sprintln(messages[1].Track(), messages[4].Track(), messages[1].Text(UserID), messages[3].SSRCOf(AudioSSRC),
		messages[17].Acknowledges(Release), messages[17].Acknowledges(Granted), messages[33].Acknowledges(TransmissionNotification), messages[33].Acknowledges(Revoke))
	if want := "{true unknown [16909060]} {false dispatcher [1 2]} sip:a@x.org 286331153 true false true false\n"; got != want {
		t.Errorf("got %swant %s", got, want)
	}
}

func TestWhatPeersReallySend(t *testing.T) {
	// A receiver report, then a request with a long unknown field, an early ID for its priority, and a field that is cut short.
	messages, err := Decode(octets("80c90001 11111111 80cc0006 11111111 4d435054 c0000201 02000000 66020900 06ff7369"))
	if err != nil || len(messages) != 1 {
		t.Fatal(messages, err)
	}
	if priority, _ := messages[0].Octet(Priority); priority != 9 || messages[0].Text(UserID) != "" {
		t.Error(messages[0])
	}
	for _, bad := range []string{"80cc0003 11111111 4d435054", "40cc0002 11111111 4d435054", "80cc"} {
		if _, err = Decode(octets(bad)); err == nil {
			t.Errorf("%s was read", bad)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, v := range vectors {
		f.Add(octets(v.hex))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		messages, _ := Decode(data)
		for _, m := range messages {
			again, err := Decode(m.WithTrack(m.Track()).Encode())
			if err != nil || len(again) != 1 || again[0].Type != m.Type || again[0].Text(UserID) != m.Text(UserID) || fmt.Sprint(again[0].Track()) != fmt.Sprint(m.Track()) {
				t.Fatalf("%v came back as %v, %v", m, again, err)
			}
		}
	})
}
