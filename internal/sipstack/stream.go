package sipstack

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"

	"trunkgate/internal/loop"
)

const (
	// messageTime is how long a peer has to finish a message that it began,
	// or to take one of ours.
	messageTime = 10 * time.Second
	// reviewTime is how long a connection may stay without being Wanted.
	reviewTime = 40 * time.Second
	// sendQueue is the messages that may wait for a slow connection.
	sendQueue = 512
)

var errFraming = errors.New("message too large, or its Content-Length is not a number")

// A connection is a TCP or TLS flow.
type connection struct {
	conn    net.Conn
	dialled bool

	// The control loop's.
	review      *loop.Timer
	closed      bool
	unconfirmed []answer

	// out waits to be written, by a goroutine that runs only while there is any.
	mu  sync.Mutex
	out [][]byte
}

// ServeStream accepts TCP or TLS connections until the stack closes.
func (s *Stack) ServeStream(listener net.Listener, transport string) {
	s.Own(listener, func() {
		for {
			conn, err := listener.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil { // out of file descriptors, most likely
				s.overload.Inc()
				time.Sleep(50 * time.Millisecond)
				continue
			}
			s.ServeConn(conn, transport)
		}
	})
}

// ServeConn adopts an open connection. Its flow is usable by any function
// that is given to the loop after ServeConn returns. It waits for the loop.
func (s *Stack) ServeConn(conn net.Conn, transport string) Flow {
	flow := Flow{Transport: transport, Remote: unmap(conn.RemoteAddr().(*net.TCPAddr).AddrPort())}
	if s.Dialect(flow.Remote) == nil {
		s.stranger.Inc()
		_ = conn.Close()
		return flow
	}
	c := &connection{conn: conn}
	gone := func() {
		c.review.Stop()
		s.connectionEnded(c)
		if s.conns[flow] == c {
			s.dropConnection(flow)
		}
	}
	s.Loop.Do(func() {
		if s.conns[flow] != nil { // the same address again: the old one is dead
			s.dropConnection(flow)
		}
		s.conns[flow] = c
		s.scheduleReview(c, flow)
	})
	if !s.Own(conn, func() { s.run(c, flow); s.Loop.Do(gone) }) {
		s.Loop.Do(gone)
	}
	return flow
}

func (s *Stack) dropConnection(flow Flow) {
	s.conns[flow].abort()
	delete(s.conns, flow)
	if s.Closed != nil {
		s.Closed(flow)
	}
}

// abort makes the reader give up. Closing a TLS connection can block, so
// that is left to the connection's own goroutine.
func (c *connection) abort() {
	conn := c.conn
	if secure, ok := conn.(interface{ NetConn() net.Conn }); ok {
		conn = secure.NetConn()
	}
	_ = conn.Close()
}

func (s *Stack) scheduleReview(c *connection, flow Flow) {
	if s.Wanted == nil {
		return
	}
	c.review = s.Loop.After(reviewTime, func() {
		if s.Wanted(flow) || s.isProxyHost(flow.Remote.Addr()) {
			s.scheduleReview(c, flow)
		} else {
			c.abort()
		}
	})
}

func (s *Stack) sendOn(c *connection, data []byte) bool {
	if c != nil && !s.gated() {
		if c.enqueue(data, sendQueue) {
			s.tap(returnPath{conn: c}, data, true)
			return true
		}
		c.abort() // the peer has stopped reading
	}
	s.sendFailed.Inc()
	return false
}

// run reads and writes a connection until it fails.
func (s *Stack) run(c *connection, flow Flow) {
	reader := bufio.NewReaderSize(c.conn, 1024)
	for {
		_ = c.conn.SetReadDeadline(time.Time{})
		if !c.skipKeepAlives(reader) {
			return
		}
		_ = c.conn.SetReadDeadline(time.Now().Add(messageTime))
		data, err := readMessage(reader, s.sizeLimit(flow))
		if err != nil {
			s.malformed.Inc()
			return
		}
		s.receive(data, flow, c)
	}
}

// enqueue reports false if that many are waiting already.
func (c *connection) enqueue(data []byte, most int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.out) >= most {
		return false
	}
	if c.out = append(c.out, data); len(c.out) == 1 {
		go c.write(data)
	}
	return true
}

// write ends soon after the connection has closed, since each write then fails at once.
func (c *connection) write(data []byte) {
	for data != nil {
		_ = c.conn.SetWriteDeadline(time.Now().Add(messageTime))
		if _, err := c.conn.Write(data); err != nil {
			c.abort()
		}
		c.mu.Lock()
		if c.out = c.out[1:]; len(c.out) > 0 {
			data = c.out[0]
		} else {
			data, c.out = nil, nil
		}
		c.mu.Unlock()
	}
}

// skipKeepAlives waits for a message to begin, answering each double line end
// with a single one (RFC 5626 3.5.1).
func (c *connection) skipKeepAlives(reader *bufio.Reader) bool {
	for lines := 0; ; {
		b, err := reader.ReadByte()
		if err != nil {
			return false
		}
		if b != '\r' && b != '\n' {
			return reader.UnreadByte() == nil
		}
		if b == '\n' {
			if lines++; lines%2 == 0 {
				c.enqueue(crlf, 1)
			}
		}
	}
}

// readMessage frames one message. A missing Content-Length means no body.
func readMessage(reader *bufio.Reader, limit int) ([]byte, error) {
	var data []byte
	lineStart, lengthText, inLength := 0, "0", false
	for {
		part, err := reader.ReadSlice('\n')
		if data = append(data, part...); len(data) > limit {
			return nil, errFraming
		}
		if errors.Is(err, bufio.ErrBufferFull) {
			continue
		}
		if err != nil {
			return nil, err
		}
		line, _ := cutLine(data[lineStart:])
		if len(line) == 0 {
			break
		}
		lineStart = len(data)
		name, value, isHeader := cutHeader(line)
		switch {
		case isHeader && named(name, "Content-Length", "l"):
			lengthText, inLength = string(value), true
		case isHeader:
			inLength = false
		case inLength: // a folded line
			lengthText += " " + string(bytes.TrimSpace(line))
		}
	}
	length, err := strconv.Atoi(strings.TrimSpace(lengthText))
	if err != nil || length < 0 || length > limit-len(data) {
		return nil, errFraming
	}
	body := make([]byte, length)
	_, err = io.ReadFull(reader, body)
	return append(data, body...), err
}
