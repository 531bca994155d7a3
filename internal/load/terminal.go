package load

import (
	"context"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"trunkgate/internal/charset"
	"trunkgate/internal/loop"
	"trunkgate/internal/pttext"
	"trunkgate/internal/sipstack"
)

// What the played AuC and the terminals agree on. The gateway only relays them.
const (
	challengeCodes = "0123456789abcdef0123,0001,111111,222222,3333333333,4444444444,5555555555"
	terminalCode   = "222222"
)

type terminal struct {
	*Driver
	index   int
	mdn     string
	address netip.Addr
	beat    *loop.Timer
}

func (t *terminal) outgoing(method sip.RequestMethod, to string, ext pttext.Header, content sipstack.Content) sipstack.Outgoing {
	out := sipstack.Outgoing{
		Flow: sipstack.Flow{Transport: sipstack.UDP, Remote: netip.AddrPortFrom(t.address, t.access.sip.port)}, Timeout: patience,
		Method: method, URI: t.uri(to), From: t.uri(t.mdn), To: t.uri(to), Content: t.contact(content).With(pttext.Name, ext.String()),
	}
	if to == "" {
		out.To = out.From
	}
	return out
}

func (t *terminal) contact(content sipstack.Content) sipstack.Content {
	return content.With("Contact", "<sip:"+t.mdn+"@"+netip.AddrPortFrom(t.address, t.access.sip.port).String()+">")
}

// Register registers n users from the first.
func (d *Driver) Register(ctx context.Context, first, n int, pace Pace) {
	d.each(ctx, n, pace, func(i int, done func()) { d.terminals[first+i].register(Registration, "3600", done) })
}

// Deregister undoes that.
func (d *Driver) Deregister(ctx context.Context, first, n int, pace Pace) {
	d.each(ctx, n, pace, func(i int, done func()) { d.terminals[first+i].register(Deregistration, "0", done) })
}

func (t *terminal) register(measure, expires string, done func()) {
	t.beat.Stop()
	began, content := time.Now(), sipstack.With("Expires", expires)
	ext := pttext.New("pttRegister").With("UEID", "86"+t.mdn).With("Version", "load").With("IMSI", "001010000000001")
	finish := func(res *sip.Response) {
		if t.measures.note(measure, began, res) && measure == Registration {
			t.keepBeating()
		}
		done()
	}
	t.access.stack.Send(t.outgoing(sip.REGISTER, "", ext, content), func(res *sip.Response) {
		if res == nil || res.StatusCode != sip.StatusUnauthorized {
			finish(res)
			return
		}
		if challenge, err := digest.ParseChallenge(sipstack.Header(res, "WWW-Authenticate")); err != nil {
			ext = ext.With("MSAuthCode", terminalCode)
		} else if answer, err := digest.Digest(challenge, digest.Options{Method: "REGISTER", URI: t.uri(""), Username: t.mdn, Password: t.password}); err == nil {
			content = content.With("Authorization", answer.String())
		}
		again := t.outgoing(sip.REGISTER, "", ext, content)
		again.CallID, again.Seq = res.CallID().Value(), 2
		t.access.stack.Send(again, finish)
	})
}

func (t *terminal) keepBeating() {
	if t.beat.Stop(); t.fleet.Heartbeat == 0 {
		return
	}
	t.beat = t.loop.After(t.fleet.Heartbeat, func() {
		began := time.Now()
		t.keepBeating()
		t.access.stack.Send(t.outgoing(sip.OPTIONS, "", pttext.New("pttHeartBeat"), sipstack.Content{}), func(res *sip.Response) { t.measures.note(Heartbeat, began, res) })
	})
}

// Write sends n texts, each from one of the first users to the next.
func (d *Driver) Write(ctx context.Context, users, n int, pace Pace) {
	body, _ := charset.Encode(charset.UTF16BE, "三楼东侧发现被困人员，请求增援。") // any text fits UTF-16
	d.each(ctx, n, pace, func(i int, done func()) {
		from, to, began := d.terminals[i%users], d.terminals[(i+1)%users], time.Now()
		content := sipstack.Content{}.WithBody("text/plain;charset=UNICODE-16", body)
		d.access.stack.Send(from.outgoing(sip.MESSAGE, to.mdn, pttext.New("pttMessage"), content), func(res *sip.Response) {
			d.measures.note(Message, began, res)
			done()
		})
	})
}

func (d *Driver) terminalAsked(in *sipstack.Incoming) {
	if in.IsInvite() {
		d.invited(in)
	} else {
		in.RespondOnce(sip.StatusOK, sipstack.Content{})
	}
}
