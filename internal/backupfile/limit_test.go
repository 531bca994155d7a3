package backupfile

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"trunkgate/gateway"
)

func TestATableBeyondItsLimitIsFoundWithoutDecodingIt(t *testing.T) {
	for count, want := range map[int]string{20_000: "<nil>", 20_001: "is beyond the limit of 20000 aircraft"} {
		var file bytes.Buffer
		records := slices.Repeat([]gateway.Change{{Table: "aircraft", Key: "x", Value: []byte("{}")}}, count)
		if err := Write(&file, count, slices.Values(records)); err != nil {
			t.Fatal(err)
		}
		if _, err := Check(&file); fmt.Sprint(err) != want {
			t.Errorf("%d: got %v", count, err)
		}
	}
}
