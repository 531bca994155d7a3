package admin

import (
	"encoding/json"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"trunkgate/gateway"
)

func TestADaemonThatWouldLiftKillsIsNotGivenARestore(t *testing.T) {
	dir := t.TempDir()
	listener, err := Listen(dir)
	if err != nil {
		t.Fatal(err)
	}
	// The first release decodes the body in this way.
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		decoder := json.NewDecoder(r.Body)
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&struct{ File []byte }{}); err != nil {
			reply(w, http.StatusBadRequest, Problem{Message: "request body: " + err.Error()})
			return
		}
		reply(w, http.StatusOK, Restored{})
	})}
	go func() { _ = server.Serve(listener) }()
	defer func() { _ = server.Close() }()
	for _, options := range []Restore{{}, {DryRun: true}, {Revive: true}} {
		_, err := SendRestore(t.Context(), Client{dir}, strings.NewReader("backup"), options)
		if !errors.Is(err, ErrOlderDaemon) {
			t.Errorf("%+v: got %v", options, err)
		}
	}
}

func TestWhatTheLastFourRestoresReplacedIsKept(t *testing.T) {
	path := filepath.Join(t.TempDir(), undoFile)
	for _, key := range []string{"first", "second", "third", "fourth", "fifth"} {
		if err := keepUndo(path, 1, slices.Values([]gateway.Change{{Table: "users", Key: key}})); err != nil {
			t.Fatal(err)
		}
	}
	for suffix, want := range map[string]string{"": "fifth", ".1": "fourth", ".3": "second", ".4": ""} {
		text, err := os.ReadFile(path + suffix)
		if !strings.Contains(string(text), want) || (err != nil) != (want == "") {
			t.Errorf("%q holds %q: %v", suffix, text, err)
		}
	}
}
