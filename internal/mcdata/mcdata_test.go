package mcdata

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
)

func octets(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

func head(t Type, outcome uint8, elements ...Element) Message {
	return Message{
		t, outcome, time.Date(2024, 1, 1, 0, 0, 0, 0, time.UTC),
		ID(octets("11111111111141118111111111111111")), ID(octets("22222222222242228222222222222222")), elements,
	}
}

// Wireshark decodes these as described, with Alea's plug-in.
var vectors = []struct {
	hex     string
	message Message
}{
	{"01006592 00801111 11111111 41118111 11111111 11112222 22222222 42228222 22222222 222281",
		head(ShortData, 0, Element{ID: ReportRequest | 1})},
	{"01006592 00801111 11111111 41118111 11111111 11112222 22222222 42228222 22222222 22225100 0b736970 3a614078 2e6f7267",
		head(ShortData, 0, Element{Sender, []byte("sip:a@x.org")})},
	{"03017800 06016865 6c6c6f",
		Message{Type: Data, Elements: []Element{Payload{Text, []byte("hello")}.Element()}}},
	{"03027800 03060007 78000705 44444401 6c16",
		Message{Type: Data, Elements: []Element{Payload{Status, []byte{0, 7}}.Element(), Payload{Location, octets("444444016c16")}.Element()}}},
	{"05020065 92008011 11111111 11411181 11111111 11111122 22222222 22422282 22222222 222222",
		head(ShortDataNotification, Delivered)},
	{"02006592 00801111 11111111 41118111 11111111 11112222 22222222 42228222 22222222 2222a178 00120468 74747073 3a2f2f78 2e6f7267 2f662f31",
		head(File, 0, Element{ID: 0xa1}, Payload{FileURL, []byte("https://x.org/f/1")}.Element())},
}

func TestVectors(t *testing.T) {
	for i, v := range vectors {
		if got := v.message.Encode(); !bytes.Equal(got, octets(v.hex)) {
			t.Errorf("wrote %x\n want %s", got, v.hex)
		}
		m, err := Decode(octets(v.hex))
		if err != nil || fmt.Sprint(m) != fmt.Sprint(v.message) || m.WantsDelivery() != (i == 0) {
			t.Errorf("read %v, %v\nwant %v", m, err, v.message)
		}
		if _, err = Decode(octets(v.hex[:len(v.hex)-4])); err == nil {
			t.Errorf("%s was read without its end", v.hex)
		}
	}
	if _, err := Decode([]byte{0x41, 0}); !errors.Is(err, ErrProtected) {
		t.Error(err)
	}
}

func FuzzDecode(f *testing.F) {
	for _, v := range vectors {
		f.Add(octets(v.hex))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := Decode(data); err == nil && !bytes.Equal(m.Encode()[2:], data[2:]) {
			t.Fatalf("%x came back as %x", data, m.Encode())
		}
	})
}
