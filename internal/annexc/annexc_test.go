package annexc

import (
	"testing"

	"trunkgate/gateway"
)

func TestEveryValueThatOneSideGivesReachesTheOthers(t *testing.T) {
	for value := range 256 {
		cause := FromValue(value)
		again, status := Encode(cause)
		if again != value || status < 400 {
			t.Errorf("%#x is read as %q, which is sent as %#x with status %d", value, cause, again, status)
		}
	}
	for _, value := range []int{-1, 256} {
		if cause := FromValue(value); cause != gateway.CauseAbnormal {
			t.Errorf("%d is read as %q", value, cause)
		}
	}
}

func TestOnlyTheValuesOfTableC1HaveAMeaning(t *testing.T) {
	const table = "\x00\x03\x04\x05\x06\x09\x0b\x0c\x0e\x0f\x12\x13\x14\x15\x16\x18\x19\x1a\x1c\x1e\x20\x22\x23\x24" +
		"\x25\x26\x27\x2b\x2f\x30\x31\x32\x33\x34\x35\x44\x45\xa3\xa4\xa5\xa8\xa9\xaa\xb3"
	var known []byte
	for value := range 256 {
		if !Reserved(value) {
			known = append(known, byte(value))
		}
	}
	if string(known) != table {
		t.Errorf("got % x\nwant % x", known, table)
	}
}

func TestNoCauseOfTheCoreIsSentAsAbnormalForWantOfARow(t *testing.T) {
	for _, name := range gateway.Causes() {
		cause := gateway.Cause(name)
		if value, _ := Encode(cause); value == 0x26 && cause != gateway.CauseAbnormal {
			t.Errorf("%q has no row", cause)
		}
	}
}

func TestARefusalWithoutAValueIsReadByItsStatus(t *testing.T) {
	for status, want := range map[int]int{
		400: 0x12, 401: 0x06, 403: 0x0F, 404: 0x1E, 405: 0x0C, 408: 0x23, 410: 0x1E, 480: 0x22, 481: 0x16,
		486: 0x27, 488: 0x44, 500: 0x26, 501: 0x0C, 502: 0x03, 504: 0x03, 600: 0x27, 604: 0x1E, 606: 0x44,
	} {
		if got, _ := Encode(FromStatus(status)); got != want {
			t.Errorf("status %d gives %#x, want %#x", status, got, want)
		}
	}
}
