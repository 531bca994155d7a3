package gateway

import (
	"errors"
	"strings"
	"testing"
)

func TestAnImportKeepsANameThatReadingHasTrimmed(t *testing.T) {
	d, _ := directoryOf([]Change{put(usersTable, "101", User{MDN: "101", ISI: 1, Name: "a\u2028b\u202e"})})
	rows := []ImportRow[UserEdit]{{Key: "101", Edit: UserEdit{Name: new("a\u2028b")}}}
	if done, err := d.ImportUsers(t.Context(), Import[UserEdit]{Rows: rows}); err != nil || done.Unchanged != 1 {
		t.Errorf("got %+v, %v", done, err)
	}
}

func TestAMaskIsNoNetwork(t *testing.T) {
	d, _ := directoryOf(nil)
	for _, mask := range []string{"255.255.255.0", "255.255.255.248", "0.0.0.255"} {
		_, err := d.checkNetwork(mask, "sip:a@b", nil)
		if refusal, refused := errors.AsType[*Refusal](err); !refused || !strings.Contains(refusal.Problem, "mask") {
			t.Errorf("%s gave %v", mask, err)
		}
	}
}
