package admin

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"trunkgate/gateway"
)

func TestABodyIsMeasuredBeforeItIsDecoded(t *testing.T) {
	limit := bodyLimit{octets: 200, rows: 3, items: 2, text: 10}
	for body, want := range map[string]string{
		`{"rows":[{"key":"一,[\"{"},{},{"edit":{"groups":["1","2"]}}]}`: "",
		`{"rows":[{},null,{},{}]}`:                                     "limit of 3 entries",
		`{"rows":[{"edit":{"groups":["1","2","3"]}}]}`:                 "limit of 2 items",
		`{"rows":[{"key":"12345678901"}]}`:                             "limit of 10 octets",
		`{"rows":` + strings.Repeat("[", 20):                           "nested deeper",
		strings.Repeat(" ", 200) + "{}":                                "limit of 200 octets",
		"{\"rows\":[{\"key\":\"\xd5\xc5\"}]}":                          "is not UTF-8",
		`{"prune":true} {"dry_run":true}`:                              "more after its value",
	} {
		_, err := decodeBody[gateway.Import[gateway.UserEdit]](strings.NewReader(body), limit)
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s gave %v, want %q", body, err, want)
		}
	}
}

func TestLongAnswersTakeTurnsAndHoldUpNoOtherRoute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		mux, entered, finish := &router{}, make(chan struct{}, 2), make(chan struct{})
		route(mux, "GET /v1/users", func(*http.Request, None) ([]string, error) {
			entered <- struct{}{}
			<-finish
			return []string{"a", "b"}, nil
		})
		route(mux, "GET /v1/calls", func(*http.Request, None) ([]string, error) { return []string{"a", "b"}, nil })
		get := func(path string) {
			answer := httptest.NewRecorder()
			mux.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, path, nil))
			var list []string
			if err := json.Unmarshal(answer.Body.Bytes(), &list); err != nil || !slices.Equal(list, []string{"a", "b"}) {
				t.Errorf("%s gave %s", path, answer.Body)
			}
		}
		var requests sync.WaitGroup
		requests.Go(func() { get("/v1/users") })
		requests.Go(func() { get("/v1/users") })
		synctest.Wait()
		if len(entered) != 1 {
			t.Errorf("%d requests are served at once, want 1", len(entered))
		}
		get("/v1/calls")
		close(finish)
		requests.Wait()
	})
}

func TestAWaitForATurnEnds(t *testing.T) {
	var one turn
	done, _ := one.take(t.Context())
	defer done()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := one.take(ctx); !errors.Is(err, errBusy) {
		t.Errorf("got %v, want %v", err, errBusy)
	}
}
