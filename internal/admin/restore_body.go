package admin

import (
	"bufio"
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"

	"trunkgate/gateway"
	"trunkgate/internal/backupfile"
)

const (
	// maxRestoreBody is the largest backup in base64, with a little room for the rest.
	maxRestoreBody = backupfile.MaxSize/3*4 + 2*maxAroundFile
	// maxAroundFile bounds what stands before the file in a body, and what stands after it.
	maxAroundFile = 4 << 10
)

var fileBegins = regexp.MustCompile(`(?i)"file"\s*:\s*"$`)

func badRestore(problem string) error {
	return &gateway.Refusal{Field: "request body", Problem: problem}
}

// readRestore decodes a Restore, whose file it passes to take instead. take must read that to its end, or fail.
func readRestore(body io.Reader, take func(file io.Reader) error) (in Restore, err error) {
	reader := bufio.NewReaderSize(io.LimitReader(body, maxRestoreBody), 64<<10)
	var around []byte
	for !bytes.HasSuffix(around, []byte(`"`)) || !fileBegins.Match(around) {
		next, err := reader.ReadByte()
		if err != nil || len(around) > maxAroundFile {
			return in, badRestore(`must be a JSON object with the backup, in base64, as "file"`)
		}
		around = append(around, next)
	}
	err = take(base64.NewDecoder(base64.StdEncoding, &stringReader{from: reader}))
	if _, corrupt := errors.AsType[base64.CorruptInputError](err); corrupt || errors.Is(err, io.ErrUnexpectedEOF) {
		return in, badRestore(`"file" is cut short, or is not base64`)
	}
	if err != nil {
		return in, err
	}
	rest := io.LimitReader(reader, maxAroundFile)
	decoder := json.NewDecoder(io.MultiReader(bytes.NewReader(append(around, '"')), rest))
	decoder.DisallowUnknownFields()
	if err = decoder.Decode(&in); err != nil {
		return in, badRestore(err.Error())
	}
	if decoder.More() {
		return in, badRestore("has more after its value")
	}
	if len(in.File) > 0 {
		return in, badRestore(`has "file" twice`)
	}
	return in, nil
}

// A stringReader reads the content of a JSON string whose opening quotation mark has been read.
type stringReader struct {
	from  *bufio.Reader
	ended bool
}

func (s *stringReader) Read(into []byte) (int, error) {
	if s.ended {
		return 0, io.EOF
	}
	if _, err := s.from.Peek(1); err != nil {
		return 0, io.ErrUnexpectedEOF
	}
	plain, _ := s.from.Peek(min(len(into), s.from.Buffered()))
	for _, special := range []byte{'"', '\\'} {
		if i := bytes.IndexByte(plain, special); i >= 0 {
			plain = plain[:i]
		}
	}
	if len(plain) > 0 || len(into) == 0 {
		return s.from.Discard(copy(into, plain))
	}
	if first, _ := s.from.ReadByte(); first == '"' {
		s.ended = true
		return 0, io.EOF
	}
	return s.unescape(into)
}

// unescape reads what follows a backslash. Some encoders escape the slash, plus and equals signs of base64.
func (s *stringReader) unescape(into []byte) (int, error) {
	length := 1
	if next, _ := s.from.Peek(1); string(next) == "u" {
		length = len("u002B")
	}
	escape, _ := s.from.Peek(length)
	var text string
	if json.Unmarshal([]byte(`"\`+string(escape)+`"`), &text) != nil || len(text) != 1 {
		return 0, io.ErrUnexpectedEOF
	}
	into[0] = text[0]
	_, err := s.from.Discard(length)
	return 1, err
}

// SendRestore restores the backup that file gives, without holding it in memory. The Restore's own File is not used.
func SendRestore(ctx context.Context, c Client, file io.Reader, in Restore) (done Restored, err error) {
	// The options are sent even when false. A daemon that does not know them would lift every later kill, and
	// refuses them instead.
	empty := fmt.Appendf(nil, `{"file":"","revive":%t,"dry_run":%t}`, in.Revive, in.DryRun)
	const opening = len(`{"file":"`)
	body, pipe := io.Pipe()
	defer func() { _ = body.Close() }()
	go func() {
		_, _ = pipe.Write(empty[:opening]) // a closed pipe fails the copy too
		buffered := bufio.NewWriterSize(pipe, 256<<10)
		encoder := base64.NewEncoder(base64.StdEncoding, buffered)
		_, err := io.Copy(encoder, file)
		if err == nil {
			err = encoder.Close()
			_, _ = buffered.Write(empty[opening:]) // Flush reports it
			err = errors.Join(err, buffered.Flush())
		}
		pipe.CloseWithError(err)
	}()
	request, err := http.NewRequestWithContext(ctx, http.MethodPut, "http://trunkgate/v1/backup", body)
	if err != nil {
		return done, err
	}
	client := http.Client{Timeout: restoreTime, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, c.DataDir) },
	}}
	answer, err := client.Do(request)
	if err != nil {
		return done, c.explain(err)
	}
	defer func() { _ = answer.Body.Close() }()
	if answer.StatusCode != http.StatusOK {
		problem := &Problem{Message: "the daemon answered " + answer.Status}
		_ = json.NewDecoder(answer.Body).Decode(problem) // if it is not ours, the status must do
		return done, explainProblem(problem)
	}
	return done, json.NewDecoder(answer.Body).Decode(&done)
}
