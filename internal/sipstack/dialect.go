package sipstack

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"
)

// DefaultT1 is the round-trip estimate of RFC 3261 17.1.1.1.
const DefaultT1 = 500 * time.Millisecond

// A Dialect is one way of writing SIP. With only T1 set, it is RFC 3261.
type Dialect struct {
	T1 time.Duration
	// Expand and Compact translate between the wire and long-form SIP.
	Expand  func([]byte) []byte
	Compact func([]byte) []byte
	// ShortIDs selects pSIP's identifiers: eight characters of Call-ID, five
	// of tag and branch, and no branch cookie.
	ShortIDs bool
	// UDPOnly keeps large requests off TCP.
	UDPOnly bool
}

var scratch = sync.Pool{New: func() any { return new(bytes.Buffer) }}

// Decode parses one message. With an error it may still return a request that
// is whole enough to be answered with 400. The result does not alias data.
func (d *Dialect) Decode(data []byte) (message sip.Message, err error) {
	defer func() {
		if fault := recover(); fault != nil {
			message, err = nil, fmt.Errorf("parser fault: %v", fault)
		}
	}()
	if d.Expand != nil {
		data = d.Expand(data)
	}
	room := scratch.Get().(*bytes.Buffer)
	defer scratch.Put(room)
	room.Reset()
	room.Grow(len(data) + 64)
	message, err = sip.ParseMessage(normalise(room.AvailableBuffer(), data))
	if message == nil || message.Via() == nil || message.From() == nil || message.To() == nil ||
		message.CallID() == nil || message.CSeq() == nil {
		return nil, errors.Join(errors.New("no Via, From, To, Call-ID or CSeq"), err)
	}
	if req, ok := message.(*sip.Request); ok && err == nil && req.CSeq().MethodName != req.Method {
		err = errors.New("CSeq names another method")
	}
	return message, err
}

// Encode writes one message.
func (d *Dialect) Encode(m sip.Message) []byte {
	if m.ContentLength() == nil {
		m.SetBody(nil)
	}
	b := scratch.Get().(*bytes.Buffer)
	defer scratch.Put(b)
	b.Reset()
	if m.StringWrite(b); d.Compact != nil {
		return d.Compact(b.Bytes())
	}
	return bytes.Clone(b.Bytes())
}

func (d *Dialect) callID() string {
	if d.ShortIDs {
		return randomText(8)
	}
	return randomText(20)
}

func (d *Dialect) tag() string {
	if d.ShortIDs {
		return randomText(5)
	}
	return randomText(10)
}

func (d *Dialect) branch() string {
	if d.ShortIDs {
		return randomText(5)
	}
	return sip.RFC3261BranchMagicCookie + randomText(14)
}

func randomText(n int) string {
	const alphabet = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	b := make([]byte, n)
	_, _ = rand.Read(b) // never fails
	for i := range b {
		b[i] = alphabet[int(b[i])%len(alphabet)]
	}
	return string(b)
}
