package sim

import (
	"context"
	"fmt"
	"time"

	"trunkgate/epoc/tbcp"
	"trunkgate/internal/loop"
)

// floorTries is how often a terminal sends a Request or a Release.
const floorTries = 12

// button is the client's side of TBCP.
type button struct {
	pressed  bool
	priority tbcp.Priority
	talked   bool          // in this burst
	verdict  *tbcp.Message // on the latest request
	released bool          // the server has confirmed the latest release
	repeat   *loop.Timer   // T10 or T11
	notices  []tbcp.Message
}

func (c *Call) sendFloor(m tbcp.Message, tries int) {
	m.SSRC = c.voice.header.SSRC
	c.control.send(c.server.Control, m.Encode())
	if c.repeat.Stop(); tries > 1 && !c.over {
		c.repeat = c.terminal.world.loop.After(c.terminal.world.T1, func() { c.sendFloor(m, tries-1) })
	}
}

func (c *Call) request() {
	c.sendFloor(tbcp.Message{Type: tbcp.Request, Priority: c.priority}, floorTries)
}

func (c *Call) release() {
	c.pressed, c.released = false, false
	c.sendFloor(tbcp.Message{Type: tbcp.Release, LastSequence: c.voice.header.SequenceNumber, IgnoreSequence: !c.talked}, floorTries)
	c.talked = false
}

func (c *Call) floorArrived(p Packet) {
	messages, _ := tbcp.Decode(p.Data)
	for _, m := range messages {
		c.notices = append(c.notices[max(len(c.notices)-255, 0):], m)
		switch answer := m.Type == tbcp.Granted || m.Type == tbcp.Deny || m.Type == tbcp.QueueStatusResponse; {
		case answer && c.pressed:
			c.verdict, c.pressed = &m, m.Type != tbcp.Deny
			c.repeat.Stop()
		case m.Type == tbcp.Granted: // for a request that was given up
			c.release()
		case (m.Type == tbcp.Idle || m.Type == tbcp.Taken) && !c.pressed:
			c.released = true
			c.repeat.Stop()
		}
	}
}

func (c *Call) voiceArrived(p Packet) {
	h := Heard{At: time.Now(), From: p.From}
	if h.Unmarshal(p.Data) == nil {
		c.voice.heard = append(c.voice.heard, h)
	}
}

// Press asks for the floor and returns the verdict: Granted, Deny or a place in the queue.
func (c *Call) Press(ctx context.Context, priority tbcp.Priority) (tbcp.Message, error) {
	c.terminal.world.loop.Do(func() {
		c.pressed, c.priority, c.verdict, c.notices = true, priority, nil, nil
		c.request()
	})
	return c.Verdict(ctx)
}

// Verdict waits for the answer to the latest request, implicit or not.
func (c *Call) Verdict(ctx context.Context) (m tbcp.Message, err error) {
	err = c.terminal.world.await(ctx, "the floor's verdict", func() bool {
		if c.verdict != nil {
			m = *c.verdict
		}
		return c.verdict != nil
	})
	return m, err
}

// Talk sends frames in real time, with the floor or without, and returns when it began.
func (c *Call) Talk(ctx context.Context, frames []byte) (time.Time, error) {
	return c.voice.play(ctx, nil, frames, func() { c.talked = true })
}

// LetGo releases the floor and waits for the server to confirm it.
func (c *Call) LetGo(ctx context.Context) error {
	c.terminal.world.loop.Do(c.release)
	return c.terminal.world.await(ctx, "the release to be confirmed", func() bool { return c.released || c.over })
}

// Send sends one TBCP message as it is.
func (c *Call) Send(m tbcp.Message) {
	c.terminal.world.loop.Do(func() { c.control.send(c.server.Control, m.Encode()) })
}

// Next waits for a TBCP message of that type, and drops those before it.
func (c *Call) Next(ctx context.Context, want tbcp.Type) (m tbcp.Message, err error) {
	err = c.terminal.world.await(ctx, fmt.Sprintf("TBCP subtype %d at %s", want, c.terminal.MDN), func() bool {
		for len(c.notices) > 0 {
			if m, c.notices = c.notices[0], c.notices[1:]; m.Type == want {
				return true
			}
		}
		return false
	})
	return m, err
}

// Hear waits for that many octets of voice, and returns all since the last call to it.
func (c *Call) Hear(ctx context.Context, octets int) (Recording, error) {
	return c.voice.take(ctx, octets)
}
