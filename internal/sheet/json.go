package sheet

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// jsonBelow finds JSON under a comment, so that the refusal names the right format.
var jsonBelow = regexp.MustCompile(`\n\[\s*\{\s*"`)

func looksLikeJSON(text string) bool {
	rest, listed := strings.CutPrefix(strings.TrimSpace(text), "[")
	rest = strings.TrimSpace(rest)
	return strings.HasPrefix(rest, "{") || listed && rest == "]" || jsonBelow.MatchString(text[:min(len(text), 4096)])
}

var (
	errNotObjects = errors.New("must be a list of objects, one for each row")
	errNested     = errors.New("must be text, a number, or a list of them")
)

// readJSON takes a list of objects. Their keys make the header, and so the rows are kept by key until it is known.
func readJSON(text string, wanted vocabulary) (Table, error) {
	input := &rationed{from: strings.NewReader(text)}
	list := jsonList{decoder: json.NewDecoder(input), wanted: wanted, meanings: map[string]meaning{}}
	err := list.read(input)
	if _, ok := errors.AsType[*json.SyntaxError](err); ok || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = syntaxFault(text)
	} else if errors.Is(err, errRationUsed) {
		err = fmt.Errorf("object %d is larger than the limit of %d KiB", list.objects, maxLine>>10)
	}
	if err != nil {
		return Table{}, err
	}
	if list.objects == 0 {
		return Table{}, nil
	}
	keys := line{}
	for i, key := range slices.Sorted(maps.Keys(list.meanings)) {
		keys.cells = append(keys.cells, cell{column: i, text: shorten(key)})
	}
	h := wanted.headerAt([]line{keys}, 0)
	if h == nil {
		return Table{}, wanted.errNoHeader()
	}
	t := h.table()
	for _, byKey := range list.rows {
		if row, filled := byKey.renamed(t.Headings); filled {
			t.Rows = append(t.Rows, row)
		}
	}
	return t, h.clash
}

// syntaxFault finds the line, which a decoder of tokens does not tell.
func syntaxFault(text string) error {
	err := json.Unmarshal([]byte(text), new(struct{}))
	if fault, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: %w", 1+strings.Count(text[:fault.Offset], "\n"), err)
	}
	return errNotObjects
}

type jsonList struct {
	decoder  *json.Decoder
	wanted   vocabulary
	meanings map[string]meaning // of every key so far
	rows     []jsonRow
	objects  int
	text     int
}

// A jsonRow has the members of an object whose keys mean something.
type jsonRow struct {
	number  int
	members []jsonMember
}

type jsonMember struct {
	key, text string
	Detail
}

func (r jsonRow) renamed(headings map[string]string) (row Row, filled bool) {
	row = Row{Number: r.number, Cells: map[string]string{}}
	for name, heading := range headings {
		for _, member := range r.members {
			if shorten(member.key) == heading {
				row.set(name, member.text, member.Detail)
				filled = filled || member.text != ""
			}
		}
	}
	return row, filled
}

func (l *jsonList) read(input *rationed) error {
	input.allow(0)
	if err := l.expect('['); err != nil {
		return err
	}
	for l.decoder.More() {
		l.objects++
		if err := checkSize(l.objects, l.text); err != nil {
			return err
		}
		if err := l.readObject(); err != nil {
			return err
		}
		input.allow(l.decoder.InputOffset())
	}
	if err := l.expect(']'); err != nil {
		return err
	}
	if _, err := l.decoder.Token(); !errors.Is(err, io.EOF) {
		return errors.New("has more after its list; join the lists into one")
	}
	return nil
}

func (l *jsonList) expect(delimiter json.Delim) error {
	token, err := l.decoder.Token()
	if err == nil && token != delimiter {
		return errNotObjects
	}
	return err
}

func (l *jsonList) readObject() error {
	if err := l.expect('{'); err != nil {
		return err
	}
	row := jsonRow{number: l.objects}
	var keys []string
	for l.decoder.More() {
		token, err := l.decoder.Token()
		var value json.RawMessage
		if err == nil {
			err = l.decoder.Decode(&value)
		}
		if err != nil {
			return err
		}
		key, _ := token.(string) // The decoder allows nothing else here.
		key = trim(key)
		if slices.Contains(keys, key) {
			return fmt.Errorf("object %d has the key %q twice", l.objects, shorten(key))
		}
		keys = append(keys, key)
		if _, seen := l.meanings[key]; !seen {
			l.meanings[key] = l.wanted.meaningOf(key)
		}
		if len(l.meanings) > maxIgnored {
			return fmt.Errorf("has more than %d different keys", maxIgnored)
		}
		if l.meanings[key].column != "" {
			text, detail := textOf(value)
			row.members = append(row.members, jsonMember{key, trim(text), detail})
			l.text += len(text)
		}
	}
	l.rows = append(l.rows, row)
	return l.expect('}')
}

func textOf(value json.RawMessage) (string, Detail) {
	items := []json.RawMessage{value}
	if value[0] == '[' {
		items = nil
		_ = json.Unmarshal(value, &items) // The decoder has checked it.
	}
	texts := make([]string, len(items))
	for i, item := range items {
		if item[0] == '[' || item[0] == '{' {
			return shorten(string(value)), Detail{Fault: errNested}
		}
		texts[i] = string(item)
		if item[0] == '"' {
			_ = json.Unmarshal(item, &texts[i])
		} else if texts[i] == "null" {
			texts[i] = ""
		}
	}
	text := strings.Join(texts, ";")
	if err := standIn(trim(text)); err != nil {
		return text, Detail{Fault: err, Literal: true}
	}
	return text, Detail{EmptyList: len(items) == 0}
}

func writeJSON(w io.Writer, rows [][]string) error {
	objects := make([]map[string]string, len(rows)-1)
	for i, row := range rows[1:] {
		objects[i] = map[string]string{}
		for j, cell := range row {
			objects[i][rows[0][j]] = cell
		}
	}
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", " ")
	return encoder.Encode(objects)
}
