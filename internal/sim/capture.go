package sim

import (
	"io"
	"sync"
	"time"

	"trunkgate/internal/capture"
)

// A Capture writes a world's datagrams as a pcapng file. All of the
// gateway's traffic passes a simulator's socket, so this needs no privilege.
type Capture struct {
	mu     sync.Mutex
	writer *capture.Writer
	err    error
}

// NewCapture starts a file.
func NewCapture(w io.Writer) *Capture {
	writer, err := capture.NewWriter(w)
	return &Capture{writer: writer, err: err}
}

// Observe is for World.Observe.
func (c *Capture) Observe(p Packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.err == nil {
		c.err = c.writer.Write(capture.Datagram{Time: time.Now(), From: p.From, To: p.To, Data: p.Data})
	}
}

// Err returns the first failure to write.
func (c *Capture) Err() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.err
}
