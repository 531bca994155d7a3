package backupfile

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"

	"trunkgate/gateway"
)

// These octets are format 1, with the checksum from sha256sum.
const format1 = `trunkgate backup
{"format":1,"records":1}
{"t":"t","k":"a","v":1}
sha256 25669e3f6c7f3eccf550610c0547833734a8c6620a17f9d69488f1bbb2ea0887
`

func TestFormat1IsReadAndWritten(t *testing.T) {
	var records []gateway.Change
	for record, err := range Records(strings.NewReader(format1)) {
		if err != nil {
			t.Fatal(err)
		}
		records = append(records, record)
	}
	var written strings.Builder
	if err := Write(&written, len(records), slices.Values(records)); err != nil || written.String() != format1 {
		t.Errorf("wrote %s, %v", &written, err)
	}
}

func TestAnyChangeIsAFault(t *testing.T) {
	for i := range len(format1) {
		changed := []byte(format1)
		changed[i] ^= 1
		for _, file := range [][]byte{changed, changed[:i], []byte(format1 + format1[i:])} {
			_, err := Check(bytes.NewReader(file))
			if _, isFault := errors.AsType[Fault](err); !isFault {
				t.Fatalf("%q gave %v", file, err)
			}
		}
	}
}

// endless repeats a text, and counts what has been read.
type endless struct {
	text string
	read int
}

func (e *endless) Read(into []byte) (int, error) {
	n := copy(into, e.text[e.read%len(e.text):])
	e.read += n
	return n, nil
}

func TestAnEndlessFileIsRefusedEarly(t *testing.T) {
	for _, c := range []struct{ head, repeated, want string }{
		{"", "\x00", "is not a file"},
		{Mark, "x", "longer than the limit"},
		{Mark + `{"format":1,"records":9999999}` + "\n", "{}\n", "the limit is 1120000"},
		{Mark + `{"format":1,"records":5}` + "\n", "{}\n", "checksum"},
	} {
		rest := &endless{text: c.repeated}
		_, err := Check(io.MultiReader(strings.NewReader(c.head), rest))
		if err == nil || !strings.Contains(err.Error(), c.want) || rest.read > maxLine {
			t.Errorf("%q: %v after %d octets", c.head, err, rest.read)
		}
	}
}

func FuzzRecords(f *testing.F) {
	f.Add(format1)
	f.Fuzz(func(t *testing.T, file string) {
		for _, err := range Records(strings.NewReader(file)) {
			if err != nil {
				return
			}
		}
		if !strings.Contains(file, "\nsha256 ") {
			t.Fatalf("%q was read without a checksum", file)
		}
	})
}
