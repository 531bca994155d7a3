package admin

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"reflect"
	"slices"
	"sync"
	"time"
)

// A turn lets requests that cost much memory run one at a time, so that their costs do not add up.
// Its zero value is free.
type turn struct {
	once  sync.Once
	taken chan struct{}
}

var errBusy = errors.New("another large request is still being served; nothing was changed, so try again")

// take waits for the turn until the context ends.
func (t *turn) take(ctx context.Context) (done func(), err error) {
	t.once.Do(func() { t.taken = make(chan struct{}, 1) })
	select {
	case t.taken <- struct{}{}:
		return func() { <-t.taken }, nil
	case <-ctx.Done():
		return nil, errBusy
	}
}

// answersAtLength reports whether a route's answer grows with the directory or a journal. Each such route has a
// turn of its own. Calls and alarms are not among them, so nothing can hold up the sight of an emergency.
func answersAtLength(pattern string) bool {
	return slices.Contains([]string{
		"GET /v1/users", "GET /v1/groups", "GET /v1/aircraft", "GET /v1/registrations", "GET /v1/positions",
		"GET /v1/orders", "GET /v1/backup", "GET /v1/trace",
		"GET /v1/records", "GET /v1/records/stats", "GET /v1/audit", "GET /v1/alarms/history",
	}, pattern)
}

const (
	// stallTime is how long a client that has a turn may take nothing of its answer, and answerTime all of it.
	stallTime  = 10 * time.Second
	answerTime = time.Minute
)

// impatient gives up on a client that has stopped reading, so that the turn passes on.
type impatient struct {
	http.ResponseWriter
	ends time.Time
}

func impatiently(w http.ResponseWriter) impatient { return impatient{w, time.Now().Add(answerTime)} }

func (w impatient) Write(p []byte) (written int, err error) {
	for piece := range slices.Chunk(p, 64<<10) {
		deadline := time.Now().Add(min(stallTime, time.Until(w.ends)))
		_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(deadline) // Not every writer can stall.
		n, err := w.ResponseWriter.Write(piece)
		written += n
		if err != nil {
			return written, err
		}
	}
	return written, nil
}

// replyAtLength is reply for an answer that may be a long list. That is encoded one element at a time, where the
// encoder would hold all of it several times over.
func replyAtLength[T any](w http.ResponseWriter, body T) {
	w = impatiently(w)
	list := reflect.ValueOf(body)
	if list.Kind() != reflect.Slice || list.Len() == 0 {
		reply(w, http.StatusOK, body)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	out := bufio.NewWriterSize(w, 64<<10)
	before := byte('[')
	for i := range list.Len() {
		element, err := json.Marshal(list.Index(i).Addr().Interface())
		_ = out.WriteByte(before) // The next write reports its failure.
		if _, gone := out.Write(element); err != nil || gone != nil {
			panic(http.ErrAbortHandler) // Half a list must not pass for a whole one.
		}
		before = ','
	}
	_, _ = out.WriteString("]\n")
	_ = out.Flush() // The client has gone.
}
