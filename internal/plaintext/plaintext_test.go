package plaintext

import (
	"bytes"
	"encoding/json"
	"testing"
)

func TestNothingThatSteersIsWrittenHoweverTheTextIsCut(t *testing.T) {
	const text = "指挥\t\x1b]0;x\a\r\nover\rwrite\u009b\x9b\u202e\u2028\x7f\n"
	const want = "指挥\t" + `\u001b]0;x\u0007` + "\r\n" + `over\u000dwrite\u009b` + "\ufffd" + `\u202e\u2028\u007f` + "\n"
	for cut := range len(text) {
		var screen bytes.Buffer
		w := &Writer{To: &screen}
		for _, piece := range []string{text[:cut], text[cut:]} {
			if n, err := w.Write([]byte(piece)); n != len(piece) || err != nil {
				t.Fatalf("wrote %d of %d octets: %v", n, len(piece), err)
			}
		}
		if screen.String() != want {
			t.Errorf("cut at %d: got %q, want %q", cut, &screen, want)
		}
	}
}

func TestJSONKeepsItsMeaning(t *testing.T) {
	const text = "\\\u009b2J\u202e\x7f\x1b"
	var screen bytes.Buffer
	if err := json.NewEncoder(&Writer{To: &screen}).Encode(text); err != nil {
		t.Fatal(err)
	}
	var back string
	if err := json.Unmarshal(screen.Bytes(), &back); err != nil || back != text {
		t.Errorf("%s came back as %q, %v", &screen, back, err)
	}
}
