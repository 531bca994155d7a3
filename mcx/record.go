package mcx

import (
	"time"

	"github.com/emiago/sipgo/sip"

	"trunkgate/gateway"
	"trunkgate/internal/mcbody"
	"trunkgate/internal/media"
	"trunkgate/internal/record"
)

func byPeer(cause gateway.Cause) gateway.Ending {
	return gateway.Ending{Cause: cause, Side: gateway.SidePeer}
}

func byGateway(cause gateway.Cause) gateway.Ending {
	return gateway.Ending{Cause: cause, Side: gateway.SideGateway}
}

// recordRefusal is for a call, a link or short data that never reached the core.
func (r request) recordRefusal(cause gateway.Cause) {
	a := r.peer.Adapter
	group, isGroup := a.groupIn(r)
	refused := record.Record{Type: record.Private, From: a.partyAt(r.info.Caller).Recorded(), Emergency: r.traits().Emergency}
	if refused.Group = group.GDN; !isGroup {
		refused.To = a.partyAt(r.target()).Recorded()
	}
	switch {
	case r.To().Params.Has("tag"), !r.IsInvite() && (r.Method != sip.MESSAGE || r.info.Service != mcbody.Data):
		return
	case !r.IsInvite():
		refused.Type = record.Message
	case r.info.Service == mcbody.Data:
		refused.Type = record.Link
	case r.info.Service == mcbody.Video:
		refused.Type = record.Video
	case isGroup || cause == gateway.CauseUnknownGroup:
		refused.Type = record.Group
	}
	a.gw.RecordRefusal(refused, cause)
}

// recorded returns what a record says of a dialog that is ending.
func (d *dialog) recorded(who gateway.Party, answered bool, began time.Time, ending gateway.Ending, streams ...*media.Stream) record.Leg {
	leg := record.Leg{
		Party: who.Recorded(), Via: d.Peer, Answered: answered, Left: d.peer.loop.Now().Sub(began).Milliseconds(),
		Cause: string(ending.Cause), Side: string(ending.Side),
	}
	leg.Quality = gateway.QualityOf(streams...)
	for _, s := range streams {
		received, sent := s.Packets()
		leg.Received, leg.Sent = leg.Received+received, leg.Sent+sent
	}
	return leg
}
