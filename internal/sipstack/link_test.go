package sipstack

import (
	"bufio"
	"context"
	"net"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

func TestAnInviteIsRepeatedWhenItsLinkCloses(t *testing.T) {
	theirs := must(net.ListenTCP("tcp", net.TCPAddrFromAddrPort(anyPort)))
	defer func() { _ = theirs.Close() }()
	s, _ := realStack(t, func(*Incoming) {})
	s.Loop.Do(func() {
		s.Dial = func(ctx context.Context, to Flow) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "tcp", to.Remote.String())
		}
		flow := Flow{Transport: TCP, Remote: theirs.Addr().(*net.TCPAddr).AddrPort()}
		out := Outgoing{Flow: flow, Method: sip.INVITE, URI: "sip:a@x", From: "sip:b@x", To: "sip:a@x", Timeout: time.Minute}
		s.Send(out, nil)
	})
	_ = theirs.SetDeadline(time.Now().Add(30 * time.Second))
	takeAndClose := func() string {
		conn := must(theirs.Accept())
		defer func() { _ = conn.Close() }()
		return string(must(readMessage(bufio.NewReader(conn), maxMessage)))
	}
	if first, second := takeAndClose(), takeAndClose(); first != second {
		t.Errorf("%q was repeated as %q", first, second)
	}
}
