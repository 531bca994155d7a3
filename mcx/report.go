package mcx

import (
	"cmp"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/loop"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/mcdata"
)

const (
	// reportInT1 is how long a sender waits for the delivery report, once the peer has taken its message.
	reportInT1 = 6
	maxAwaited = 50_000
)

// An awaited is a message whose sender has not been told the outcome yet.
type awaited struct {
	peer  *peer
	done  func(gateway.Cause)
	timer *loop.Timer
}

// await returns what to do with the answer to the MESSAGE. That only says that the peer has it.
func (p *peer) await(id mcdata.ID, done func(gateway.Cause)) func(*sip.Response) {
	if len(p.awaited) >= maxAwaited {
		return func(res *sip.Response) { done(cmp.Or(outcomeOf(res), gateway.CauseUnconfirmed)) }
	}
	w := &awaited{peer: p, done: done}
	p.awaited[id] = w
	return func(res *sip.Response) {
		if cause := outcomeOf(res); cause != gateway.Done {
			p.conclude(id, cause)
		} else if p.awaited[id] == w {
			w.timer = p.loop.After(reportInT1*p.config.T1, func() { p.conclude(id, gateway.CauseUnconfirmed) })
		}
	}
}

func (p *peer) conclude(id mcdata.ID, cause gateway.Cause) {
	if w := p.awaited[id]; w != nil && w.peer == p {
		delete(p.awaited, id)
		w.timer.Stop()
		w.done(cause)
	}
}

// reported takes a notification, for one of our senders or for a peer's.
func (a *Adapter) reported(r request, n mcdata.Message) {
	f := fileData
	if r.info.Service = mcbody.Data; n.Type == mcdata.ShortDataNotification {
		f = shortData
	}
	group, _ := a.groupAt(r.info.Group)
	switch user, next := a.elsewhere(r.target()); {
	case a.ownerOf(r.info.Caller) != r.peer && group.Home != r.peer.Name():
		r.refuse(gateway.CauseNotPermitted)
	case next == r.peer && !a.seen.has(n.ID.String(), a.loop.Now()): // two of its users meet only in our groups
		r.answer(unmatched)
	case next != nil:
		o := originalOf(r, f)
		o.parts = append(mcbody.Body{mcbody.RecipientPart(user)}, o.parts...)
		o.info.Target = user
		r.pass(next, f.content(append(mcbody.Body{o.info.Part()}, o.parts...)...), nil)
	default:
		r.refuse(gateway.Done)
		outcomes := map[uint8]gateway.Cause{mcdata.Undelivered: gateway.CauseOffline, mcdata.Blocked: gateway.CauseNotPermitted}
		if f == shortData {
			r.peer.conclude(n.ID, outcomes[n.Outcome])
		}
	}
}

// report tells a sender who asked whether a terminal or a radio has its message.
// Neither says when a message is read, so that is never reported.
func (r request) report(sent mcdata.Message, by gateway.Party, group gateway.Group, cause gateway.Cause) {
	if sent.Type != mcdata.ShortData || !sent.WantsDelivery() || cause == gateway.CauseUnconfirmed {
		return
	}
	p := r.peer
	n := mcdata.Message{Type: mcdata.ShortDataNotification, Outcome: mcdata.Delivered, Time: p.loop.Now(), Conversation: sent.Conversation, ID: sent.ID}
	if cause != gateway.Done {
		n.Outcome = mcdata.Undelivered
	}
	info := mcbody.Info{Service: mcbody.Data, Target: r.info.Caller, Caller: p.uriOf(by)}
	if group.GDN != "" {
		info.Group = cmp.Or(r.info.Group, r.info.Target)
	}
	p.send(sip.MESSAGE, mcbody.Data, shortData.content(info.Part(), mcbody.RecipientPart(r.info.Caller), mcbody.Part{Type: mcdata.SignallingType, Data: n.Encode()}), nil)
}
