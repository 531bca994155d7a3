package config

import (
	"fmt"
	"strings"

	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"
)

// Limits of a file's shape, each far above what a configuration needs. The parser keeps for every value the path of
// keys that leads to it, so its memory grows with the product of these, and its time with the square of a section's keys.
const (
	maxMarks   = 50_000
	maxDepth   = 16
	maxKey     = 64
	maxSection = 200
	maxFaults  = 100
	// maxEntries bounds a list of sections, each of which is checked against the others.
	maxEntries = 2000
)

// tokenize refuses a text whose shape would be dear to parse.
func tokenize(text string) (token.Tokens, error) {
	if err := countMarks(text); err != nil {
		return nil, err
	}
	tokens := lexer.Tokenize(text)
	var s shape
	for _, t := range tokens {
		if problem := s.see(t); problem != "" {
			return nil, fmt.Errorf("line %d: %s", t.Position.Line, problem)
		}
	}
	return tokens, nil
}

// countMarks bounds the tokens before the lexer makes them, since each begins or ends at one of YAML's marks.
func countMarks(text string) error {
	marks, number := 0, 0
	for line := range strings.Lines(text) {
		number++
		marks++
		// A line that looks like a comment could end a quoted value, and go on.
		isComment := strings.HasPrefix(strings.TrimSpace(line), "#") && !strings.ContainsAny(line, `"'`)
		for i := 0; i < len(line) && !isComment; i++ {
			if strings.IndexByte(`[]{},:-?#&*!|>"'%<`, line[i]) >= 0 {
				marks++
			}
		}
		if marks > maxMarks {
			return fmt.Errorf("line %d: the file has more than the limit of %d lines and punctuation marks",
				number, maxMarks)
		}
	}
	return nil
}

// A shape follows the sections and lists that are open.
type shape struct {
	open      []level
	brackets  int // how many of the levels are in brackets
	prefixes  int // the anchors, tags and colons of the value that is being read, each of which nests the rest
	documents int
}

type level struct {
	column int // 0 in brackets
	keys   int
}

// see returns what is wrong, if anything.
func (s *shape) see(t *token.Token) string {
	switch kind := t.Type; {
	case kind == token.SequenceStartType || kind == token.MappingStartType:
		s.open = append(s.open, level{})
		s.brackets++
	case (kind == token.SequenceEndType || kind == token.MappingEndType) && s.brackets > 0:
		s.open = s.open[:len(s.open)-1]
		s.brackets--
	case kind == token.CollectEntryType:
		s.prefixes = 0
	case kind == token.SequenceEntryType:
		s.enter(t.Position.Column)
	case kind == token.MappingValueType && t.Prev != nil:
		s.enter(t.Prev.Position.Column)
		s.open[len(s.open)-1].keys++
		if s.open[len(s.open)-1].keys > maxSection {
			return fmt.Sprintf("a section has more than the limit of %d keys", maxSection)
		}
	case kind == token.AnchorType || kind == token.AliasType || kind == token.TagType:
		s.prefixes++
	case kind == token.DocumentHeaderType || kind == token.DocumentEndType || kind == token.DirectiveType:
		s.documents++
	}
	switch {
	case len(s.open)+s.prefixes > 2*maxDepth, len(s.open) > maxDepth:
		return fmt.Sprintf("values are nested deeper than the limit of %d; check the brackets and the indentation",
			maxDepth)
	case s.documents > maxDepth:
		return "a second YAML document begins; remove the ---"
	case t.Type == token.MappingKeyType:
		return "keys after a ? are not read; write key: value"
	case len(t.Value) > maxKey && isKey(t):
		return fmt.Sprintf("a key is longer than the limit of %d octets", maxKey)
	}
	return ""
}

func isKey(t *token.Token) bool {
	next := t.Next
	for next != nil && next.Type == token.CommentType && t.Type != token.CommentType {
		next = next.Next
	}
	return t.Type != token.CommentType && next != nil && next.Type == token.MappingValueType
}

// enter notes a key or a list's dash in that column, which closes whatever was indented further.
func (s *shape) enter(column int) {
	if s.brackets > 0 {
		s.prefixes++
		return
	}
	s.prefixes = 0
	for len(s.open) > 0 && s.open[len(s.open)-1].column > column {
		s.open = s.open[:len(s.open)-1]
	}
	if len(s.open) == 0 || s.open[len(s.open)-1].column < column {
		s.open = append(s.open, level{column: column})
	}
}
