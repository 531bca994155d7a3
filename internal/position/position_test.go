package position

import (
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"strings"
	"testing"
)

// Packed from the standard's tables with Python's struct module: the header,
// the number, the coordinates, speed to accuracy, and the time.
const (
	report     = "5a5a003901000000 3332383230323030000000000000000000000000 405dc7e1693c03bc40411dc0b1359792 0003010e0203000a 07ea08010d0509"
	push       = "aaaacccc220000000033 3332383230323030000000000000000000000000 405dc7e1693c03bc40411dc0b1359792 0003010e0203000a 07ea08010d0509"
	littlePush = "aaaacccc002233000000 3332383230323030000000000000000000000000 bc033c69e1c75d40929735b1c01d4140 00030e0102030a00 ea0708010d0509"
)

var fix = Fix{Valid: true, Longitude: 119.123133, Latitude: 34.232443, Speed: 3, Heading: 270, Altitude: 515, Accuracy: 10, Clock: [6]int{2026, 8, 1, 13, 5, 9}}

func octets(text string) []byte {
	data, _ := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	return data
}

func TestTable24(t *testing.T) {
	if number, got, err := DecodeReport(octets(report)); err != nil || number != "32820200" || got != fix || len(octets(report)) != 59 {
		t.Errorf("decoded %s %+v, %v", number, got, err)
	}
	if got := EncodeReport("32820200", fix); string(got) != string(octets(report)) {
		t.Errorf("encoded %x", got)
	}
	for _, bad := range []string{report[:len(report)-2], report + "00", "5b" + report[2:], strings.Replace(report, "003901", "003b01", 1), strings.Replace(report, "003901", "003902", 1)} {
		if _, _, err := DecodeReport(octets(bad)); err == nil {
			t.Errorf("%s was read", bad)
		}
	}
}

func TestAnnexE(t *testing.T) {
	for want, order := range map[string]binary.AppendByteOrder{push: binary.BigEndian, littlePush: binary.LittleEndian} {
		if got := EncodePush("32820200", fix, order); string(got) != string(octets(want)) || len(got) != 61 {
			t.Errorf("%v: got %x, want %s", order, got, want)
		}
	}
}

func TestAnInvalidFixStaysInvalid(t *testing.T) {
	for _, change := range [][2]string{{"0203000a", "0203ffff"}, {" 405d", " 7ff8"}, {" 405d", " 407d"}} {
		_, f, err := DecodeReport(octets(strings.Replace(report, change[0], change[1], 1)))
		if pushed := hex.EncodeToString(EncodePush("32820200", f, binary.BigEndian)); err != nil || f.Valid || !strings.Contains(pushed, "0203ffff07ea") {
			t.Errorf("with %s: %+v, %v, pushed as %s", change[1], f, err, pushed)
		}
	}
}

func FuzzDecodeReport(f *testing.F) {
	f.Add(octets(report))
	f.Fuzz(func(t *testing.T, data []byte) {
		if number, fix, err := DecodeReport(data); err == nil {
			_, again, _ := DecodeReport(EncodeReport(number, fix))
			if _, err = json.Marshal(fix); err != nil || again != fix {
				t.Fatalf("%+v came back as %+v, %v", fix, again, err)
			}
		}
	})
}

func TestReadingAnnexE(t *testing.T) {
	for text, order := range map[string]binary.ByteOrder{push: binary.BigEndian, littlePush: binary.LittleEndian} {
		number, got, rest, err := DecodePush(octets(text), order)
		if number != "32820200" || got != fix || len(rest) > 0 || err != nil {
			t.Errorf("%v: got %s %+v %x, %v", order, number, got, rest, err)
		}
	}
	withSpare := strings.Replace(push, "00000033", "00000035", 1) + "abcd"
	_, got, rest, err := DecodePush(octets(withSpare+push), binary.BigEndian)
	if got != fix || string(rest) != string(octets(push)) {
		t.Errorf("with a spare field and a second record: got %+v %x, %v", got, rest, err)
	}
	for _, bad := range []string{
		push[:len(push)-2], littlePush, report + "0000", withSpare[:len(withSpare)-2],
		strings.Replace(push, "00000033", "00000032", 1), strings.Replace(push, "00000033", "ffffffff", 1),
		strings.Replace(push, " 3332", " 3c32", 1),
	} {
		if _, _, _, err := DecodePush(octets(bad), binary.BigEndian); err == nil {
			t.Errorf("%s was read", bad)
		}
	}
}

func FuzzDecodePush(f *testing.F) {
	f.Add(octets(push + push))
	f.Fuzz(func(t *testing.T, data []byte) {
		if number, fix, rest, err := DecodePush(data, binary.BigEndian); err == nil {
			_, again, _, _ := DecodePush(EncodePush(number, fix, binary.BigEndian), binary.BigEndian)
			if _, err = json.Marshal(fix); err != nil || again != fix || len(rest) >= len(data) {
				t.Fatalf("%+v came back as %+v, %v", fix, again, err)
			}
		}
	})
}
