package epoc

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/pocsdp"
	"trunkgate/internal/sipstack"
)

const (
	// offerTries is how often a re-INVITE is tried while the dialog is busy with another.
	offerTries = 6
	// offerPause is the mean wait between them (RFC 3261 14.1).
	offerPause = time.Second
)

// Contested is part of media.Renegotiator.
func (l *leg) Contested() { l.recheckMedia() }

// recheckMedia finds a terminal behind NAT again, by offering it new ports. Only
// the terminal learns of them, and it must open its NAT to them afresh.
func (l *leg) recheckMedia() {
	stream := l.leg.Stream()
	if !l.inCall() || !stream.State().Peer.Latch || stream.Port() != stream.State().Port {
		return
	}
	if err := stream.OfferPort(); err != nil {
		stream.SettlePort(false)
		return
	}
	l.reoffer(stream.SettlePort)
}

func (l *leg) inCall() bool { return l.leg.Phase == gateway.LegUp && !l.released && !l.session.Over() }

// reoffer sends a re-INVITE with the stream's present port. It calls done before it follows the answer,
// unless the leg has ended. A terminal that does not answer may have taken the offer all the same.
func (l *leg) reoffer(done func(accepted bool)) { l.tryOffer(offerTries, done) }

func (l *leg) tryOffer(tries int, done func(accepted bool)) {
	if !l.inCall() {
		return
	}
	again := func() {
		if tries <= 1 {
			done(false)
			return
		}
		loop := l.adapter.config.Loop
		pause := offerPause/2 + time.Duration(loop.Random().Int64N(int64(offerPause)))
		loop.After(pause, func() { l.tryOffer(tries-1, done) })
	}
	if l.offering {
		again()
		return
	}
	l.reopen()
	sent := l.session.Reinvite(l.describe(sipstack.Content{}), func(res *sip.Response) {
		switch {
		case !l.inCall():
		case res == nil:
			done(true)
		case res.IsSuccess():
			done(true)
			// A neighbour can cause this offer, so an answer without voice must not cost the terminal its call.
			if _, err := pocsdp.Decode(res.Body()); err == nil {
				l.takeAnswer(res.Body())
			}
		case res.StatusCode == sip.StatusRequestPending:
			again()
		case res.StatusCode == sip.StatusCallTransactionDoesNotExists:
			l.session.Forget()
			l.leg.Forgotten()
		default:
			done(false)
		}
	})
	l.leg.Changed() // the dialog's sequence number has
	if !sent {
		again()
	}
}
