package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

const (
	// smallBody is what every connection may have decoded at the same time. A larger body waits for a turn.
	smallBody = 64 << 10
	// maxListed bounds the elements of the lists in an ordinary body, and maxNesting the depth of any body.
	maxListed  = 10_000
	maxNesting = 16
	// bodyTime is how long a body may take to arrive, once its turn has come.
	bodyTime = 30 * time.Second
)

// A bodyLimit bounds what decoding a body can cost. Its size alone does not, since "{}," becomes a whole row.
type bodyLimit struct {
	octets int64
	// rows bounds the elements of the body's own lists, and items those of the lists within them.
	rows, items int
}

func (l bodyLimit) tooLarge() error {
	return fmt.Errorf("is larger than the limit of %d octets", l.octets)
}

func badBody(err error) error {
	return denial{http.StatusBadRequest, fmt.Errorf("request body: %.300s", err.Error())}
}

// awaitBody takes a turn for a request whose body is not small. The caller must call done.
func awaitBody(w http.ResponseWriter, r *http.Request, t *turn) (body io.Reader, done func(), err error) {
	start, err := io.ReadAll(io.LimitReader(r.Body, smallBody+1))
	if err != nil {
		return nil, nil, badBody(err)
	}
	if len(start) <= smallBody {
		return bytes.NewReader(start), func() {}, nil
	}
	if done, err = t.take(r.Context()); err != nil {
		return nil, nil, err
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(bodyTime)) // Without deadlines, none has passed.
	return io.MultiReader(bytes.NewReader(start), r.Body), done, nil
}

// decodeBody takes an empty body for the zero value.
func decodeBody[In any](body io.Reader, limit bodyLimit) (in In, err error) {
	decoder := json.NewDecoder(&measured{from: body, limit: limit})
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&in); err != nil && !errors.Is(err, io.EOF) {
		return in, badBody(err)
	}
	if decoder.More() {
		return in, badBody(errors.New("has more after its value"))
	}
	return in, nil
}

// measured passes JSON on until it is past a limit. The decoder reads a whole value before it builds anything.
type measured struct {
	from  io.Reader
	limit bodyLimit

	octets            int64
	rows, items       int
	open              []byte // the brackets that are open
	inString, escaped bool
	err               error
}

func (m *measured) Read(p []byte) (int, error) {
	if m.err != nil {
		return 0, m.err
	}
	n, err := m.from.Read(p)
	m.octets += int64(n)
	if m.octets > m.limit.octets {
		m.err = m.limit.tooLarge()
	}
	for i := 0; i < n && m.err == nil; i++ {
		m.err = m.see(p[i])
	}
	if m.err != nil {
		return 0, m.err
	}
	return n, err
}

func (m *measured) see(c byte) error {
	switch {
	case m.escaped:
		m.escaped = false
	case m.inString:
		m.inString, m.escaped = c != '"', c == '\\'
	case c == '"':
		m.inString = true
	case c == '{' || c == '[':
		m.open = append(m.open, c)
		if len(m.open) > maxNesting {
			return fmt.Errorf("is nested deeper than the limit of %d", maxNesting)
		}
	case len(m.open) == 0:
	case c == '}' || c == ']':
		m.open = m.open[:len(m.open)-1]
	case c == ',' && m.open[len(m.open)-1] == '[':
		return m.countElement()
	}
	return nil
}

// countElement counts one that is not the first of its list.
func (m *measured) countElement() error {
	const ownLists = 2 // the depth of a list that is a member of the body
	if len(m.open) <= ownLists {
		m.rows++
	} else {
		m.items++
	}
	switch {
	case m.rows >= m.limit.rows:
		return fmt.Errorf("its lists have more than the limit of %d entries", m.limit.rows)
	case m.items >= m.limit.items:
		return fmt.Errorf("the lists within its entries have more than the limit of %d items", m.limit.items)
	}
	return nil
}
