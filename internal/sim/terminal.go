package sim

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/media"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/position"
	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

// TerminalConfig describes a terminal. Only MDN and Server are needed.
type TerminalConfig struct {
	MDN      string
	Password string
	Key      string // shared with the AuC
	Device   string
	Server   netip.AddrPort
	Local    netip.Addr
	// Private, if set, is the address that the terminal believes it has, as
	// behind NAT. It writes it, and made-up ports, in all that it sends.
	Private   netip.Addr
	Transport string
	TLS       *tls.Config

	Expires    time.Duration
	Codecs     []media.Codec
	PacketTime time.Duration
	Floor      pocsdp.Floor
}

// A Terminal is an ePoC handset. It answers every call unless told otherwise.
type Terminal struct {
	TerminalConfig
	world *World
	stack *sipstack.Stack
	flow  sipstack.Flow
	local netip.AddrPort // as the terminal sees it

	calls       map[string]*Call // the latest of each group
	requests    []*sip.Request   // outside calls, not yet taken by Next
	status      int              // with which to answer
	answerDelay time.Duration

	fix            position.Fix
	locationServer netip.AddrPort
}

// NewTerminal switches a terminal on. It does not register.
func (w *World) NewTerminal(ctx context.Context, config TerminalConfig) (*Terminal, error) {
	t := &Terminal{TerminalConfig: config, world: w, calls: map[string]*Call{}, status: sip.StatusOK}
	t.Local, t.Transport, t.Device = cmp.Or(t.Local, loopback), cmp.Or(t.Transport, sipstack.UDP), cmp.Or(t.Device, "86"+t.MDN)
	t.Expires, t.PacketTime = cmp.Or(t.Expires, time.Hour), cmp.Or(t.PacketTime, 20*time.Millisecond)
	if len(t.Codecs) == 0 {
		t.Codecs = []media.Codec{media.NVOC}
	}
	t.flow = sipstack.Flow{Transport: t.Transport, Remote: t.Server}
	w.loop.Do(func() {
		t.stack = w.newStack(sipstack.Config{
			Via:     func(sipstack.Flow) (string, int) { return t.local.Addr().String(), int(t.local.Port()) },
			Request: t.request,
		}, &sipstack.Dialect{UDPOnly: true})
	})
	if t.Transport != sipstack.UDP {
		return t, t.Reconnect(ctx)
	}
	return t, read(w, func() error {
		s, err := w.open(netip.AddrPortFrom(t.Local, 0), Signalling, nil)
		if err == nil {
			t.local = t.claimed(s.local)
			t.stack.ServeUDP(s)
		}
		return err
	})
}

// Reconnect gives a TCP or TLS terminal a new connection. Its calls go on.
func (t *Terminal) Reconnect(ctx context.Context) error {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: t.Local.AsSlice()}}
	conn, err := dialer.DialContext(ctx, "tcp", t.Server.String())
	if err != nil {
		return err
	}
	t.world.loop.Do(func() { t.local = t.claimed(netip.MustParseAddrPort(conn.LocalAddr().String())) })
	if t.Transport == sipstack.TLS {
		conn = tls.Client(conn, t.TLS)
	}
	t.stack.ServeConn(conn, t.Transport)
	return nil
}

func (t *Terminal) claimed(actual netip.AddrPort) netip.AddrPort {
	if t.Private.IsValid() {
		return netip.AddrPortFrom(t.Private, 9) // the discard port
	}
	return actual
}

// SwitchOff cuts the terminal's signalling off without a word.
func (t *Terminal) SwitchOff() { t.stack.Close() }

// AnswerWith sets the status, and for calls the delay, of the terminal's answers.
func (t *Terminal) AnswerWith(status int, delay time.Duration) {
	t.world.loop.Do(func() { t.status, t.answerDelay = status, delay })
}

func (t *Terminal) uri(number string) string {
	return (&sip.Uri{User: number, Host: t.Server.Addr().String()}).String()
}

func (t *Terminal) content(ext pttext.Header) sipstack.Content {
	return sipstack.With("Contact", "<sip:"+t.MDN+"@"+t.local.String()+">").With(pttext.Name, ext.String())
}

func extensionOf(m sip.Message) pttext.Header { return pttext.Parse(sipstack.Header(m, pttext.Name)) }

func refusalOf(res *sip.Response) Refusal {
	if res == nil {
		return Refusal{Cause: -1}
	}
	cause, ok := extensionOf(res).Int("Cause")
	if !ok {
		cause = -1
	}
	return Refusal{res.StatusCode, cause}
}

// exchange sends a request and waits for its final answer, which is nil if none came.
func (w *World) exchange(ctx context.Context, send func(done func(*sip.Response))) (*sip.Response, error) {
	answer := make(chan *sip.Response, 1)
	w.loop.Do(func() { send(func(res *sip.Response) { answer <- res }) })
	select {
	case res := <-answer:
		return res, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// ask returns the answer to a request, with a Refusal unless it is a success.
func (t *Terminal) ask(ctx context.Context, method sip.RequestMethod, to string, content sipstack.Content) (*sip.Response, error) {
	out := sipstack.Outgoing{Flow: t.flow, Method: method, URI: t.uri(to), From: t.uri(t.MDN), To: t.uri(cmp.Or(to, t.MDN)), Content: content}
	res, err := t.world.exchange(ctx, func(done func(*sip.Response)) { t.stack.Send(out, done) })
	if err == nil && (res == nil || !res.IsSuccess()) {
		err = refusalOf(res)
	}
	return res, err
}
