package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"path/filepath"
	"time"
)

// A Client reaches the daemon that uses a data directory.
type Client struct{ DataDir string }

// Call makes one request. A refusal comes back as a *Problem.
func Call[Out, In any](ctx context.Context, c Client, method, path string, in In) (out Out, err error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	req, err := http.NewRequestWithContext(ctx, method, "http://trunkgate"+path, bytes.NewReader(body))
	if err != nil {
		return out, err
	}
	client := http.Client{Timeout: time.Minute, Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, c.DataDir) },
	}}
	res, err := client.Do(req)
	if err != nil {
		return out, c.explain(err)
	}
	defer func() { _ = res.Body.Close() }()
	if res.StatusCode != http.StatusOK {
		problem := &Problem{Message: "the daemon answered " + res.Status}
		_ = json.NewDecoder(res.Body).Decode(problem) // if it is not ours, the status must do
		return out, explainProblem(problem)
	}
	return out, json.NewDecoder(res.Body).Decode(&out)
}

// Get is Call for reading.
func Get[Out any](ctx context.Context, c Client, path string) (Out, error) {
	return Call[Out](ctx, c, http.MethodGet, path, None{})
}

func (c Client) explain(err error) error {
	socket := filepath.Join(c.DataDir, socketName)
	switch op, ok := errors.AsType[*net.OpError](err); {
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("no permission to use %s; run as the daemon's user or as root", socket)
	case ok && op.Op == "dial":
		return fmt.Errorf("no daemon is running at %s; start `trunkgate serve`, or name its file with --config", socket)
	}
	return fmt.Errorf("no answer from the daemon, so a change may or may not be stored: %w", err)
}
