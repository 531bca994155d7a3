package gre

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
	"testing"
)

func octets(text string) []byte {
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return data
}

// An ICMP echo from 192.0.2.1 to 192.0.2.2, which Wireshark decodes with good checksums.
const echo = "4500001c 00014000 4001b6dc c0000201 c0000202 0800f7fd 00010001"

func TestEachFormOfTheHeader(t *testing.T) {
	datagram := octets("ffffffff" + echo)
	if Wrap(datagram); !bytes.Equal(datagram, octets("00000800"+echo)) {
		t.Errorf("%x", datagram)
	}
	for header, taken := range map[string]bool{
		"00000800": true, "20000800 00000007": true, "10000800 00000001": true, "80000800 77ff0000": true, "b0000800 47f70000 00000007 00000001": true,
		"80000800 77fe0000": false, "00010800": false, "40000800": false, "000086dd": false, "00006558": false,
	} {
		if got := Unwrap(octets(header + echo)); bytes.Equal(got, octets(echo)) != taken || !taken && got != nil {
			t.Errorf("%s gave %x", header, got)
		}
	}
}

const six = "20010db8000000000000000000000001 20010db8000000000000000000000002"

var packets = map[string]string{
	echo:        "{192.0.2.1 192.0.2.2 false invalid IP} true",
	echo + "00": "{192.0.2.1 192.0.2.2 false invalid IP} false",
	"4700001c 00000000 40110000 c0000201 c0000202 01830704 c0000203":        "{192.0.2.1 192.0.2.2 true invalid IP} true",
	"45000038 00000000 40010000 c6336401 c0000201 03040000 00000578" + echo: "{198.51.100.1 192.0.2.1 false 192.0.2.2} true",
	"60000000 00100040" + six + "2b000104 00000000 3b000400 00000000":       "{2001:db8::1 2001:db8::2 true invalid IP} true",
	"60000000 00303a40" + six + "02000000 00000500 60000000 00003b40" + six: "{2001:db8::1 2001:db8::2 false 2001:db8::2} true",
	"60000000 00303a40" + six + "80000000 00000500 60000000 00003b40" + six: "{2001:db8::1 2001:db8::2 false invalid IP} true",
}

func TestWhatAPacketSaysOfItsWay(t *testing.T) {
	for packet, want := range packets {
		if got := fmt.Sprint(Inspect(octets(packet))); got != want {
			t.Errorf("%s gave %s", packet, got)
		}
	}
}

func FuzzUnwrap(f *testing.F) {
	for packet := range packets {
		datagram := octets("00000000" + packet)
		Wrap(datagram)
		f.Add(datagram)
	}
	f.Fuzz(func(t *testing.T, datagram []byte) {
		if h, whole := Inspect(Unwrap(datagram)); whole && h.Source.Is6() != (datagram[2] == 0x86) {
			t.Fatalf("%x gave %v", datagram, h)
		}
	})
}
