package admin

import (
	"bytes"
	"encoding/json"
	"io"
	"strings"
	"testing"
)

func readWholeRestore(body string) (Restore, error) {
	var file []byte
	in, err := readRestore(strings.NewReader(body), func(r io.Reader) (err error) {
		file, err = io.ReadAll(r)
		return err
	})
	in.File = file
	return in, err
}

func TestARestoreIsReadHoweverItsJSONIsWritten(t *testing.T) {
	for _, body := range []string{
		`{"file":"+/8=","dry_run":true}`,
		"{ \"dry_run\": true,\n  \"file\" : \"\\u002B\\/8\\u003d\\n\" }\n",
	} {
		if in, err := readWholeRestore(body); err != nil || string(in.File) != "\xfb\xff" || !in.DryRun || in.Revive {
			t.Errorf("%s: %+v, %v", body, in, err)
		}
	}
	for _, body := range []string{
		``, `{}`, `{"file":"QQ==`, `{"file":"QQ=="`, `{"file":"Q!=="}`, `{"file":"QQ==","dryrun":true}`,
		`{"file":"QQ==","file":"Qg=="}`, `{"x":{"file":"QQ=="}}`,
	} {
		if _, err := readWholeRestore(body); err == nil {
			t.Errorf("%s was read", body)
		}
	}
}

func FuzzRestoreBody(f *testing.F) {
	f.Add(`{"revive":true,"file":"QUJD\/w=="}`)
	f.Fuzz(func(t *testing.T, body string) {
		ours, err := readWholeRestore(body)
		var theirs Restore
		if err != nil || json.Unmarshal([]byte(body), &theirs) != nil || len(theirs.File) == 0 {
			return
		}
		if !bytes.Equal(ours.File, theirs.File) || ours.DryRun != theirs.DryRun || ours.Revive != theirs.Revive {
			t.Fatalf("%+v, where encoding/json reads %+v", ours, theirs)
		}
	})
}
