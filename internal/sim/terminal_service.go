package sim

import (
	"context"
	"net/netip"

	"github.com/emiago/sipgo/sip"

	"trunkgate/internal/charset"
	"trunkgate/internal/position"
	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

// A Text is a message as its receiver reads it.
type Text struct {
	From string // a number at a terminal, an address at a core
	Text string
}

// request answers what comes outside a call. The terminal acknowledges a stun
// or a kill and obeys neither, like one that has been tampered with.
func (t *Terminal) request(in *sipstack.Incoming) {
	if in.IsInvite() {
		t.invited(in)
		return
	}
	t.requests = append(t.requests[max(len(t.requests)-255, 0):], in.Request)
	var content sipstack.Content
	switch ext := extensionOf(in.Request); {
	case t.status != sip.StatusOK:
	case ext.Has("pttSysAuth"):
		content = t.content(pttext.New("pttSysAuth").With("MSAuthCode", NewVector(t.Key, ext.Get("Rand"), ext.Get("SEQL")).MSAuthCode))
	case ext.Has("pttGgUpdate"):
		defer t.report()
	}
	in.Respond(t.status, content)
}

func (t *Terminal) next(ctx context.Context, service string) (req *sip.Request, err error) {
	err = t.world.await(ctx, service+" at "+t.MDN, func() bool {
		for len(t.requests) > 0 {
			if req, t.requests = t.requests[0], t.requests[1:]; extensionOf(req).Has(service) {
				return true
			}
		}
		return false
	})
	return req, err
}

// Next waits for the next request outside a call whose Ptt-Extension names that service.
func (t *Terminal) Next(ctx context.Context, service string) (pttext.Header, error) {
	req, err := t.next(ctx, service)
	if err != nil {
		return pttext.Header{}, err
	}
	return extensionOf(req), nil
}

// Write sends a text to a user, a radio or a group.
func (t *Terminal) Write(ctx context.Context, to, text string) error {
	body, err := charset.Encode(charset.UTF16BE, text)
	if err == nil {
		_, err = t.ask(ctx, sip.MESSAGE, to, t.content(pttext.New("pttMessage").WithInt("e2ee", 0)).WithBody("text/plain;charset=UNICODE-16", body))
	}
	return err
}

// Read waits for the next text.
func (t *Terminal) Read(ctx context.Context) (Text, error) {
	req, err := t.next(ctx, "pttMessage")
	if err != nil {
		return Text{}, err
	}
	text := Text{From: extensionOf(req).Get("CallerMDN")}
	if text.From == "" {
		text.From = req.From().Address.User
	}
	text.Text, err = charset.Decode(charset.UTF16BE, req.Body())
	return text, err
}

// SetPosition gives the terminal a fix, which it reports to that address when asked.
func (t *Terminal) SetPosition(fix position.Fix, server netip.AddrPort) {
	t.world.loop.Do(func() { t.fix, t.locationServer = fix, server })
}

func (t *Terminal) report() {
	if s, err := t.world.open(netip.AddrPortFrom(t.Local, 0), Signalling, nil); err == nil {
		s.send(t.locationServer, position.EncodeReport(t.MDN, t.fix))
		s.retire()
	}
}
