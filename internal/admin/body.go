package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
	"unicode/utf8"
)

const (
	// smallBody is what every connection may have decoded at the same time. A larger body waits for a turn.
	smallBody = 64 << 10
	// maxListed bounds the elements of the lists in an ordinary body, and maxNesting the depth of any body.
	maxListed  = 10_000
	maxNesting = 16
	// bodyTime is how long a body may take to arrive, once its turn has come.
	bodyTime    = 30 * time.Second
	discardTime = 500 * time.Millisecond
)

// A bodyLimit bounds what decoding a body can cost. Its size alone does not, since "{}," becomes a whole row.
type bodyLimit struct {
	octets int64
	// rows bounds the elements of the body's own lists, and items those of the lists within them.
	rows, items int
	// text bounds the octets of one string.
	text int64
}

// ordinaryBody is the limit of a body without long lists.
func ordinaryBody(octets int64) bodyLimit {
	return bodyLimit{octets: octets, rows: maxListed, items: maxListed, text: octets}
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

// discardBody takes the rest of a refused body for a moment. Many clients read no answer until they have sent all.
func discardBody(w http.ResponseWriter, r *http.Request) {
	if r.ContentLength == 0 || r.Header.Get("Expect") != "" {
		return
	}
	if http.NewResponseController(w).SetReadDeadline(time.Now().Add(discardTime)) == nil {
		_, _ = io.Copy(io.Discard, r.Body) // The refusal stands either way.
	}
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
	text              int64  // the octets of the string so far
	character         []byte // the start of one that is not ASCII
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
	case m.inString:
		return m.seeText(c)
	case c == '"':
		m.inString, m.text = true, 0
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

// seeText also refuses what is not UTF-8. The decoder would silently change it, even in a password.
func (m *measured) seeText(c byte) error {
	m.inString = m.escaped || c != '"'
	m.escaped = !m.escaped && c == '\\'
	if m.inString {
		m.text++
	}
	if m.text > m.limit.text {
		return fmt.Errorf("has a text longer than the limit of %d octets", m.limit.text)
	}
	if c < utf8.RuneSelf && len(m.character) == 0 {
		return nil
	}
	m.character = append(m.character, c)
	if !utf8.FullRune(m.character) {
		return nil
	}
	if !utf8.Valid(m.character) {
		return errors.New("is not UTF-8")
	}
	m.character = m.character[:0]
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
