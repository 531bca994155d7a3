package mcx

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcsdp"
	"trunkgate/internal/sipstack"
)

const (
	statusTooBrief = 422
	longestSession = 24 * time.Hour
	// ringingInT1 is how long an INVITE waits for somebody who answers by hand.
	ringingInT1 = 200
	// stallInT1 covers an INVITE and its first two repeats.
	stallInT1 = 5
)

// A dialog is an INVITE dialog with a peer, with its session timer (RFC 4028).
// Its exported fields are what another box needs to go on with it.
type dialog struct {
	Peer      string            `json:"peer"`
	Service   mcbody.Service    `json:"service"`
	Contact   string            `json:"contact"`
	Ours      mcsdp.Description `json:"ours"`
	Interval  time.Duration     `json:"interval"`
	Refresher bool              `json:"refresher,omitempty"`
	// These two are filled in by snapshot.
	Dialog  sipstack.Dialog `json:"dialog"`
	Refusal []byte          `json:"refusal,omitempty"`

	peer    *peer
	owner   owner
	session *sipstack.Session
	timer   *loop.Timer
	retried bool
	// confirmed is when an INVITE or an UPDATE last showed that the peer knows the dialog.
	confirmed time.Time
	probing   bool
	// suspect marks one that is checked because the peer has forgotten others, and forgotten one that it has.
	suspect, forgotten bool
}

type owner interface {
	sipstack.Handler
	// follow takes the answer to an offer that changed nothing.
	follow(mcsdp.Description)
	// lost says that the session timer has ended the dialog.
	lost()
	// keep replicates the dialog, whose sequence numbers move on with each refresh.
	keep()
}

// newDialog takes the two parts of our session identity. focus says that we control the call.
func (p *peer) newDialog(o owner, service mcbody.Service, name string, call uint32, focus bool) dialog {
	tag, icsi := feature(service).tags()
	contact := fmt.Sprintf("<sip:%s@%s;transport=%s;call=%d>;%s;%s", name, p.local(p.flow.Transport), p.settings.Transport, call, tag, icsi)
	if focus {
		contact += ";isfocus"
	}
	ours := mcsdp.Description{ID: uint64(p.loop.Random().Uint32())}
	return dialog{Peer: p.Name(), Service: service, Contact: contact, Ours: ours, peer: p, owner: o}
}

// describe returns our description with these lines, in a new version if they differ.
func (d *dialog) describe(lines []mcsdp.Line) mcbody.Part {
	host := d.peer.config.MediaPublic
	before := d.Ours.Encode(host)
	if d.Ours.Lines = lines; !bytes.Equal(before, d.Ours.Encode(host)) {
		d.Ours.Version++
	}
	return mcbody.Part{Type: mcsdp.ContentType, Data: d.Ours.Encode(host)}
}

func descriptionIn(m sip.Message) (mcsdp.Description, bool) {
	body, _, err := bodyOf(m)
	if err != nil || body.Find(mcsdp.ContentType) == nil {
		return mcsdp.Description{}, false
	}
	d, err := mcsdp.Decode(body.Find(mcsdp.ContentType))
	return d, err == nil
}

func seconds(d time.Duration) string { return strconv.Itoa(int(d / time.Second)) }

// intervalIn returns 0 if the header is absent.
func intervalIn(m sip.Message, names ...string) (interval time.Duration, refresher string) {
	for _, name := range names {
		number, parameters, _ := strings.Cut(strings.ToLower(strings.ReplaceAll(sipstack.Header(m, name), " ", "")), ";")
		if n, err := strconv.ParseUint(number, 10, 32); err == nil {
			_, refresher, _ = strings.Cut(parameters, "refresher=")
			return time.Duration(n) * time.Second, refresher[:min(len(refresher), 3)]
		}
	}
	return 0, ""
}

func sessionExpires(m sip.Message) (time.Duration, string) {
	return intervalIn(m, "Session-Expires", "x")
}

// tooBrief refuses a request that asks for too short a session.
func (r request) tooBrief() bool {
	asked, _ := sessionExpires(r.Request)
	brief := asked != 0 && asked < r.peer.config.MinSession
	if brief {
		r.Respond(statusTooBrief, sipstack.With("Min-SE", seconds(r.peer.config.MinSession)))
	}
	return brief
}

func (d *dialog) offering(content sipstack.Content, refresher string) sipstack.Content {
	p := d.peer
	d.Interval = max(cmp.Or(d.Interval, p.config.SessionExpires), p.minSession)
	if p.minSession > 0 {
		content = content.With("Min-SE", seconds(p.minSession))
	}
	return content.With("Contact", d.Contact).With("Supported", "timer").With("Session-Expires", seconds(d.Interval)+refresher)
}

func (d *dialog) invite(content sipstack.Content) {
	out := d.peer.outgoing(sip.INVITE, d.Service, d.offering(content.With("Allow", allowed), ""))
	out.Timeout = ringingInT1 * d.peer.config.T1
	d.session = d.peer.stack.Invite(out, d.owner)
}

// wantsLonger reports whether a refusal only asks for a longer session, the first time that it does.
func (d *dialog) wantsLonger(res *sip.Response) bool {
	if res == nil || res.StatusCode != statusTooBrief || d.retried {
		return false
	}
	least, _ := intervalIn(res, "Min-SE")
	d.peer.minSession, d.retried = min(least, longestSession), true
	return true
}

// answered starts the timer from a 2xx. If the peer has none, we refresh.
func (d *dialog) answered(res *sip.Response) {
	interval, refresher := sessionExpires(res)
	d.Interval, d.Refresher, d.retried = max(cmp.Or(interval, d.Interval), d.peer.config.MinSession), refresher != "uas", false
	d.watch()
}

// accepting starts the timer from a request, and adds to content what its 2xx needs.
func (d *dialog) accepting(req *sip.Request, content sipstack.Content) sipstack.Content {
	asked, refresher := sessionExpires(req)
	least, _ := intervalIn(req, "Min-SE")
	d.Interval = max(min(cmp.Or(asked, longestSession), d.peer.config.SessionExpires), min(least, longestSession))
	if slices.Contains(slices.Concat(sipstack.Tokens(req, "Supported"), sipstack.Tokens(req, "k"), sipstack.Tokens(req, "Require")), "timer") {
		content = content.With("Require", "timer")
	} else {
		refresher = "uas"
	}
	if d.Refresher = refresher == "uas"; !d.Refresher {
		refresher = "uac"
	}
	d.watch()
	return content.With("Contact", d.Contact).With("Session-Expires", seconds(d.Interval)+";refresher="+refresher)
}

func (d *dialog) watch() {
	if d.confirmed.IsZero() {
		d.peer.track(d)
	}
	d.confirmed, d.suspect = d.peer.loop.Now(), false
	d.timer.Stop()
	if d.Refresher {
		d.timer = d.peer.loop.After(d.Interval/2, d.refresh)
	} else {
		d.timer = d.peer.loop.After(d.Interval-min(32*time.Second, d.Interval/3), d.expire)
	}
}

func (d *dialog) expire() {
	d.peer.sessionsExpired.Inc()
	d.hangUp(gateway.CauseNoAnswer, false)
	d.owner.lost()
}

func (d *dialog) refresh() {
	if d.session.Over() {
		return
	}
	if !d.reinvite(sipstack.Content{}.WithBody(mcbody.Body{d.describe(d.Ours.Lines)}.Join()), func(res *sip.Response) {
		if answer, ok := descriptionIn(res); ok && res.IsSuccess() {
			d.owner.follow(answer)
		}
	}) {
		d.timer = d.peer.loop.After(d.backOff(), d.refresh)
	}
}

// backOff keeps two ends from trying again at the same moment.
func (d *dialog) backOff() time.Duration {
	t1 := d.peer.config.T1
	return t1 + time.Duration(d.peer.loop.Random().Int64N(int64(3*t1)))
}

// reinvite reports false while another INVITE is under way. done is not called if the peer has lost the dialog.
func (d *dialog) reinvite(content sipstack.Content, done func(*sip.Response)) bool {
	return d.session.Reinvite(d.offering(content, ";refresher=uac"), func(res *sip.Response) {
		switch {
		case res == nil || res.StatusCode == sip.StatusCallTransactionDoesNotExists || res.StatusCode == sip.StatusRequestTimeout:
			if res != nil && res.StatusCode == sip.StatusCallTransactionDoesNotExists && !d.suspect {
				d.peer.forgot()
			}
			d.forgotten = true
			d.expire()
			return
		case res.IsSuccess():
			d.answered(res)
		case d.wantsLonger(res), res.StatusCode == sip.StatusRequestPending:
			d.timer.Stop()
			d.timer = d.peer.loop.After(d.backOff(), d.refresh)
		default: // a refusal shows life too
			d.watch()
		}
		d.owner.keep()
		done(res)
	})
}

// routine handles the requests that mean the same in every dialog, and reads the others.
// It reports false if nothing is left to do.
func (d *dialog) routine(in *sipstack.Incoming) (request, bool) {
	r, err := d.peer.read(in)
	switch changes := in.IsInvite() || in.Method == sip.UPDATE; {
	case in.Method == sip.BYE:
		in.Respond(sip.StatusOK, sipstack.Content{})
		d.timer.Stop()
		d.session.Forget()
		return r, true
	case in.Method == sip.OPTIONS:
		in.RespondOnce(sip.StatusOK, sipstack.With("Allow", allowed))
	case err != nil:
		r.refuse(gateway.CauseMalformed)
	case changes && r.tooBrief():
	case changes && len(r.body) == 0 && in.IsInvite():
		d.accept(r, sipstack.Content{}, d.describe(d.Ours.Lines))
	case changes && len(r.body) == 0:
		d.accept(r, sipstack.Content{})
	case changes, in.Method == sip.INFO:
		return r, true
	default:
		in.RespondOnce(sip.StatusMethodNotAllowed, sipstack.With("Allow", allowed))
	}
	return r, false
}

// offerless reports whether the request has no description at all, as RFC 3261 13.2.1 allows.
func (r request) offerless() bool { return r.body.Find(mcsdp.ContentType) == nil }

// asksForOffer reports whether a request is an INVITE whose 2xx must bring the offer.
func asksForOffer(in *sipstack.Incoming) bool {
	body, _, err := bodyOf(in.Request)
	return in.IsInvite() && err == nil && body.Find(mcsdp.ContentType) == nil
}

// offerBothWays drops the directions that only answered the peer's hold, which a new offer
// must not repeat (RFC 6337 5.3).
func (d *dialog) offerBothWays() {
	lines := slices.Clone(d.Ours.Lines)
	for i := range lines {
		lines[i] = lines[i].Undirected()
	}
	d.describe(lines)
}

// withSSRC announces an SSRC on the control line.
func withSSRC(lines []mcsdp.Line, parameter string, ssrc uint32) []mcsdp.Line {
	if _, i := (mcsdp.Description{Lines: lines}).Find(mcsdp.Application); i >= 0 {
		lines[i] = lines[i].WithSSRC(parameter, ssrc)
	}
	return lines
}

// accept answers a re-INVITE or an UPDATE.
func (d *dialog) accept(r request, content sipstack.Content, body ...mcbody.Part) {
	if content = d.accepting(r.Request, content).WithBody(mcbody.Body(body).Join()); r.IsInvite() {
		d.session.AcceptAgain(r.Incoming, content)
	} else {
		r.Respond(sip.StatusOK, content)
	}
	d.owner.keep()
}

func (d *dialog) hangUp(cause gateway.Cause, refusing bool) {
	d.timer.Stop()
	d.session.Hangup(d.peer.parting(cause, refusing))
}

func (d *dialog) snapshot() {
	d.Dialog, d.Refusal = d.session.Dialog, d.session.Refusal(d.peer.explain(verdictOn(gateway.CauseNetwork)))
}

// resume goes on with a dialog that was up, and tells a peer that still waits
// for an answer that there will be none. The session is given a new interval.
func (d *dialog) resume(a *Adapter, o owner, up bool) bool {
	if d.peer, d.owner = a.peerNamed(d.Peer), o; d.peer == nil {
		return false
	}
	if d.Dialog.Flow = d.peer.flow; up {
		d.session = a.stack.Resume(d.Dialog, o)
		d.watch()
	} else if d.Refusal != nil {
		a.stack.SendRaw(d.peer.flow, d.Refusal)
	}
	return up
}
